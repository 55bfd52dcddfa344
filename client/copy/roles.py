"""Which node of a network is this machine, which receive, and which relay."""

import re
from array import array
from collections.abc import Container, Iterable
from dataclasses import dataclass, replace
from itertools import compress

from braidcast.client.copy.caps import Caps, host_in
from braidcast.deploy.configs import check_names
from braidcast.deploy.ssh.request import MAX_HOSTS, SOURCE, Request, Target
from braidcast.network.errors import InputError
from braidcast.network.model import Multicast, Network
from braidcast.network.spelling import listing, quote, suggestion
from braidcast.network.terminals import choose_terminals, find_node
from braidcast.protocol.planning.settings import Settings

# A name comes from a file, and ssh may hand it to a shell, so it has no signs that one would read.
_LOGIN = re.compile(r"(\w[\w.@-]*@)?(?:\[([\w:.%]+)\]|([\w:][\w:.%-]*))")


@dataclass(frozen=True)
class Roles:
    network: Network
    source: str
    receivers: list[str]
    request: Request  # with a target for each node but the source, under that node's name
    caps: Caps  # only addresses, since the plan keeps the limits
    settings: Settings
    given_names: dict[str, str]  # for each receiver's node, the host as the user wrote it

    def multicast(self, receivers: Iterable[str]) -> Multicast:
        return choose_terminals(self.network, self.source, list(receivers))


def assign_roles(network: Network, request: Request, settings: Settings) -> Roles:
    """InputError says why this network cannot serve the request."""
    source = _source(network)
    targets, given_names = _receivers(network, source, request.targets)
    receivers = list(targets)
    multicast = choose_terminals(network, source, receivers)
    reached = multicast.network.reachable(multicast.source)
    if cut_off := [name for name in receivers if network.numbers[name] not in reached]:
        raise InputError(f"in the network, {quote(source)} cannot reach {listing(cut_off)}")
    multicast.check_bounded()
    joined = sorted(multicast.network.reachable(multicast.source, by_any_link=True))
    if (hosts := len(joined) - 1) > MAX_HOSTS:
        raise InputError(
            f"the network's {hosts:,} hosts are too many for copy; the limit is {MAX_HOSTS}"
        )
    check_names(names := [network.names[node] for node in joined])
    users = {target.login.removesuffix(target.host) for target in targets.values()}
    usual = users.pop() if len(users) == 1 else ""
    for name in names:
        if name != source and name not in targets:
            targets[name] = _relay(name, usual)
    addresses = {
        name: host_in(network.addresses[node], f"the address of {quote(name)}")
        for node, name in zip(joined, names, strict=True)
        if node in network.addresses
    }
    request = replace(request, targets=list(targets.values()), coded=True)
    return Roles(
        network, source, receivers, request, Caps(addresses=addresses), settings, given_names
    )


def without(multicast: Multicast, gone: Container[str]) -> Multicast:
    """The same without these nodes' links, for the receivers that can still be reached."""
    network = multicast.network
    kept = [not any(network.names[end] in gone for end in link[:2]) for link in network.links()]
    columns = {
        name: array(column.typecode, compress(column, kept))
        for name in ("u", "v", "forward", "backward", "shared")
        for column in [getattr(network, name)]
    }
    rest: Network = replace(network, costs=None, **columns)  # type: ignore[arg-type]
    reached = rest.reachable(multicast.source)
    return Multicast(rest, multicast.source, tuple(t for t in multicast.receivers if t in reached))


def _source(network: Network) -> str:
    if SOURCE in network.numbers:
        return SOURCE
    if network.source is None:
        raise InputError(
            f"the network has no node {quote(SOURCE)}, which stands for this machine; "
            f"its nodes are {listing(network.names)}"
        )
    return network.names[find_node(network, network.source, role="source")]


def _receivers(
    network: Network, source: str, asked: list[Target]
) -> tuple[dict[str, Target], dict[str, str]]:
    """By node name: the receivers, and their names as the user wrote them."""
    users: dict[str, dict[str, str]] = {}  # by host, and then by the name of its node
    for name in network.names:
        if login := _login(name):
            users.setdefault(login[1], {})[name] = login[0]
    targets: dict[str, Target] = {}
    given_names: dict[str, str] = {}
    for target in asked:
        user, nodes = target.login.removesuffix(target.host), users.get(target.host, {})
        found = [name for name in nodes if nodes[name] == user]
        found = found or [name for name in nodes if not (user and nodes[name])]
        if not found:
            hint = suggestion(target.host, network.names)
            hint = hint or f"; its nodes are {listing(network.names)}"
            raise InputError(f"--to: the network has no node {quote(target.login)}{hint}")
        if len(found) > 1:
            raise InputError(f"--to: {quote(target.login)} could be any of {listing(found)}")
        if (name := found[0]) == source:
            raise InputError(f"--to: {quote(name)} is the network's source, which is this machine")
        given_names.setdefault(name, target.name)
        target = replace(target, name=name, login=(user or nodes[name]) + target.host)
        if targets.setdefault(name, target) != target:
            raise InputError(
                f"--to: {quote(name)} is one node of the network, so it has one user and one folder"
            )
    return targets, given_names


def _relay(name: str, usual_user: str) -> Target:
    if not (login := _login(name)):
        raise InputError(f"the node {quote(name)} is not HOST or USER@HOST, so ssh cannot reach it")
    return Target(name, (login[0] or usual_user) + login[1], "")


def _login(name: str) -> tuple[str, str] | None:
    """USER@ or nothing, and the host."""
    words = _LOGIN.fullmatch(name)
    return (words[1] or "", words[2] or words[3]) if words else None
