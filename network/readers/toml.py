"""Braidcast's own network file. It is written by hand, so every key is checked."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Literal

from braidcast.network.errors import InputError
from braidcast.network.model import Kind, Network
from braidcast.network.readers.common.draft import Draft
from braidcast.network.readers.common.kinds import parse_kind
from braidcast.network.readers.common.limits import SIDES, LimitTable
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.common.repeats import Columns
from braidcast.network.readers.common.vocabulary import HEADS, TAILS
from braidcast.network.readers.tables.hosts import network_of_hosts
from braidcast.network.spelling import quote, suggestion
from braidcast.network.textfile import TextFile

FORMAT = 1

_KEYS = ("format", "title", "source", "receivers", "kind", "links", "nodes", "positions")
_NODE_KEYS = (*SIDES, "address")
_LINK_KEYS = ("from", "to", "capacity", "kind", "cost", "delay")
_SYNONYMS = {"edges": "links", "bandwidth": "capacity", "type": "kind", "name": "title"}
_SYNONYMS |= {"price": "cost", "latency": "delay"}
_SYNONYMS |= dict.fromkeys(TAILS, "from") | dict.fromkeys(HEADS, "to")

# Strings and comments are matched only so that a brace inside one is passed over.
_LINK_START = re.compile(
    r"""(?P<link>\{|\[\[[ \t]*links[ \t]*\]\])|"(?>(?:[^"\\\n]|\\.)*)"|'[^'\n]*+'|#.*"""
)
_NAME = r"""([\w-]++|"[^"]*+"|'[^']*+')"""
_NODE_START = re.compile(
    rf"[\s{{]*+(?:\[nodes\.{_NAME}|(?:name|node|id)\s*+=\s*+{_NAME}|{_NAME}\s*+=\s*+\{{)"
)
# tomllib takes quadratic time over a key of many parts, and makes integers too long to print.
_EXCESSIVE = re.compile(
    r"""\.(?:[ \t]*+(?:[\w-]++|"(?>(?:[^"\\\n]|\\.)*)"|'[^'\n]*+')[ \t]*+\.){100}"""
    r"|0[xob]\w{1000}"
)


def read_toml(file: TextFile, options: Options) -> Network:
    content = _parse(file)
    key = "format"
    try:
        _check_format(content.get(key, FORMAT))
        for key in content:
            _check_key(key, _KEYS)
        title = _text(content.get(key := "title", ""), key)
        source = _name(content[key], key) if (key := "source") in content else None
        receivers = _receivers(content.get(key := "receivers"))
        kind = parse_kind(_text(content.get(key := "kind", ""), key))
        positions = _positions(content.get(key := "positions", {}))
        nodes = _nodes(content.get(key := "nodes", {}))
        links = content.get(key := "links", [])
        if not isinstance(links, list):
            raise InputError("links must be a list of {from, to, capacity}, or [[links]] tables")
    except InputError as error:
        raise file.error(error, _line_of_key(file, key)) from None

    limits = _limits(file, nodes, options)
    if nodes and "links" not in content:
        network = network_of_hosts(limits)
    else:
        draft = _draft(file, links, kind, options)
        # A name that only a limit bears is a slip, which `apply` reports.
        linked = {name for entry in draft.entries for name in entry[:2]} if nodes else set()
        slips = (limits.uploads.keys() | limits.downloads.keys()) - linked
        names = [name for name in limits.lines if name not in slips]
        network = draft.build(names, multigraph=True, columns=_columns(links))
        limits.apply(network)
    network.title, network.source, network.receivers = title, source, receivers
    for name, position in positions.items():
        if name not in network.numbers:
            problem = f"no link has the node {quote(name)}{suggestion(name, network.names)}"
            raise file.error(f"positions: {problem}", _line_of_key(file, name))
        network.positions[network.numbers[name]] = position
    return network


def _draft(file: TextFile, links: list[object], kind: Kind | None, options: Options) -> Draft:
    draft = Draft(file, options, lambda place: _lines_of_links(file, len(links))[place])
    for place, link in enumerate(links):
        try:
            tail, head, capacity, own_kind = _link(link)
        except InputError as error:
            raise draft.error(f"link {place + 1}: {error}", place) from None
        draft.add_link(tail, head, capacity, own_kind or kind, place)
    return draft


def _columns(links: list[dict[str, object]]) -> Columns | None:
    def values(key: str) -> Iterator[str]:
        return (str(link.get(key, "")) for link in links)

    keys = [key for key in ("cost", "delay") if any(key in link for link in links)]
    return Columns("capacity", [(key, partial(values, key)) for key in keys]) if keys else None


def _nodes(nodes: object) -> list[tuple[str, object]]:
    """Each node's name and table, from `[nodes]` or from a list whose items hold their names."""
    if isinstance(nodes, dict):
        return [(_name(name, "nodes"), node) for name, node in nodes.items()]
    if not isinstance(nodes, list) or not all(isinstance(node, dict) for node in nodes):
        raise InputError("nodes must be a table of NAME = {upload, download}")
    keys = [next((key for key in ("name", "node", "id") if key in node), "") for node in nodes]
    if not all(keys):
        raise InputError(f"node {keys.index('') + 1}: 'name' is missing")
    return [(_name(node.pop(key), key), node) for node, key in zip(nodes, keys, strict=True)]


