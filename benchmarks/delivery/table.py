"""Runs transfers as the options ask, and prints a row for each."""

import re
from argparse import Namespace
from collections.abc import Callable
from contextlib import AbstractContextManager
from statistics import median

from benchmarks.bed import Failed
from benchmarks.common import heading, row
from benchmarks.delivery.scenarios import Scenario
from benchmarks.delivery.testbed import Result, Testbed, testbed

COLUMNS = "network", "run", "MB", "seconds", "Mbit/s", "optimum", "part", "false alarms", "remarks"


class Table:
    def __init__(self, options: Namespace) -> None:
        self.options = options
        self.failures = 0

    def begin(self) -> None:
        heading(*COLUMNS)

    def megabits(self, scenario: Scenario, seconds: float) -> float:
        """Of a file that needs so long at the optimum, unless the user chose another time."""
        return scenario.plan.rate * (self.options.seconds or seconds)

    def wanted(self, scenario: Scenario, title: str) -> bool:
        return bool(re.search(self.options.rows, f"{scenario.title} {title}"))

    def testbed(
        self, scenario: Scenario, title: str, megabits: float, repeat: int
    ) -> AbstractContextManager[Testbed]:
        name = re.sub(r"\W+", "-", f"{scenario.title} {title} {repeat + 1}")
        logs = self.options.logs and self.options.logs.resolve() / name
        return testbed(scenario, megabits, self.options.mtu, logs)

    def add_peer(self, *arguments) -> None:
        if not self.options.no_peers:
            self.add(*arguments)

    def add(
        self, scenario: Scenario, title: str, run: Callable[[Testbed], Result], megabits: float
    ) -> None:
        """The figures are medians, with the range of the part. False alarms are summed."""
        if not self.wanted(scenario, title):
            return
        results, remarks = [], []
        for repeat in range(self.options.repeats):
            try:
                with self.testbed(scenario, title, megabits, repeat) as bed:
                    results.append(run(bed))
                remarks.append(results[-1].remark)
            except Failed as failure:
                self.failures += 1
                remarks.append(f"FAILED: {failure}")
        figures = _figures(results, megabits, scenario.plan.rate) if results else [""] * 5
        row(scenario.title, title, round(megabits / 8), *figures, " / ".join(filter(None, remarks)))


def _figures(results: list[Result], megabits: float, optimum: float) -> list[object]:
    seconds = median(result.seconds for result in results)
    optima = [result.optimum or optimum for result in results]
    parts = [megabits / result.seconds / best for result, best in zip(results, optima, strict=True)]
    part = f"{median(parts):.1%}"
    if len(parts) > 1:
        part += f" ({min(parts):.1%} to {max(parts):.1%})"
    alarms = "" if results[0].down is None else sum(result.down for result in results)
    bounds = [f"{median(optima):.1f}", part] if optimum < 1e4 else ["", ""]  # loopback has none
    return [f"{seconds:.1f}", f"{megabits / seconds:,.1f}", *bounds, alarms]
