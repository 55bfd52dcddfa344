"""How much to keep requested along one arc: enough for the round trip and one batch more.

It needs no estimate beforehand. While the window is what holds the arc back, the rate that it shows
makes the window larger, by twice or more each round trip.
"""

import math

MIN_BYTES, MAX_BYTES = 32 * 1024, 16 * 1024 * 1024
FADING = 0.7  # of the averages, with each answer
STEADY_FADING = 0.9
DRIFT = 2e-4  # the most by which two clocks are taken to run apart


class _FadingRate:
    """Bytes over seconds, of which the earlier ones count less and less."""

    def __init__(self) -> None:
        self._bytes = self._seconds = 0.0

    def add(self, size: int, start: float, end: float, fading: float) -> float:
        """Returns the rate with these bytes, which came between those times."""
        self._bytes = fading * self._bytes + size
        self._seconds = fading * self._seconds + end - start
        return self._bytes / max(self._seconds, 1e-6)


class RequestWindow:
    def __init__(self) -> None:
        self.size: float = MIN_BYTES
        self.batch_bytes: float = MIN_BYTES  # to request at a time
        self.used = 0
        self.rate = 0.0  # what the arc has delivered of late while it had work; 0 until it is known
        self.steady_rate = 0.0  # the same over more answers, which one burst does not sway
        self.delay = 0.0  # from a request to its response, of late
        self.rtt = math.inf  # the least such delay
        self._quickest = math.inf  # of a request's ways, with the difference between the clocks
        self._queued = 0.0  # behind this node's own uploads, of late
        self._answered_at = -math.inf
        self._recent, self._steady = _FadingRate(), _FadingRate()

    @property
    def has_room(self) -> bool:
        return self.used + self.batch_bytes / 2 < self.size

    def answered(
        self, asked: int, brought: int, asked_at: float, heard_at: float, now: float
    ) -> None:
        """`heard_at` is by the other end's clock. It shows how long the request queued."""
        drift = DRIFT * (now - self._answered_at)
        self._quickest = min(self._quickest + drift, heard_at - asked_at)
        self._queued = FADING * self._queued + (1 - FADING) * (heard_at - asked_at - self._quickest)
        delay, busy_since = now - asked_at, max(asked_at, self._answered_at)
        self.used, self._answered_at = self.used - asked, now
        self.rtt = min(self.rtt, delay)
        self.delay = FADING * self.delay + (1 - FADING) * delay if self.delay else delay
        if brought:
            fading = max(FADING, 1 - asked / self.size)  # so that it spans a round trip
            self.rate = self._recent.add(brought, busy_since, now, fading)
            self.steady_rate = self._steady.add(brought, busy_since, now, STEADY_FADING)

    def fit(self, batch_seconds: float, most_bytes: float) -> None:
        """Resize after a response. It grows by steps, since a first burst may outrun the line."""
        batch = min(self.rate * batch_seconds, 2 * self.batch_bytes, most_bytes)
        self.batch_bytes = max(MIN_BYTES, batch)
        wanted = self.batch_bytes + max(batch, 2 * self.rate * (self.rtt + self._queued))
        self.size = min(wanted, self.size + 2 * self.batch_bytes, MAX_BYTES)