def _limits(file: TextFile, nodes: list[tuple[str, object]], options: Options) -> LimitTable:
    limits = LimitTable(options.unit, file.error)
    lines = _lines_of_names(file) if nodes else {}
    for name, node in nodes:
        limits.add_node(name, lines.get(name, 0))
        try:
            if not isinstance(node, dict):
                raise InputError(f"expected {{upload, download}}, not {quote(node)}")
            for key in node:
                _check_key(key, _NODE_KEYS)
            rates = {side: _rate(node[side], side) for side in SIDES if side in node}
            if address := _text(node.get("address", ""), "address"):
                limits.addresses[name] = address
        except InputError as error:
            raise file.error(f"node {quote(name)}: {error}", limits.lines[name]) from None
        for side, rate in rates.items():
            limits.set(name, side, rate)
    return limits


def _parse(file: TextFile) -> dict[str, Any]:
    if found := _EXCESSIVE.search(file.text):
        raise file.error("this key or number is too long", file.line_at(found.start()))
    try:
        return tomllib.loads(file.text)
    except RecursionError:
        raise file.error("not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        raise file.error(f"not valid TOML: {error}") from None


def _check_format(version: object) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"format must be {FORMAT}, not {quote(version)}")
    if version > FORMAT:
        raise InputError(f"format {version} is newer than this Braidcast reads ({FORMAT}); upgrade")


def _check_key(key: str, known: Sequence[str]) -> None:
    if key in known:
        return
    if known is _LINK_KEYS and key in SIDES:
        hint = "; it belongs to a node, under [nodes]"
    elif known is _LINK_KEYS and key in _KEYS and key != "source":
        hint = "; move it above the first [[links]]"
    else:
        meant = _SYNONYMS.get(key, key)
        hint = suggestion(meant if meant in known else key, known)
    raise InputError(f"unknown key {quote(key)}{hint or '; the keys are ' + ', '.join(known)}")


def _link(link: object) -> tuple[str, str, str, Kind | None]:
    if not isinstance(link, dict):
        raise InputError(f"expected {{from, to, capacity}}, not {quote(link)}")
    if "from" in link and "source" in link:
        raise InputError("unknown key 'source'; move it above the first [[links]]")
    for key in link:
        _check_key(key, _LINK_KEYS)
    for key in ("from", "to"):
        if key not in link:
            raise InputError(f"{key!r} is missing")
    capacity = _rate(link.get("capacity", ""), "capacity")
    kind = parse_kind(_text(link.get("kind", ""), "kind"))
    return _name(link["from"], "from"), _name(link["to"], "to"), capacity, kind


def _rate(value: object, key: str) -> str:
    if type(value) not in (str, int, float):
        raise InputError(f'{key} must be a number or like "100 Mbit/s", not {quote(value)}')
    return str(value)


def _text(value: object, key: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{key} must be text in quotes, not {quote(value)}")
    return value.strip()


def _name(value: object, key: str) -> str:
    name = str(value) if type(value) is int else _text(value, key)
    if not name:
        raise InputError(f"{key} has an empty name")
    return name


def _receivers(value: object) -> tuple[str, ...] | Literal["all"] | None:
    if value is None:
        return None
    if value == "all":
        return "all"
    if not isinstance(value, list):
        raise InputError(f'receivers must be a list like ["A", "B"] or "all", not {quote(value)}')
    return tuple(_name(name, "receivers") for name in value)


def _positions(table: object) -> dict[str, tuple[float, float]]:
    if not isinstance(table, dict):
        raise InputError("positions must be a table of NAME = [x, y]")
    for name, point in table.items():
        is_pair = isinstance(point, list) and len(point) == 2
        if not is_pair or not all(type(x) in (int, float) and abs(x) < 1e300 for x in point):
            raise InputError(f"the position of {quote(name)} must be [x, y], not {quote(point)}")
    return {name: (float(x), float(y)) for name, (x, y) in table.items()}


# tomllib keeps no line numbers, so these look for them in the text. 0 means not found.


def _line_of_key(file: TextFile, key: str) -> int:
    pattern = rf"""^[ \t]*+\[*+["']?{re.escape(key)}["']?[ \t]*[=\].]"""
    match = re.search(pattern, file.text, re.MULTILINE)
    return file.line_at(match.start()) if match else 0


def _lines_of_names(file: TextFile) -> dict[str, int]:
    """The line on which each node's table starts, for names that need no escapes."""
    lines: dict[str, int] = {}
    for line, text in enumerate(file.text.split("\n"), 1):
        if found := _NODE_START.match(text):
            lines.setdefault((found[1] or found[2] or found[3]).strip("\"'"), line)
    return lines


def _lines_of_links(file: TextFile, count: int) -> list[int]:
    lines, line, offset = [], 1, 0
    start = re.search(r"^[ \t\[]*+links[ \t]*+[=\]]", file.text, re.MULTILINE)
    for match in _LINK_START.finditer(file.text, start.start() if start else 0):
        if match["link"]:
            line += file.text.count("\n", offset, match.start())
            offset = match.start()
            lines.append(line)
    return lines[:count] if len(lines) >= count else [0] * count
