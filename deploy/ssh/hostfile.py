"""The file of `copy --hosts`: a list of names, as people, MPI and batch systems write one."""

import os
import re
from pathlib import Path

from braidcast.deploy.lan.addresses import heading_of, is_ip_address
from braidcast.deploy.ssh.ranges import split_outside_brackets
from braidcast.deploy.ssh.request import MAX_HOSTS, Target, targets_of
from braidcast.network.errors import InputError
from braidcast.network.spelling import quote
from braidcast.network.textfile import read_text
from braidcast.network.units import narrow

MAX_PROCESSES = 1024  # in HOST:N, a greater N is rather a port
MAX_LINE = 100_000  # characters

_USUAL_PORTS = {*range(122, MAX_PROCESSES, 100), 443}  # for ssh; no machine has just so many cores
# These say how to run a job on a host. Any other setting might say how to reach it.
_JOB_SETTINGS = {"slots", "max_slots", "max-slots", "cpu", "cpus", "count", "np", "gpus", "ifhn"}
_INVISIBLE_AND_QUOTES = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\"'“”‘’"))
_NAME = re.compile(r"(?:[\w.@\\-]+@)?(?:[\w.-]|\[[^\[\]]*\])+")
_PSSH_ADVICE = "write USER@HOST, and give a port in your ssh config or in --rsh"


def read_hosts(path: str | os.PathLike[str], folder: str) -> list[Target]:
    """The targets that a file names, each with this folder. A repeated host counts once."""
    if "\0" in folder:
        raise InputError(f"{quote(folder)} is not the name of a folder")
    file, targets = read_text(Path(path)), dict[Target, None]()
    preceding: dict[str, str] = {}  # for the second of two names on a line, the first
    for number, line in enumerate(file.text.split("\n"), 1):
        try:
            names = _names(line, is_first=not targets)
            if _is_pair(names, line) and preceding.setdefault(names[1], names[0]) != names[0]:
                problem = f"{quote(names[1])} follows several hosts, so it may be a user"
                raise InputError(f"{problem}; {_PSSH_ADVICE}")
            for name in names:
                targets |= dict.fromkeys(targets_of(name, folder))
                if len(targets) > MAX_HOSTS:
                    raise InputError(f"too many hosts for copy; the limit is {MAX_HOSTS}")
        except InputError as error:
            raise file.error(error, number) from None
    if not targets:
        raise file.error("it names no host")
    return list(targets)


def _names(line: str, *, is_first: bool) -> list[str]:
    """The hosts on one line, spelt as for `--to`."""
    words = _words(line)
    if is_first and words == ["sep="]:  # Excel's
        return []
    if is_first and any(map(heading_of, words)):
        raise InputError(f"{quote(line.strip())} looks like a heading; put # before it")
    if len(words) > 1 and any(word.isalpha() and word.istitle() for word in words):
        raise InputError(
            f"{quote(line.strip())} looks like a title or a remark; "
            "put # before that, or give each host a line"
        )
    words = _without_job_settings(words)
    names = list(map(_name, words))
    if _is_pair(names, line) and _count_in(words[0]) and not _count_in(words[1]):
        raise InputError(f"{quote(line.strip())} looks like pssh's HOST:PORT USER; {_PSSH_ADVICE}")
    if len(names) > 1 and _is_address(names[0]) != _is_address(names[1]):  # as in /etc/hosts
        raise InputError(
            f"{quote(names[0])} and {quote(names[1])} may be one host; "
            "keep one of them, or give each a line"
        )
    return names


def _is_pair(names: list[str], line: str) -> bool:
    """Whether two names have only blanks between them, as a host and its user have for pssh."""
    return len(names) == 2 and len(split_outside_brackets(line.partition("#")[0], ",;")) == 1


def _words(line: str) -> list[str]:
    """The words before any comment. A setting is one word, also if it is written `slots = 4`."""
    if len(line) > MAX_LINE:
        raise InputError("the line is too long for a list of hosts")
    text = narrow(line).translate(_INVISIBLE_AND_QUOTES).partition("#")[0]
    text = "=".join(map(str.strip, text.split("=")))
    text = re.sub(r"(?<=\s)binding=\S*", "", text)  # MPICH's, which may hold commas
    return list(filter(None, split_outside_brackets(text, r"\s,;")))


def _without_job_settings(words: list[str]) -> list[str]:
    if words[1:] and words[1].startswith("np=") and not _is_job_setting(words[-1]):  # Torque's
        raise InputError(f"{quote(words[-1])} may be a property, not a host; put # before those")
    while len(words) > 1 and _is_job_setting(words[-1]):
        *words, setting = words
        if setting.isdecimal():
            _refuse_port(setting, f"{words[-1]} {setting}")
    if words and "=" in words[0]:
        raise InputError(f"the setting {quote(words[0])} follows no host")
    return [word for word in words if not ("=" in word and _is_job_setting(word))]


def _is_job_setting(word: str) -> bool:
    """Whether it is `slots=4` or its like, or a bare count of processes."""
    key, equals, _ = word.partition("=")
    return key.casefold() in _JOB_SETTINGS if equals else word.isdecimal()


def _name(word: str) -> str:
    """One word as `--to` would have it: without a count, and an IPv6 address in brackets."""
    user, at, host = word.rpartition("@")
    if "=" in word:
        raise InputError(
            f"the setting {quote(word)} is unknown; write USER@HOST, or use your ssh config"
        )
    if ":" in host and _is_address(host):
        return f"{user}{at}[{host.strip('[]')}]"
    name = word
    if count := _count_in(word):
        _refuse_port(count, word)
        name = word.removesuffix(f":{count}")
    if name.startswith("[") and name.endswith("]") and name.count("[") == 1:
        if not _is_address(name):
            raise InputError(f"{quote(word)} looks like a heading; put # before it")
    elif not _NAME.fullmatch(name) or name.isdecimal():
        advice = "; the folder goes in --into" if ":" in name else ""
        raise InputError(f"{quote(word)} is not HOST or USER@HOST{advice}")
    return name


def _count_in(word: str) -> str:
    """The N of HOST:N, or an empty string."""
    _, colon, count = word.rpartition(":")
    return count if colon and count.isdecimal() and not _is_address(word) else ""


def _refuse_port(count: str, entry: str) -> None:
    if len(count) > 9 or int(count) > MAX_PROCESSES or int(count) in _USUAL_PORTS:
        raise InputError(
            f"{quote(entry)} seems to have a port; give that in your ssh config, or in --rsh"
        )


def _is_address(name: str) -> bool:
    return is_ip_address(name.rpartition("@")[2].removeprefix("[").removesuffix("]"))
