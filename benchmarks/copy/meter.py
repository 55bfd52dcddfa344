"""What a run costs: time, processors, bytes on the wire, and memory."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from benchmarks.common import peak_megabytes
from benchmarks.copy.testbed import Testbed


@dataclass
class Result:
    seconds: float = 0.0
    busy: float = 0.0  # processor seconds of the whole machine
    stolen: float = 0.0  # the part of the processors' time that a hypervisor kept
    sent: int = 0  # by all hosts
    entered: int = 0  # the far site
    finished: dict[str, float] = field(default_factory=dict)  # each receiver's seconds, as observed
    reported: dict[str, float] = field(default_factory=dict)  # and as the tool itself gives them


@contextmanager
def metered(bed: Testbed) -> Iterator[Result]:
    """Measures the block, and fills in the result after it.

    A receiver has finished when its file last changed, in bytes, name or times.
    """
    os.sync()
    _bring_into_memory(bed.file)
    result, sent, entered = Result(), bed.sent(), bed.entered()
    (busy, stolen), date, started = _processors(), time.time(), time.monotonic()
    yield result
    result.seconds = time.monotonic() - started
    now_busy, now_stolen = _processors()
    result.busy = now_busy - busy
    result.stolen = (now_stolen - stolen) / result.seconds / psutil.cpu_count()
    result.sent, result.entered = bed.sent() - sent, bed.entered() - entered
    for node in bed.receivers:
        if (copy := bed.inbox(node) / bed.file.name).exists():
            result.finished[node] = copy.stat().st_ctime - date


class Peaks:
    """Call it often: it notes the most memory that any one process on each host has held, in MB."""

    def __init__(self, bed: Testbed) -> None:
        self._network = bed.network
        self.megabytes = dict.fromkeys(bed.layout.names, 0.0)

    def __call__(self) -> None:
        for host, most in self.megabytes.items():
            self.megabytes[host] = max([most, *map(peak_megabytes, self._network.processes(host))])


class Threads:
    """Call it often: it notes the processor seconds of each thread on the hosts."""

    def __init__(self, bed: Testbed) -> None:
        self._bed, self._seconds, self._due = bed, {}, 0.0

    def __call__(self) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + 0.2
        for host in self._bed.layout.names:
            for pid in self._bed.network.processes(host):
                with suppress(psutil.Error):
                    for thread in psutil.Process(pid).threads():
                        self._seconds[pid, thread.id] = thread.user_time + thread.system_time

    def busiest(self, *, main: bool) -> float:
        """Of the processes' first threads, which run the event loops, or of the others."""
        return max(s for (pid, thread), s in self._seconds.items() if (pid == thread) == main)


def _bring_into_memory(path: Path) -> None:
    """All hosts share one disk here, so the source's reads would take from their writes."""
    if path.is_file():
        with path.open("rb", buffering=0) as file:
            while file.read(2**20):
                pass


def _processors() -> tuple[float, float]:
    """Busy and stolen seconds, from /proc/stat."""
    times = psutil.cpu_times()
    return times.user + times.nice + times.system + times.irq + times.softirq, times.steal
