"""A network as a TOML file that reads back the same."""

import os
from collections.abc import Iterator
from pathlib import Path

import tomli_w

from braidcast.network.atomic import write_text
from braidcast.network.model import UNLIMITED, Network
from braidcast.network.switch import with_drawn_links
from braidcast.network.units import exact_rate, exact_time


def write_network(network: Network, path: str | os.PathLike[str]) -> None:
    """Write it whole or not at all. Hosts behind a switch are written without their links."""
    top = {"format": 1, "title": network.title, "source": network.source}
    lines = [_pair(key, value) for key, value in top.items() if value]
    if network.receivers:
        lines.append(_pair("receivers", network.receivers))
    if not _is_table_of_hosts(network):
        lines += ["", "links = [", *(f"  {link}," for link in _links(network)), "]"]
    lines += ["", "[nodes]", *_nodes(network)]
    if network.positions:
        lines += ["", "[positions]"]
        lines += (_pair(network.names[node], at) for node, at in network.positions.items())
    write_text(Path(path), "\n".join(lines) + "\n")


def _is_table_of_hosts(network: Network) -> bool:
    """Whether reading the hosts alone would draw these very links."""
    if not network.switched or len(network.uploads) < len(network.names):
        return False
    if network.costs or network.delays:
        return False
    return list(with_drawn_links(network).links()) == list(network.links())


def _links(network: Network) -> Iterator[str]:
    delays = network.delays or [0.0] * len(network.u)
    for link, delay, there, back in zip(network.links(), delays, *network.arc_costs(), strict=True):
        u, v = network.names[link.u], network.names[link.v]
        parts = [(u, v, link.shared, "shared", there)]
        if (link.forward, there) == (link.backward, back):
            parts.append((u, v, link.forward, "duplex", there))
        else:
            parts += [(u, v, link.forward, "oneway", there), (v, u, link.backward, "oneway", back)]
        for tail, head, capacity, kind, cost in [part for part in parts if part[2]] or parts[:1]:
            facts: dict[str, object] = {"from": tail, "to": head}
            facts |= {"capacity": _rate(capacity, network), "kind": kind}
            if network.costs:
                facts["cost"] = cost
            if delay:
                facts["delay"] = exact_time(delay)
            yield _inline(facts)


def _nodes(network: Network) -> Iterator[str]:
    for node, name in enumerate(network.names):
        facts: dict[str, object] = {}
        for side, limits in (("upload", network.uploads), ("download", network.downloads)):
            # A limit on a node without links bounds nothing, and would be read as a misspelt name.
            if node in limits and (network.incident[node] or network.switched):
                facts[side] = _rate(limits[node], network)
        if node in network.addresses:
            facts["address"] = network.addresses[node]
        yield _pair(name, 0).removesuffix("0") + _inline(facts)


def _rate(value: float, network: Network) -> str | float:
    if value >= UNLIMITED:
        return "unlimited"
    return exact_rate(value) if network.unit else float(value)


def _inline(table: dict[str, object]) -> str:
    """The library would spread each link over five lines."""
    return f"{{ {', '.join(_pair(*item) for item in table.items())} }}" if table else "{}"


def _pair(key: str, value: object) -> str:
    return tomli_w.dumps({key: value}, indent=2).strip()
