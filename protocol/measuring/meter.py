"""Watching one arc from its head.

While a sender is paced, the rate at which bytes arrive is only a floor. While they queue, it is the
arc's capacity. A message has queued if it would have come before the last one did, had it been as
quick as the quickest. That needs no agreement between the two clocks.
"""

import math

QUEUE_SECONDS = 0.2  # more than a burst of the sender's can cause
QUEUE_MESSAGES = 6  # or this many, since a connection holds only a few
STRETCH_SECONDS = 8.0  # the longest, after which an arc that keeps up starts afresh
DRIFT = 2e-4  # the most by which two clocks are taken to run apart


class Meter:
    def __init__(self) -> None:
        self.total = 0  # bytes on the wire
        self._quickest = math.inf  # delay, with the difference between the clocks
        self._arrived_at = -math.inf
        self._stretch: tuple[float, int] | None = None  # when queueing began, and the total then
        self._messages = 0  # in that stretch

    def note(self, sent_at: float, size: int, planned: float, now: float) -> None:
        """`planned` is the arc's load, in bytes a second."""
        self._quickest = min(self._quickest + DRIFT * (now - self._arrived_at), now - sent_at)
        waited = self._arrived_at - (sent_at + self._quickest)
        self.total, self._arrived_at = self.total + size, now
        self._messages += 1
        if not planned or waited < min(QUEUE_SECONDS, QUEUE_MESSAGES * size / planned):
            self._stretch = None
        elif self._stretch is None:
            self._stretch, self._messages = (now, self.total), 0

    @property
    def is_queued(self) -> bool:
        return self._stretch is not None

    def forget(self) -> None:
        self._stretch = None

    def queued_rate(self, least_seconds: float) -> float | None:
        """The rate of arrival, if data has queued for at least so long."""
        if self._stretch is None or self._messages < 3:
            return None
        seconds = self._arrived_at - self._stretch[0]
        return (self.total - self._stretch[1]) / seconds if seconds >= least_seconds else None

    def falls_short(self, planned: float, least_seconds: float, behind_seconds: float) -> bool:
        """Whether it has, and the arc has fallen so far behind its plan meanwhile."""
        rate = self.queued_rate(least_seconds)
        if rate is None or self._stretch is None:
            return False
        seconds = self._arrived_at - self._stretch[0]
        behind = seconds * (1 - rate / planned) > behind_seconds
        if not behind and seconds > max(STRETCH_SECONDS, 2 * least_seconds):
            self.forget()
        return behind
