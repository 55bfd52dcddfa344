"""The file of `copy --hosts`: a list of names, as people, MPI and batch systems write one."""

import ipaddress
import os
import re
from pathlib import Path

from braidcast.deploy.ssh.ranges import split_outside_brackets
from braidcast.deploy.ssh.request import MAX_HOSTS, Target, targets_of
from braidcast.network.errors import InputError
from braidcast.network.spelling import quote
from braidcast.network.textfile import read_text
from braidcast.network.units import narrow

MAX_PROCESSES = 1024  # in HOST:N, a greater N is rather a port
MAX_LINE = 100_000  # characters

# These say how to run a job on a host. Any other setting might say how to reach it.
_JOB_SETTINGS = {"slots", "max_slots", "max-slots", "cpu", "cpus", "count", "np", "gpus", "ifhn"}
_HEADINGS = {"host", "hosts", "hostname", "hostnames", "name", "nodes", "nodelist", "address"}
_UNSEEN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\"'“”‘’"))  # and quotes
_NAME = re.compile(r"(?:[\w.@\\-]+@)?(?:[\w.-]|\[[^\[\]]*\])+")


def read_hosts(path: str | os.PathLike[str], folder: str) -> list[Target]:
    """A host that is repeated counts once."""
    if "\0" in folder:
        raise InputError(f"{quote(folder)} is not the name of a folder")
    file, targets = read_text(Path(path)), dict[Target, None]()
    for number, line in enumerate(file.text.split("\n"), 1):
        try:
            for name in _names(line, is_first=not targets):
                targets |= dict.fromkeys(targets_of(name, folder))
                if len(targets) > MAX_HOSTS:
                    raise InputError(f"too many hosts for copy; the limit is {MAX_HOSTS}")
        except InputError as error:
            raise file.error(error, number) from None
    if not targets:
        raise file.error("it names no host")
    return list(targets)


def _names(line: str, *, is_first: bool) -> list[str]:
    if len(line) > MAX_LINE:
        raise InputError("the line is too long for a list of hosts")
    text = narrow(line).translate(_UNSEEN).partition("#")[0]
    text = "=".join(map(str.strip, text.split("=")))
    text = re.sub(r"(?<=\s)binding=\S*", "", text)  # MPICH's, which may hold commas
    words = list(filter(None, split_outside_brackets(text, r"\s,;")))
    if is_first and words == ["sep="]:  # Excel's
        return []
    if is_first and any(word.casefold() in _HEADINGS for word in words):
        raise InputError(f"{quote(line.strip())} looks like a heading; put # before it")
    if len(words) > 1 and any(word.isalpha() and word.istitle() for word in words):
        raise InputError(
            f"{quote(line.strip())} looks like a title or a remark; "
            "put # before that, or give each host a line"
        )
    if words[1:] and words[1].startswith("np=") and not _is_about_jobs(words[-1]):  # Torque's
        raise InputError(f"{quote(words[-1])} may be a property, not a host; put # before those")
    while len(words) > 1 and _is_about_jobs(words[-1]):
        words.pop()
    if words and "=" in words[0]:
        raise InputError(f"the setting {quote(words[0])} follows no host")
    names = [_name(word) for word in words if not ("=" in word and _is_about_jobs(word))]
    if len(names) > 1 and _is_address(names[0]) != _is_address(names[1]):  # as in /etc/hosts
        raise InputError(
            f"{quote(names[0])} and {quote(names[1])} may be one host; "
            "keep one of them, or give each a line"
        )
    return names


def _is_about_jobs(word: str) -> bool:
    key, equals, _ = word.partition("=")
    return key.casefold() in _JOB_SETTINGS if equals else word.isdecimal()


def _name(word: str) -> str:
    """As `--to` would have it."""
    user, at, host = word.rpartition("@")
    if "=" in word:
        raise InputError(
            f"the setting {quote(word)} is unknown; write USER@HOST, or use your ssh config"
        )
    if ":" in host and _is_address(host):
        return f"{user}{at}[{host.strip('[]')}]"
    name, colon, processes = word.rpartition(":")
    if not (colon and processes.isdecimal()):
        name = word
    elif len(processes) > 9 or int(processes) > MAX_PROCESSES:
        raise InputError(
            f"{quote(word)} seems to have a port; give that in your ssh config, or in --rsh"
        )
    if name.startswith("[") and name.endswith("]") and name.count("[") == 1:
        if not _is_address(name):
            raise InputError(f"{quote(word)} looks like a heading; put # before it")
    elif not _NAME.fullmatch(name) or name.isdecimal():
        advice = "; the folder goes in --into" * (":" in name)
        raise InputError(f"{quote(word)} is not HOST or USER@HOST{advice}")
    return name


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name.rpartition("@")[2].removeprefix("[").removesuffix("]"))
    except ValueError:
        return False
    return True
