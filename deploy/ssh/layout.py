"""From the hosts that have started, and who reaches whom, to each node's config."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from braidcast.deploy.configs import OPERATOR_FILE, Place, make_configs
from braidcast.deploy.ssh.caps import Caps
from braidcast.deploy.ssh.request import SOURCE
from braidcast.deploy.ssh.tunnel import LOOPBACK
from braidcast.network.model import Multicast, Network
from braidcast.network.switch import ALL_PAIRS_UP_TO, behind_switch, with_links
from braidcast.node.config import OperatorConfig, Timing, join_address
from braidcast.protocol.planning.settings import Settings

Reached = Mapping[str, Mapping[str, str]]  # for each node, its address for each that it reaches

SETTINGS = Settings(gap=0.02)  # measured capacities are no finer than this
TIMING = Timing()


def draw(hosts: Sequence[str], caps: Caps) -> Network:
    """The links that are worth trying. The source is node 0."""
    names = [SOURCE, *hosts]
    uploads, downloads = (
        {number: rates[name] for number, name in enumerate(names) if name in rates}
        for rates in (caps.uploads, caps.downloads)
    )
    return replace(behind_switch(names, uploads, downloads), unit="bit/s")


def neighbours(network: Network, name: str) -> list[str]:
    node = network.numbers[name]
    links = map(network.link, network.incident[node])
    return [network.names[link.v if link.u == node else link.u] for link in links]


def keep_working(drawn: Network, reached: Reached) -> Network:
    """The links that work, and links through ssh to the hosts that those leave cut off.

    Each end of a link dials the other, so between two hosts both ways must be open. From a host
    to the source go only short messages, and the ssh session can always carry those.
    """

    def dials(tail: int, head: int) -> bool:
        return drawn.names[head] in reached.get(drawn.names[tail], ())

    alive = [node for node, name in enumerate(drawn.names) if name in reached]
    pairs = [
        (u, v)
        for u, v in zip(drawn.u, drawn.v, strict=True)
        if dials(u, v) and (dials(v, u) or (u == 0 and drawn.names[v] in reached))
    ]
    direct = with_links(drawn, pairs)
    served = direct.reachable(0)
    for node in alive:
        if node not in served:
            island = direct.reachable(node) - served
            pairs += [(0, host) for host in sorted(island)[: ALL_PAIRS_UP_TO - 1]]
            served |= island
    return with_links(drawn, pairs)


def configure(
    network: Network, ports: Mapping[str, int], reached: Reached
) -> tuple[dict[str, dict[str, Any]], OperatorConfig]:
    """With fresh keys. A link that must go through ssh is left without an address."""
    receivers = tuple(network.numbers[name] for name in reached if name != SOURCE)
    places = {name: Place(f"{LOOPBACK}:{ports[name]}", f"*:{ports[name]}") for name in reached}
    files = {name: str(number) for number, name in enumerate(reached)}
    multicast = Multicast(network, 0, receivers)
    configs = make_configs(multicast, SETTINGS, places, files, coordinator=False, timing=TIMING)
    contents = {name: configs[file].model_dump() for name, file in files.items()}
    for name, content in contents.items():
        for link in content["links"]:
            host = reached[name].get(link["name"])
            link["address"] = host and join_address(host, ports[link["name"]])
    operator = configs[OPERATOR_FILE]
    assert isinstance(operator, OperatorConfig)
    return contents, operator
