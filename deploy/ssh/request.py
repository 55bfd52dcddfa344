"""What the user asks of `copy`, checked before any host is called."""

import math
import os
import re
import shlex
import shutil
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from braidcast.deploy.lan.addresses import is_ip_address, parse_port
from braidcast.deploy.ssh.ranges import expand, split_outside_brackets
from braidcast.network.errors import InputError
from braidcast.network.spelling import quote

SOURCE = "source"  # the name of the node that has the files
SSH = "ssh"  # the remote shell, by default
MAX_HOSTS = 500
LOGIN_SECONDS = 30.0

_FORM = "[USER@]HOST[,HOST…]:DIR"
_HOSTS_AND_FOLDER = re.compile(r"((?:[^:\[\]]|\[[^\[\]]*\])*):(.*)", re.DOTALL)
_REMOTE = re.compile(r"(?:[^:/\[\]]|\[[^\[\]]*\])+:")
_LOGIN = re.compile(r"([^\[\]]+@)?(?:\[([^@\[\]]+)\]|([^@]+))")  # an address, or a name with ranges
_NAME = r"(?!\d[\d_T-]*[:,])\w(?:[\w.-]|\[[\d,/-]+\])*"  # not a date or time
_HOST = rf"(?:[\w.@-]+@)?(?:\[[\w:.%]*:[\w:.%]*\]|{_NAME})"
_MORE_HOSTS = re.compile(rf"\s*,\s*({_HOST}(?:,\s*{_HOST})*:)")
_IPV6 = "write an IPv6 address in brackets, as in [2001:db8::1]:DIR"
_MAX_NAME = 200


@dataclass(frozen=True)
class Target:
    """One host, and the folder on it that receives the files."""

    name: str  # in messages and results: [USER@]HOST as it was given, with :DIR if it has several
    login: str  # [USER@]HOST as ssh takes it, so an IPv6 address has no brackets
    folder: str
    error_if_missing: str = ""  # if set, the host fails with this rather than create the folder

    @property
    def host(self) -> str:
        return self.login.rpartition("@")[2]


class Actions(NamedTuple):
    """Options that go through a host's login, and never over a link: no deployed node has them."""

    link_dest: Sequence[bytes] = ()
    then: bytes = b""
    pipe: bytes = b""


@dataclass(frozen=True)
class Request:
    """The hosts of one `copy`, and how to reach them."""

    targets: list[Target]
    rsh: list[str]
    remote_command: str | None  # for the remote shell; without one, a node is bootstrapped
    ports: tuple[int, int] | None  # the first and the last
    login_timeout: float
    coded: bool = False  # the hosts run the paper's protocol, and do not pull
    slurm: bool = False  # a job step starts the agents, and variables in folders are expanded
    dry_run: bool = False  # nothing may be made in the folders, nor they themselves
    bwlimit: float = math.inf  # of each host, in bytes a second
    actions: Actions = field(default_factory=Actions)
    run: bytes = field(default_factory=partial(os.urandom, 16))  # a random id of this run
    made_at: float = field(default_factory=time.monotonic)


def make_request(
    to: Iterable[str | Target],
    rsh: str | Sequence[str] | None,
    remote_command: str | None,
    port: int | str | None,
    login_timeout: float,
) -> Request:
    if not 0 < login_timeout < math.inf:
        raise InputError(f"the login timeout must be a positive number, not {login_timeout}")
    if remote_command is not None and (
        not remote_command.strip() or remote_command.startswith("-") or "\0" in remote_command
    ):
        raise InputError(f"the remote command {quote(remote_command)} is not a command")
    ports = None if port is None else _parse_ports(str(port))
    targets, shell = parse_targets(to), _parse_rsh(SSH if rsh is None else rsh)
    return Request(targets, shell, remote_command, ports, login_timeout)


def parse_targets(to: Iterable[str | Target]) -> list[Target]:
    """The targets, each with a name of its own. A host and folder given twice count once."""
    parsed = ([one] if isinstance(one, Target) else parse_destination(one) for one in to)
    targets = list(dict.fromkeys(target for some in parsed for target in some))
    if not targets:
        raise InputError(f"no hosts: name them as {_FORM}")
    if len(targets) > MAX_HOSTS:
        raise InputError(f"{len(targets):,} hosts are too many for copy; the limit is {MAX_HOSTS}")
    uses = Counter([SOURCE, *(target.name for target in targets)])
    named: dict[str, Target] = {}
    for number, target in enumerate(targets, 1):
        name = target.name
        if uses[name] > 1:
            name = f"{name}:{os.fsencode(target.folder).decode(errors='replace')}"
        if name in named or len(name) > _MAX_NAME:
            name = f"{name[:_MAX_NAME]} ({number})"
        named[name] = replace(target, name=name)
    return list(named.values())


