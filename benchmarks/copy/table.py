"""Runs tools as the options ask, and prints their rows."""

import re
from argparse import Namespace
from collections.abc import Callable
from contextlib import AbstractContextManager
from math import inf
from pathlib import Path
from statistics import median
from typing import TypeVar

from benchmarks.bed import Failed, require_room
from benchmarks.common import MBIT, heading, row, write_random
from benchmarks.copy.installs import Installs
from benchmarks.copy.meter import Result
from benchmarks.copy.networks import Network
from benchmarks.copy.testbed import Testbed, testbed
from benchmarks.copy.tools import best_rate

COLUMNS = "run", "MB", "seconds", "part", "processor s/GB", "MB sent", "sent / needed", "remarks"
LONGEST_SECONDS, LONGEST_FACTOR = 90, 5  # a rival that needs longer than either gets a shorter file
NOTABLE_STEAL = 0.02
T = TypeVar("T")


class Table:
    def __init__(self, options: Namespace, folder: Path) -> None:
        self.options, self.folder, self._file = options, folder, folder / "file"
        self.installs = Installs(folder, options.braidcast)
        self._part = ""
        self.failures = 0

    def begin(self, part: str, title: str) -> None:
        self._part = part
        print(f"\n{part}: {title}")
        heading(*COLUMNS)

    def tools(self, *usual: str, only: bool = False) -> list[str]:
        """Those that the user chose, of which a part may allow `only` its usual ones."""
        return [tool for tool in self.options.tools or usual if tool in usual or not only]

    def size(self, rate: float, seconds: float) -> int:
        """Of a file that needs so long at this rate, unless the user chose another time."""
        return int(rate * MBIT / 8 * (self.options.seconds or seconds))

    def fitted(self, tool: str, network: Network, rate: float, seconds: float) -> tuple[int, str]:
        """As `size`, but shorter for a rival that would take minutes; and a remark if so."""
        seconds, best = self.options.seconds or seconds, best_rate(tool, network)
        if best < network.limit and rate / best > min(LONGEST_SECONDS / seconds, LONGEST_FACTOR):
            return self.size(best, seconds), f"a shorter file, {best / rate:.0%} of the others'"
        return self.size(rate, seconds), ""

    def repeat(
        self, title: str, network: Network, size: int, run: Callable[[Testbed], T]
    ) -> list[T]:
        """The results of the runs that delivered the file's bytes. Each other run gets a row."""
        results = []
        for repeat in range(self.options.repeats):
            try:
                with self._testbed(f"{title} {repeat + 1}", network, size) as bed:
                    result = run(bed)
                    bed.check()
                results.append(result)
            except Failed as failure:
                self.fail(title, size, failure)
        return results

    def fail(self, title: str, size: int, failure: Failed) -> None:
        self.failures += 1
        row(title, round(size / 1e6), *[""] * 5, f"FAILED: {failure}")

    def show(
        self,
        title: str,
        results: list[Result],
        size: int,
        copies: float,
        limit: float,
        *remarks: str,
    ) -> None:
        """The figures are medians. `copies` is how many times the file had to cross a hop."""
        if not results:
            return
        times = [result.seconds for result in results]
        seconds, needed = median(times), size * copies
        spread = f" ({min(times):.2f} to {max(times):.2f})" if len(times) > 1 else ""
        part = f"{8 * size / MBIT / seconds / limit:.1%}" if needed and limit < inf else ""
        busy = f"{median(result.busy for result in results) / needed * 1e9:.1f}" if needed else ""
        sent = median(result.sent for result in results)
        if entered := median(result.entered for result in results):
            remarks += (f"{entered / size:.3f} copies enter the far site",)
        if (stolen := max(result.stolen for result in results)) > NOTABLE_STEAL:
            remarks += (f"steal time {stolen:.0%}",)
        wire = f"{sent / 1e6:,.2f}", f"{sent / needed:.3f}" if needed else ""
        figures = round(size / 1e6), f"{seconds:.2f}{spread}", part, busy, *wire
        row(title, *figures, "; ".join(filter(None, remarks)))

    def _testbed(self, title: str, network: Network, size: int) -> AbstractContextManager[Testbed]:
        if not self._file.exists() or self._file.stat().st_size != size:
            self._file.unlink(missing_ok=True)
            require_room(self._file.parent, size)
            write_random(self._file, size)
        name = re.sub(r"\W+", "-", f"{self._part} {title}")
        logs = self.options.logs and self.options.logs.resolve() / name
        return testbed(network, self._file, self.installs, logs)
