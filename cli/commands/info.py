"""`braidcast info`: what was understood of a network file, before anything is computed."""

import json
from argparse import Namespace
from typing import Any

from braidcast.cli.inputs import network_of
from braidcast.cli.terminal import say
from braidcast.network.model import KINDS, Network
from braidcast.network.readers import Survey
from braidcast.network.spelling import count, some, table
from braidcast.network.terminals import choose_receivers, find_node
from braidcast.network.units import format_rate


def info(options: Namespace) -> int:
    survey = Survey()
    network = network_of(options, survey)
    least, most = survey.capacities or (None, None)
    facts = {
        "title": network.title,
        "format": survey.format,
        "nodes": len(network.names),
        "links": sum(survey.kinds.values()),
        "pairs": len(network.u),
        "kinds": {kind: survey.kinds.get(kind, 0) for kind in KINDS},
        "unit": network.unit,
        "min_capacity": least,
        "max_capacity": most,
        "without_capacity": survey.lacking,
        "parts": network.part_sizes(),
        "positions": len(network.positions),
        "geographic": network.geographic,
        **_terminals(network, survey, options),
        "notes": network.notes,
        "problems": survey.problems,
        "names": network.names,
    }
    if options.json:
        print(json.dumps(facts, indent=2))
    else:
        say(network.title, *table(_rows(facts)))
        say(*(f"note: {note}" for note in network.notes))
        say(*(f"to fix: {problem}" for problem in survey.problems))
    return 0


def _terminals(network: Network, survey: Survey, options: Namespace) -> dict[str, Any]:
    """Either terminal may be missing here, but one that is named must exist."""
    name = network.source if options.source is None else options.source
    source = None if name is None else find_node(network, name, role="source")
    receivers = choose_receivers(network, source, options.receivers, options.receiver or ())
    unreachable = []
    if source is not None and receivers and not survey.lacking:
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
    placed = f"{facts['positions']:,} of {count(facts['nodes'], 'node')}"
    placed += ", by longitude and latitude" if facts["geographic"] else ""
    rows = [
        ["format", facts["format"]],
        ["nodes", f"{facts['nodes']:,}: {some(facts['names'])}"],
        ["links", f"{facts['links']:,} between {count(facts['pairs'], 'pair')} of nodes"],
        ["kinds", kinds],
        ["capacity", _capacity(facts)],
        ["unit", facts["unit"] or "none stated; name one with --unit"],
        ["parts", "1 (connected)" if parts == 1 else f"{parts:,} (nodes in each: {sizes})"],
        ["positions", placed if facts["positions"] else "none"],
        ["source", facts["source"] or "none; name one with --source"],
        ["receivers", some(facts["receivers"]) or "none; name some with --receivers"],
        ["unreachable", some(facts["unreachable"])],
    ]
    return [row for row in rows if row[1]]


def _capacity(facts: dict[str, Any]) -> str:
    ends = dict.fromkeys((facts["min_capacity"], facts["max_capacity"]))
    span = " to ".join(format_rate(end, facts["unit"]) for end in ends if end is not None)
    lacking = facts["without_capacity"]
    return "; ".join(filter(None, (span, lacking and f"missing on {count(lacking, 'link')}")))
