"""The one timer of a state machine that names its next deadline."""

import asyncio
import math
import time
from collections.abc import Callable

GRAIN_SECONDS = 0.001  # timers count whole milliseconds, and an early one finds nothing to do


class Alarm:
    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring, self._loop = ring, asyncio.get_running_loop()
        self._timer: asyncio.Handle | None = None
        self._due = math.inf

    def set(self, deadline: float) -> None:
        """The deadline is by `time.monotonic`. An earlier one stands."""
        if deadline < self._due:
            self.cancel()
            self._due, wait = deadline, deadline - time.monotonic()
            if wait > 0:
                self._timer = self._loop.call_later(wait + GRAIN_SECONDS, self._go_off)
            else:
                self._timer = self._loop.call_soon(self._go_off)

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._due = None, math.inf

    def close(self) -> None:
        """It never rings again, whatever is set later."""
        self.cancel()
        self._due = -math.inf

    def _go_off(self) -> None:
        self._timer, self._due = None, math.inf
        self._ring()
