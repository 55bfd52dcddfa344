"""How much to keep asked for along one arc: enough for the round trip and a short queue.

It needs no estimate of the capacity. The window doubles each round trip while answers come about
as promptly as the promptest did, and shrinks once they queue.
"""

import math

QUEUE_SECONDS = 0.1
MIN_BYTES, MAX_BYTES = 32 * 1024, 8 * 1024 * 1024
FADING = 0.8  # of the averages, with each answer


class Window:
    def __init__(self) -> None:
        self.size: float = MIN_BYTES
        self.used = 0
        self.delay = 0.0  # from a question to its answer, of late
        self._rtt = math.inf  # the least such delay
        self._answered_at = -math.inf
        self._bytes = self._seconds = 0.0

    @property
    def rate(self) -> float:
        """What the arc has delivered of late while it had work; 0 until that is known."""
        return self._bytes / self._seconds if self._seconds else 0.0

    def answered(self, asked: int, brought: int, asked_at: float, now: float) -> None:
        delay, was_full = now - asked_at, 2 * self.used > self.size
        self.used -= asked
        self._rtt = min(self._rtt, delay)
        self.delay = FADING * self.delay + (1 - FADING) * delay if self.delay else delay
        if delay > 1.5 * self._rtt + QUEUE_SECONDS:
            self.size = max(MIN_BYTES, self.size - asked / 2)
        elif was_full and brought:
            self.size = min(MAX_BYTES, self.size + asked)
        if brought >= MIN_BYTES:  # a smaller answer shows the round trip, and not the rate
            self._bytes = FADING * self._bytes + brought
            self._seconds = FADING * self._seconds + now - max(asked_at, self._answered_at)
        self._answered_at = now
