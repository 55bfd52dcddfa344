"""What a coded hop costs at high rates, on lines that the kernel shapes."""

from statistics import median

from benchmarks.bed import Failed
from benchmarks.copy import networks
from benchmarks.copy.meter import Result, metered
from benchmarks.copy.tools import chain
from benchmarks.delivery import scenarios
from benchmarks.delivery.scenarios import Scenario
from benchmarks.delivery.table import Table

RATES = 400, 1000  # Mbit/s
HOPS = 4.5  # each of the nine arcs carries half of the file
CHAIN_HOPS = 4


def butterfly(table: Table) -> None:
    """the butterfly at 400 Mbit/s and 1 Gbit/s without root, beside a chain of ssh and tee"""
    rows = table.metered
    rows.begin("butterfly", "the whole machine's processor seconds, for each GB and hop")
    for rate in RATES:
        scenario, size = scenarios.butterfly(rate), rows.size(rate, 16)
        if not table.wanted(scenario, "send"):
            continue
        sent, chained, remark = _send(table, scenario, size), [], ""
        title = f"chain of {CHAIN_HOPS} at {rate} Mbit/s"
        if not table.options.no_peers:
            chained = rows.repeat(title, networks.equal(CHAIN_HOPS, rate), size, chain)
        if sent and chained:
            ratio = _busy(sent) / HOPS / (_busy(chained) / CHAIN_HOPS)
            remark = f"{ratio:.0%} of the chain's processor time"
        rows.show(f"{scenario.title}, send", sent, size, HOPS, rate, remark)
        rows.show(title, chained, size, CHAIN_HOPS, rate)
    table.failures += rows.failures


def _send(table: Table, scenario: Scenario, size: int) -> list[Result]:
    results = []
    for repeat in range(table.options.repeats):
        try:
            with table.testbed(scenario, "send", 8 * size / 1e6, repeat) as bed:
                bed.planned()
                with metered(bed) as result:
                    bed.braidcast("send", bed.operator, bed.file)
                bed.check()
            results.append(result)
        except Failed as failure:
            table.metered.fail(f"{scenario.title}, send", size, failure)
    return results


def _busy(results: list[Result]) -> float:
    return median(result.busy for result in results)
