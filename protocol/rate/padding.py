"""Filling some of a node's arcs with padding, to see what they carry. Only `measure` does so."""

from collections.abc import Callable

from braidcast.protocol.rate.bucket import payload_part
from braidcast.protocol.rate.controller import Controllers

SMALLEST, LARGEST = 4 * 1024, 512 * 1024  # bytes of padding in a message
QUEUE_SECONDS = 0.1  # of padding, besides the round trips, at the rate seen so far
LEAST_TRIPS = 14  # since TCP starts slowly
WARM_UP = 0.35  # the part of the time that is not counted
STEP_SECONDS = 0.005


class Filling:
    def __init__(
        self, controllers: Controllers, padding: Callable[[int], bytes], seconds: float, now: float
    ) -> None:
        """The controllers keep it to what is stated."""
        self.rates: dict[str, float] | None = None  # on the wire, once it is over
        self._controllers, self._padding = controllers, padding
        longest = max((arc.rtt for arc in controllers.arcs.values()), default=0.0)
        self._began_at, self._seconds = now, max(seconds, LEAST_TRIPS * longest)
        self._first = self._counted = self._delivered()
        self._counted_from = now

    def flush(self, now: float) -> float:
        elapsed = now - self._began_at
        arcs, upload = self._controllers.arcs, self._controllers.upload
        if elapsed < WARM_UP * self._seconds:
            self._counted, self._counted_from = self._delivered(), now
        elif elapsed >= self._seconds:
            sizes = {n: size - self._counted[n] for n, size in self._delivered().items()}
            seconds = now - self._counted_from
            self.rates = {n: x / seconds / payload_part(arcs[n].mss) for n, x in sizes.items() if x}
            return now
        for neighbour, arc in sorted(arcs.items(), key=lambda item: item[1].bucket.free_at):
            waiting, delivered, *_ = arc.carried()
            rate = (delivered - self._first[neighbour]) / max(elapsed, STEP_SECONDS)
            most = 4 * SMALLEST + rate * (QUEUE_SECONDS + 4 * arc.rtt)
            size = int(min(most / 4, LARGEST))
            while waiting < most and now >= max(arc.bucket.free_at, upload.free_at):
                if not self._controllers.send(neighbour, [self._padding(size)], now):
                    break
                waiting += size
        return now + STEP_SECONDS

    def _delivered(self) -> dict[str, int]:
        return {n: arc.carried().delivered for n, arc in self._controllers.arcs.items()}
