"""`braidcast measure` against the true capacities that limit the rate: those with a price."""

import shutil
from dataclasses import replace

from benchmarks.bed import Failed
from benchmarks.common import MBIT, heading, row
from benchmarks.delivery import scenarios
from benchmarks.delivery.scenarios import Scenario
from benchmarks.delivery.table import Table
from braidcast.network.model import Network
from braidcast.network.readers import read_network

STATED = 200  # Mbit/s, for every link and host: a ceiling that gives nothing away
LEAST_PRICE = 1e-3


def measure(table: Table) -> None:
    """`measure`, on networks whose every capacity is stated as 200 Mbit/s"""
    heading("network", "seconds", "limiting capacities", "within 10%", "measured / true")
    backbones = map(scenarios.backbone, table.options.backbones)
    for scenario in (scenarios.unequal_hosts(), *backbones):
        for repeat in range(table.options.repeats * table.wanted(scenario, "measure")):
            try:
                with table.testbed(scenario, "measure", 0, repeat) as bed:
                    bed.planned(_overstated(scenario))
                    found = bed.folder / "measured.toml"
                    seconds = bed.braidcast("measure", bed.operator, "--out", found)
                    shutil.copy(found, bed.logs)
                    ratios = _ratios(scenario, read_network(found))
            except Failed as failure:
                table.failures += 1
                row(scenario.title, "", "", "", f"FAILED: {failure}")
            else:
                close = sum(abs(ratio - 1) <= 0.1 for ratio in ratios)
                span = f"{min(ratios):.2f} to {max(ratios):.2f}"
                row(scenario.title, f"{seconds:.1f}", len(ratios), close, span)


def _overstated(scenario: Scenario) -> Scenario:
    true = scenario.problem
    links = true.links if true.switched else [(u, v, STATED, k) for u, v, _, k in true.links]
    uploads, downloads = dict.fromkeys(true.uploads, STATED), dict.fromkeys(true.downloads, STATED)
    return replace(
        scenario, problem=replace(true, links=links, uploads=uploads, downloads=downloads)
    )


def _ratios(scenario: Scenario, measured: Network) -> list[float]:
    """A capacity that is missing from the measured network counts as 0."""
    names, plan = measured.names, scenario.plan.to_dict()
    found = {
        frozenset((names[x.u], names[x.v])): x.shared + max(x.forward, x.backward)
        for x in measured.links()
    }
    for side, limits in (("upload", measured.uploads), ("download", measured.downloads)):
        found |= {(names[node], side): limit for node, limit in limits.items()}
    true = {
        frozenset((x["from"], x["to"])): x["capacity"]
        for x in plan["distances"]
        if x["distance"] > LEAST_PRICE
    }
    for x in plan.get("limits", ()):
        if x["price"] > LEAST_PRICE:
            true[x["node"], x["side"]] = x["capacity"]
    unit = MBIT if measured.unit else 1
    return [found.get(what, 0) / unit / capacity for what, capacity in true.items()]
