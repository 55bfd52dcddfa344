"""Runs transfers as the options ask, and prints a row for each."""

import re
from argparse import Namespace
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import cached_property
from pathlib import Path
from statistics import median

from benchmarks.bed import Failed
from benchmarks.common import heading, row
from benchmarks.copy import user
from benchmarks.copy.table import Table as MeteredTable
from benchmarks.delivery.scenarios import Scenario
from benchmarks.delivery.testbed import Result, Testbed, testbed

COLUMNS = "network", "run", "MB", "seconds", "Mbit/s", "optimum", "part", "false alarms", "remarks"


class Table:
    def __init__(self, options: Namespace, stack: ExitStack) -> None:
        self.options, self._stack = options, stack
        self.failures = 0

    @cached_property
    def metered(self) -> MeteredTable:
        """For rows with processor time. It also has the installs."""
        return MeteredTable(self.options, self._folder)

    @cached_property
    def _folder(self) -> Path:
        return self._stack.enter_context(user.scratch(self.options.folder))

    def begin(self) -> None:
        heading(*COLUMNS)

    def megabits(self, scenario: Scenario, seconds: float) -> float:
        """Of a file that needs so long at the optimum, unless the user chose another time."""
        return scenario.plan.rate * (self.options.seconds or seconds)

    def wanted(self, scenario: Scenario, title: str) -> bool:
        return bool(re.search(self.options.rows, f"{scenario.title} {title}"))

    def testbed(
        self, scenario: Scenario, title: str, megabits: float, repeat: int, peer: bool = False
    ) -> AbstractContextManager[Testbed]:
        name = re.sub(r"\W+", "-", f"{scenario.title} {title} {repeat + 1}")
        logs = self.options.logs and self.options.logs.resolve() / name
        no_root = scenario.no_root or self.options.no_root or self.options.braidcast
        installed = self.metered.installs.braidcast if no_root and not peer else None
        return testbed(scenario, megabits, self.options.mtu, logs, self._folder, installed)

    def add_peer(self, *arguments) -> None:
        if not self.options.no_peers:
            self.add(*arguments, peer=True)

    def add(
        self,
        scenario: Scenario,
        title: str,
        run: Callable[[Testbed], Result],
        megabits: float,
        peer: bool = False,
    ) -> None:
        """The figures are medians, with the range of the part. False alarms are summed."""
        if not self.wanted(scenario, title):
            return
        results, remarks = [], []
        for repeat in range(self.options.repeats):
            try:
                with self.testbed(scenario, title, megabits, repeat, peer) as bed:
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
