"""The file of `deploy --hosts`, which says on which machine each node runs.

It is read a line at a time whatever its form, so that every error has a line number.
"""

import csv
import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

from braidcast.deploy.lan.addresses import heading_of, parse_address, parse_port
from braidcast.network.errors import InputError
from braidcast.network.spelling import listing, quote, suggestion
from braidcast.network.textfile import TextFile

# These two only dial out, so their hosts are of no use, but people will list them.
_OTHER_PROCESSES = ("coordinator", "operator")
_IGNORED = re.compile(r"""[\s,;"]*(#.*)?|\[\s*(hosts|nodes)\s*\]\s*(#.*)?|sep=.""", re.IGNORECASE)
_SEPARATOR = re.compile(r":?[\s,;=]+")
_QUOTED = re.compile(r""""((?:[^"]|"")*)"|'([^']*)'""")


class Host(NamedTuple):
    """The machine of one node, and its port if one was given."""

    host: str
    port: int | None
    line: int  # 0 if it comes from the network, not from a hosts file


class _Header(NamedTuple):
    line: int
    delimiter: str
    columns: list[str | None]


def read_hosts(file: TextFile, names: Collection[str]) -> dict[str, Host]:
    """Each node's host, in the order of the file."""
    hosts: dict[str, Host] = {}
    spellings = {_normalized(name): name for name in names}
    for line, written, fields in _entries(file, names):
        name = written if written in names else spellings.get(_normalized(written), written)
        try:
            if name not in names:
                if name.casefold() in _OTHER_PROCESSES:
                    continue
                raise InputError(f"the network has no node {quote(name)}{suggestion(name, names)}")
            if name in hosts:
                raise InputError(f"node {quote(name)} is already on line {hosts[name].line}")
            hosts[name] = Host(*_address(name, fields), line)
        except InputError as error:
            raise file.error(error, line) from None
    if missing := [name for name in names if name not in hosts]:
        raise file.error(f"no host for {listing(missing)}; add a line NODE HOST[:PORT] for each")
    return hosts


def _normalized(name: str) -> str:
    """Two editors may store an accent or a blank differently, and nobody can see that."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def _address(name: str, fields: list[str]) -> tuple[str, int | None]:
    if not fields or not fields[0]:
        raise InputError(f"node {quote(name)} has no host; write NODE HOST[:PORT]")
    if len(fields) > 2:
        raise InputError(f"{quote(fields[2])} follows the host and port; start a comment with #")
    host, port = parse_address(fields[0])
    if len(fields) == 1 or not fields[1]:
        return host, port
    if port not in (None, second := parse_port(fields[1])):
        raise InputError(f"node {quote(name)} has two ports, {port} and {second}")
    return host, second


def _entries(file: TextFile, names: Collection[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each entry's line, its node, and what follows: the address and perhaps a port."""
    numbered = enumerate(file.text.split("\n"), 1)
    lines = [(line, text) for line, text in numbered if _is_entry(text.strip(), names)]
    header = _find_header(lines, names)
    for line, text in lines:
        if header and line <= header.line:  # what stands above a header is a title
            continue
        if header is None or header.delimiter == " ":  # not CSV: a bare name may hold blanks
            yield line, *_split(text.strip(), names)
        else:
            try:
                cells = dict(zip(header.columns, _cells(text, header.delimiter), strict=False))
            except csv.Error as error:
                raise file.error(error, line) from None
            address = [_uncommented(cells.get(column, "")) for column in ("host", "port")]
            yield line, cells.get("node", ""), address


def _is_entry(text: str, names: Collection[str]) -> bool:
    # A spreadsheet puts quotes round a comment, as a person does round the name "#1".
    return not _IGNORED.fullmatch(text) or (text[:1] == '"' and _split(text, names)[0] in names)


def _find_header(lines: list[tuple[int, str]], names: Collection[str]) -> _Header | None:
    for line, text in lines:
        if _split(text.strip(), names)[0] in names:
            break
        for delimiter in ",;\t| ":
            with suppress(csv.Error):
                columns = list(map(heading_of, _cells(text, delimiter)))
                if columns.count("node") == columns.count("host") == 1:
                    return _Header(line, delimiter, columns)
    return None


def _cells(text: str, delimiter: str) -> list[str]:
    return [c.strip() for c in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]


def _split(text: str, names: Collection[str]) -> tuple[str, list[str]]:
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        for name, value in tomllib.loads(text).items():  # for TOML's escapes
            if isinstance(value, str):
                return name, [value.strip()]
            if isinstance(value, dict) and "host" in value and set(value) <= {"host", "port"}:
                return name, [str(value["host"]), str(value.get("port", ""))]
    name, rest = _take_name(text, names)
    fields = (field.strip("\"'") for field in re.split(r"[\s,;=]+", _uncommented(rest)))
    return name, list(filter(None, fields))


def _take_name(text: str, names: Collection[str]) -> tuple[str, str]:
    """A bare name may hold separators, so the longest start that names a node is taken."""
    if quoted := _QUOTED.match(text):
        name = quoted[2] if quoted[1] is None else quoted[1].replace('""', '"')
        return name if name in names else name.strip(), text[quoted.end() :].removeprefix(":")
    separators = list(_SEPARATOR.finditer(text))
    for separator in reversed(separators):
        if text[: separator.start()] in names:
            return text[: separator.start()], text[separator.end() :]
    # No node has exactly this name. Find where it most likely ends.
    text = _uncommented(text)
    end = re.search(r"\s*[,;=\t]", text) or re.search(r":?\s+\S+(\s+\d+)?$", text)
    return (text[: end.start()], text[end.start() :]) if end and text not in names else (text, "")


def _uncommented(text: str) -> str:
    return text.partition("#")[0].strip()
