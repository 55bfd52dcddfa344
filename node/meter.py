"""Measuring this process's `Usage`."""

import os
import time
from contextlib import suppress
from pathlib import Path

from braidcast.protocol.transfer.usage import Usage

SHORTEST_SECONDS = 0.15  # between two measurements
LONGEST_SECONDS = 1.5  # beyond which the process must have been held up, or idle

_THREADS = Path("/proc/self/task")


class Meter:
    """The busiest thread may be another one each time, so it is read often."""

    def __init__(self) -> None:
        self._usage, self._read_at = Usage(), time.monotonic()
        self._threads = _thread_milliseconds()

    def read(self, disk_seconds: float) -> Usage:
        """`disk_seconds` is the disk's sum so far."""
        now, last = time.monotonic(), self._usage
        if (seconds := now - self._read_at) < SHORTEST_SECONDS:
            return last
        before, self._threads, self._read_at = self._threads, _thread_milliseconds(), now
        spent = [max(0, total - before.get(thread, 0)) for thread, total in self._threads.items()]
        step = round(1000 * seconds)
        if not any(self._threads.values()) or seconds > LONGEST_SECONDS:
            self._usage = last._replace(unseen=last.unseen + step)
        else:
            self._usage = last._replace(
                busiest_thread=last.busiest_thread + min(step, max(spent)),
                all_threads=last.all_threads + sum(spent),
            )
        self._usage = self._usage._replace(clock=last.clock + step, disk=round(1000 * disk_seconds))
        return self._usage


def _thread_milliseconds() -> dict[str, int]:
    """For how long each thread has been running or ready to run. Only Linux tells."""
    found = {}
    with suppress(OSError):
        for thread in os.listdir(_THREADS):  # noqa: PTH208
            with suppress(OSError, ValueError):
                running, waiting, _ = (_THREADS / thread / "schedstat").read_bytes().split()
                found[thread] = (int(running) + int(waiting)) // 1_000_000
    return found