def looks_remote(path: str) -> bool:
    """Whether rsync and scp would take the path for HOST:PATH: a colon comes before any slash."""
    return bool(_REMOTE.match(path))


def parse_destination(text: str, what: str = "--to") -> list[Target]:
    def refusal(problem: str) -> InputError:
        return InputError(f"{what} {quote(text)}: {problem}")

    parts = _HOSTS_AND_FOLDER.fullmatch(text)
    if not parts or "\0" in text:
        raise refusal(f"expected {_FORM}; HOST: alone is the home folder")
    hosts, folder = parts.groups()
    if _starts_with_ipv6(f"{re.split('[,@]', hosts)[-1]}:{folder}"):
        raise refusal(_IPV6)
    if folder.startswith(":"):
        raise refusal(f"HOST::MODULE needs rsync's daemon, which copy does not use; {_IPV6}")
    if hosts in ("ssh", "scp", "rsync") and folder.startswith("//"):
        raise refusal(f"expected {_FORM}, not a URL")
    if re.match(r"\d+:[/~]", folder):
        raise refusal("give ssh's port in your ssh config, or as --rsh 'ssh -p PORT'")
    first, *rest = _MORE_HOSTS.split(folder)
    if rest:
        each = [f"{hosts}:{first}", *map(str.__add__, rest[::2], rest[1::2])]
        spelling = " ".join(f"--to {shlex.quote(one)}" for one in each)
        raise refusal(f"hosts with different folders need a --to each: {spelling}")
    try:
        entries = map(str.strip, split_outside_brackets(hosts, ","))
        return [target for entry in entries for target in targets_of(entry, folder)]
    except InputError as error:
        raise refusal(str(error)) from None


def parse_source(text: str) -> Target:
    """[USER@]HOST:PATH, with the path in place of a folder."""
    parts = _HOSTS_AND_FOLDER.fullmatch(text)
    assert parts, "it must look remote"
    host, path = parts.groups()

    def refusal(problem: str) -> InputError:
        return InputError(f"{quote(text)} is not a file here, and as HOST:PATH {problem}")

    if path.startswith(":") or _starts_with_ipv6(f"{host.rpartition('@')[2]}:{path}"):
        raise refusal(f"it names no file: copy does not use rsync's daemon; {_IPV6}")
    if not path or "\0" in path:
        raise refusal(f"it has no path; is a variable unset? The home folder is {host}:~")
    try:
        entries = split_outside_brackets(host, ",")
        first, *others = (target for entry in entries for target in targets_of(entry, path))
    except InputError as error:
        raise refusal(f"it names no host: {error}") from None
    if others:
        raise refusal("it names several hosts, but the files come from one")
    return first


def targets_of(entry: str, folder: str) -> list[Target]:
    """The targets that one [USER@]HOST stands for, once its ranges are expanded."""
    if not (words := _LOGIN.fullmatch(entry)) or not entry.isprintable():
        raise InputError(f"{quote(entry)} is not HOST or USER@HOST")
    user, hosts = words[1] or "", [words[2]] if words[2] else expand(words[3], MAX_HOSTS)
    if user.startswith("-") or hosts[0].startswith("-"):
        raise InputError(f"ssh would take {quote(entry)} for an option")
    if ":" in hosts[0]:
        return [Target(f"{user}[{host}]", user + host, folder) for host in hosts]
    return [Target(user + host, user + host, folder) for host in hosts]


def _starts_with_ipv6(text: str) -> bool:
    pieces = text.split(":", 8)
    return any(is_ip_address(":".join(pieces[:end])) for end in range(3, len(pieces) + 1))


def _parse_rsh(rsh: str | Sequence[str]) -> list[str]:
    try:
        words = shlex.split(rsh) if isinstance(rsh, str) else list(map(os.fspath, rsh))
    except ValueError as error:
        raise InputError(f"--rsh {quote(rsh)}: {str(error).lower()}") from None
    if not words or "\0" in "".join(words):
        raise InputError(f"--rsh {quote(rsh)} is not a command")
    if not shutil.which(words[0]):
        raise InputError(f"cannot find {quote(words[0])}; install it, or name another with --rsh")
    return words


def _parse_ports(text: str) -> tuple[int, int]:
    first, dash, last = text.partition("-")
    if dash and not (first and last):
        raise InputError(f"--port {quote(text)}: expected PORT or FIRST-LAST")
    ports = parse_port(first), parse_port(last or first)
    if ports[0] > ports[1]:
        raise InputError(f"--port {quote(text)}: the first port is above the last")
    return ports
