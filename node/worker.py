"""A thread for a disk, so that a slow one never silences its node."""

import asyncio
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from braidcast.node.meter import Meter
from braidcast.protocol.transfer.usage import Usage

T = TypeVar("T")

CLOSING_SECONDS = 2.0


def _raise(error: Exception) -> None:
    raise error


class Worker:
    """A thread that does jobs in order. No exit waits for it, since a disk may hang."""

    def __init__(self, on_error: Callable[[Exception], None] = _raise) -> None:
        self._on_error, self._loop = on_error, asyncio.get_running_loop()
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Callable[[Any], None]] | None]
        self._jobs = queue.SimpleQueue()
        self.after_job: Callable[[], None] = lambda: None  # follows each `then`
        self._began_at: float | None = None
        self._meter, self._worked_seconds = Meter(), 0.0
        self._closing = False
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def busy_seconds(self) -> float:
        """How long the present job has taken so far."""
        began_at = self._began_at
        return 0.0 if began_at is None else time.monotonic() - began_at

    def usage(self) -> Usage:
        """That of this process, with these jobs as its disk's."""
        return self._meter.read(self._worked_seconds + self.busy_seconds)

    def submit(self, job: Callable[[], T], then: Callable[[T], None] = lambda _: None) -> None:
        """`then` runs in the event loop."""
        self._jobs.put((job, then))

    def close(self, *last_jobs: Callable[[], None]) -> None:
        """Skip what is queued, and wait a moment for these last jobs."""
        self._last_jobs, self._closing = last_jobs, True
        self._jobs.put(None)
        self._thread.join(CLOSING_SECONDS)

    def _work(self) -> None:
        while (entry := self._jobs.get()) and not self._closing:
            job, then = entry
            self._began_at = time.monotonic()
            try:
                outcome = job()
            except Exception as error:
                then, outcome = self._on_error, error
            seconds, self._began_at = self.busy_seconds, None
            self._worked_seconds += seconds
            with suppress(RuntimeError):  # the loop has ended meanwhile
                self._loop.call_soon_threadsafe(self._conclude, then, outcome)
            del entry, job, then, outcome  # or an idle thread would keep a transfer's memory
        for job in self._last_jobs:
            job()

    def _conclude(self, then: Callable[[T], None], outcome: T) -> None:
        if not self._closing:
            then(outcome)
            self.after_job()
