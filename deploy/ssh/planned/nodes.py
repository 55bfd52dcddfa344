"""Starting a network's nodes, with fresh keys: the source's here, and the others on their hosts."""

import socket
from array import array
from collections.abc import Container
from dataclasses import replace
from itertools import compress

from braidcast.deploy.configs import OPERATOR_FILE, Place, make_configs
from braidcast.deploy.ssh import layout
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.lodger import REPORT_SECONDS
from braidcast.deploy.ssh.planned.roles import Roles
from braidcast.deploy.ssh.tunnel import LOOPBACK
from braidcast.network.model import Multicast, Network
from braidcast.node.actor import Resources
from braidcast.node.config import NodeConfig, OperatorConfig, Timing
from braidcast.node.source import Source
from braidcast.node.state import State
from braidcast.protocol.transfer.machine import ORPHAN_TIMEOUTS

MAX_SILENCE_SECONDS = 3600.0


def without(multicast: Multicast, gone: Container[str]) -> Multicast:
    """Those nodes have no links in it, and its receivers are the ones that can still be reached."""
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


def start_nodes(
    multicast: Multicast, roles: Roles, hosts: Hosts, port: socket.socket
) -> tuple[Source, OperatorConfig]:
    """The caller ticks the source, and closes it."""
    network, here = multicast.network, layout.here(port.getsockname()[1])
    names = [network.names[n] for n in network.reachable(multicast.source, by_any_link=True)]
    # Only the operator dials this address. Each node is given the likely ones of its neighbours.
    place = Place(f"{LOOPBACK}:{here.port}", f"{LOOPBACK}:{here.port}")
    files = {name: f"nodes/{name}" for name in names}
    configs = make_configs(
        *(multicast, roles.settings, dict.fromkeys(names, place), files),
        coordinator=False,
        timing=_timing(roles.request.timeout),
    )

    def told(name: str) -> tuple[NodeConfig, dict[str, list[str]]]:
        config = configs[files[name]]
        assert isinstance(config, NodeConfig)
        neighbours = (link.name for link in config.links)
        return config, {n: layout.ways(hosts, roles.caps, here, name, n) for n in neighbours}

    receivers = {network.names[receiver] for receiver in multicast.receivers}
    for name in hosts.sessions.keys() & names:
        config, addresses = told(name)
        hosts.sessions[name].send("start", config.model_dump(), addresses, name in receivers)
    (config, addresses), operator = told(roles.source), configs[OPERATOR_FILE]
    assert config.source and isinstance(operator, OperatorConfig)
    resources = Resources(State(None, config), None, port.dup(), addresses=addresses)
    return Source(config, config.source, resources), operator


def _timing(patience: float) -> Timing:
    """The source gives a receiver up after some of its timeouts, so a long patience raises them."""
    timeout = max(Timing().timeout, min(patience / ORPHAN_TIMEOUTS, MAX_SILENCE_SECONDS))
    return Timing(tick=REPORT_SECONDS, timeout=timeout)
