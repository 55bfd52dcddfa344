"""`braidcast info`: what was understood of a network file, before anything is computed."""

import json
from argparse import Namespace
from typing import Any

from braidcast.cli.inputs import network_of
from braidcast.cli.terminal import say
from braidcast.network.model import KINDS, UNLIMITED, Network
from braidcast.network.readers import Inventory
from braidcast.network.spelling import count, some, table
from braidcast.network.terminals import choose_receivers, find_node
from braidcast.network.units import format_rate


def info(options: Namespace) -> int:
    inventory = Inventory()
    network = network_of(options, inventory)
    if network.switched:
        inventory.kinds, inventory.capacities = {"duplex": len(network.u)}, (UNLIMITED, UNLIMITED)
    least, most = inventory.capacities or (None, None)
    facts = {
        "title": network.title,
        "format": inventory.format,
        "nodes": len(network.names),
        "links": sum(inventory.kinds.values()),
        "pairs": len(network.u),
        "kinds": {kind: inventory.kinds.get(kind, 0) for kind in KINDS},
        "unit": network.unit,
        "min_capacity": least,
        "max_capacity": most,
        "without_capacity": inventory.lacking,
        **_costs(network),
        "switched": network.switched,
        "uploads": {network.names[node]: rate for node, rate in network.uploads.items()},
        "downloads": {network.names[node]: rate for node, rate in network.downloads.items()},
        "addresses": {network.names[node]: at for node, at in network.addresses.items()},
        "parts": network.part_sizes(),
        "positions": len(network.positions),
        "geographic": network.geographic,
        **_terminals(network, inventory, options),
        "notes": network.notes,
        "problems": inventory.problems,
        "names": network.names,
    }
    if options.json:
        print(json.dumps(facts, indent=2))
    else:
        say(network.title, *table(_rows(facts)))
        say(*(f"note: {note}" for note in network.notes))
        say(*(f"to fix: {problem}" for problem in inventory.problems))
    return 0


def _costs(network: Network) -> dict[str, Any]:
    """A fault in the costs is not among the `problems`, since only one question needs them."""
    costs = [
        cost
        for side, fixed in zip(
            network.costs or (), (network.forward, network.backward), strict=False
        )
        for cost, own, shared in zip(side, fixed, network.shared, strict=True)
        if own or shared
    ]
    return {
        "min_cost": min(costs, default=None),
        "max_cost": max(costs, default=None),
        "cost_problem": network.cost_problem or None,
    }


def _terminals(network: Network, inventory: Inventory, options: Namespace) -> dict[str, Any]:
    """Either terminal may be missing here, but one that is named must exist."""
    name = network.source if options.source is None else options.source
    source = None if name is None else find_node(network, name, role="source")
    receivers = choose_receivers(network, source, options.receivers, options.receiver or ())
    unreachable = []
    if source is not None and receivers and not inventory.lacking:
        reached = network.reachable(source)
        unreachable = [network.names[node] for node in receivers if node not in reached]
    return {
        "source": None if source is None else network.names[source],
        "receivers": [network.names[node] for node in receivers or ()],
        "unreachable": unreachable,
    }


def _rows(facts: dict[str, Any]) -> list[list[str]]:
    kinds = ", ".join(f"{number:,} {kind}" for kind, number in facts["kinds"].items() if number)
    sizes = some([f"{size:,}" for size in facts["parts"]])
    parts = len(facts["parts"])
    placed = _of_nodes(facts["positions"], facts)
    placed += ", by longitude and latitude" if facts["geographic"] else ""
    links = f"{facts['links']:,} between {count(facts['pairs'], 'pair')} of nodes"
    rows = [
        ["format", facts["format"]],
        ["nodes", f"{facts['nodes']:,}: {some(facts['names'])}"],
        ["links", links + (", drawn for hosts behind a switch" if facts["switched"] else "")],
        ["kinds", kinds],
        ["capacity", _capacity(facts)],
        ["cost", _cost(facts)],
        ["upload", _limits(facts, "uploads")],
        ["download", _limits(facts, "downloads")],
        ["addresses", _of_nodes(len(facts["addresses"]), facts) if facts["addresses"] else ""],
        ["unit", facts["unit"] or "none stated; name one with --unit"],
        ["parts", "1 (connected)" if parts == 1 else f"{parts:,} (nodes in each: {sizes})"],
        ["positions", placed if facts["positions"] else "none"],
        ["source", facts["source"] or "none; name one with --source"],
        ["receivers", some(facts["receivers"]) or "none; name some with --receivers"],
        ["unreachable", some(facts["unreachable"])],
    ]
    return [row for row in rows if row[1]]


def _of_nodes(number: int, facts: dict[str, Any]) -> str:
    return f"{number:,} of {count(facts['nodes'], 'node')}"


def _span(least: float | None, most: float | None, unit: str | None) -> str:
    ends = (end for end in dict.fromkeys((least, most)) if end is not None)
    return " to ".join(format_rate(end, unit) for end in ends)


def _limits(facts: dict[str, Any], side: str) -> str:
    if not (rates := facts[side].values()):
        return ""
    return f"{_span(min(rates), max(rates), facts['unit'])}, on {_of_nodes(len(rates), facts)}"


def _cost(facts: dict[str, Any]) -> str:
    if facts["cost_problem"]:
        return f"of no use to --least-cost: {facts['cost_problem']}"
    return _span(facts["min_cost"], facts["max_cost"], None)


def _capacity(facts: dict[str, Any]) -> str:
    span = _span(facts["min_capacity"], facts["max_capacity"], facts["unit"])
    lacking = facts["without_capacity"]
    return "; ".join(filter(None, (span, lacking and f"missing on {count(lacking, 'link')}")))
