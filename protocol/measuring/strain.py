"""Whether it is the machine, and not the network, that holds a node up."""

import math
from collections.abc import Callable
from typing import NamedTuple

LATE_SECONDS = 0.15
BUSY = 0.4  # of a core
CROWDED = 1.0  # seconds of waiting for a processor, for each second of running
FADING = 0.7  # from one look to the next


class ProcessorTime(NamedTuple):
    """In seconds, so far."""

    used: float = 0.0  # by the whole process
    ran: float = 0.0  # by the thread that runs the protocol
    waited: float = 0.0  # by that thread, while other work had the processors


class Strain:
    def __init__(self, clock: Callable[[], ProcessorTime]) -> None:
        self.is_busy = False  # the node's own work takes much of a processor
        self.is_late = False
        self._clock, self._last, self._at = clock, ProcessorTime(), -math.inf
        self._ran = self._waited = 0.0

    @property
    def is_crowded(self) -> bool:
        """Other work keeps the node waiting, so that its data comes and goes in fits."""
        return self._waited > CROWDED * self._ran

    def look(self, due: float, now: float) -> None:
        last, self._last = self._last, self._clock()
        self.is_busy = self._last.used - last.used > BUSY * (now - self._at)
        self.is_late, self._at = now > due + LATE_SECONDS, now
        if not self.is_late:  # or the last look was in an earlier transfer
            self._ran = FADING * self._ran + self._last.ran - last.ran
            self._waited = FADING * self._waited + self._last.waited - last.waited
