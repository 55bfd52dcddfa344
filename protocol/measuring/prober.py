"""Filling some of a node's arcs with padding for a moment, to see what they carry.

Data goes first. Padding takes only what a ceiling leaves, and each arc has only so much of it on
the way: a window that doubles every round trip while receipts come promptly, and shrinks once they
queue. So a probe fills an arc of any speed, and never holds data up for long. The arcs also have a
window in common, which gives way first, so that those behind one bottleneck get equal parts of it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from braidcast.protocol.delivery.pacing import FASTEST, Pace, cost, payload_part
from braidcast.protocol.delivery.ports import Connections
from braidcast.protocol.measuring.messages import CODEC, Padding, Receipt

SMALLEST, LARGEST = 4 * 1024, 512 * 1024  # bytes of padding in a message
FIRST_WINDOW, LAST_WINDOW = 16 * 1024, 64 * 1024 * 1024
COMMON_QUEUE_SECONDS, OWN_QUEUE_SECONDS = 0.08, 0.25  # the waits at which the windows shrink
ON_THE_WAY = 4  # messages, at the least; more would cost more and show no more
BURST_SECONDS = 0.1
WARM_UP = 0.35  # the part of a probe that is not counted
OPENING_SECONDS = 3.0  # and 8 round trips: the wait for a first receipt
RETRY_SECONDS = 0.01  # before trying a full connection again


@dataclass(slots=True)
class _Lane:
    ceiling: Pace
    window: float = FIRST_WINDOW
    on_the_way: int = 0
    first: Receipt | None = None
    last: Receipt | None = None


class Probe:
    def __init__(
        self,
        connections: Connections,
        ceilings: Mapping[str, float],
        total_ceiling: float,
        seconds: float,
        now: float,
    ) -> None:
        """The ceilings, one for each neighbour and one for all, bound data and padding together."""
        self._connections, self._seconds, self._began_at = connections, seconds, now
        self._lanes = {n: _Lane(Pace(rate, BURST_SECONDS, now)) for n, rate in ceilings.items()}
        self._ceiling = Pace(total_ceiling, BURST_SECONDS, now)
        self._window: float = FIRST_WINDOW
        self._answered = False
        longest = max(map(connections.round_trip, ceilings), default=0.0)
        self.ends_at = now + OPENING_SECONDS + 8 * longest  # the first receipt starts its clock

    def charge(self, neighbour: str | None, size: int, now: float, *, sent: bool = True) -> None:
        """Count what was sent, or what came back over a shared link, against the ceilings."""
        if neighbour is not None and (lane := self._lanes.get(neighbour)):
            lane.ceiling.spend(size, now)
        if sent:
            self._ceiling.spend(size, now)

    def pace(self, neighbour: str) -> float:
        """For the connection, in bytes of messages a second."""
        lane, segment = self._lanes.get(neighbour), self._connections.segment_bytes(neighbour)
        return min(lane.ceiling.rate, self._ceiling.rate) * payload_part(segment) if lane else 0.0

    def hear(self, neighbour: str, receipt: Receipt, now: float) -> None:
        lane = self._lanes.get(neighbour)
        if lane is None or receipt.sent_at < self._began_at:
            return
        if not self._answered:
            self._answered, self.ends_at = True, now + self._seconds
        waited = now - receipt.sent_at - self._connections.round_trip(neighbour)
        used, part = lane.on_the_way, receipt.size / len(self._lanes)
        lane.on_the_way -= receipt.size
        lane.window = _adjusted(lane.window, used, receipt.size, late=waited > OWN_QUEUE_SECONDS)
        self._window = _adjusted(self._window, used, part, late=waited > COMMON_QUEUE_SECONDS)
        lane.last = receipt
        if lane.first is None or now < self.ends_at - (1 - WARM_UP) * self._seconds:
            lane.first = receipt

    def flush(self, now: float) -> float:
        """Send what may go. Returns when to come back."""
        deadline, pieces = self.ends_at, max(1.5, ON_THE_WAY / max(1, len(self._lanes)))
        for neighbour, lane in sorted(self._lanes.items(), key=lambda item: item[1].on_the_way):
            window = min(lane.window, self._window)
            while lane.on_the_way < window:
                if (due := max(lane.ceiling.free_at, self._ceiling.free_at)) > now:
                    deadline = min(deadline, due)
                    break
                most = min(lane.ceiling.rate, self._ceiling.rate) * BURST_SECONDS / 2
                size = int(max(SMALLEST, min(window / pieces, most, LARGEST)))
                data = CODEC.encode(Padding(now), bytes(size))
                if not self._connections.send_data(neighbour, data, self.pace(neighbour)):
                    deadline = min(deadline, now + RETRY_SECONDS)
                    break
                lane.on_the_way += size
                segment = self._connections.segment_bytes(neighbour)
                self.charge(neighbour, cost(len(data), segment), now)
        return deadline

    def rates(self) -> dict[str, float]:
        """Of all that arrived, data included. An arc that told too little is left out."""
        # Arcs that fight for one line take turns, so none may be judged by its best moment.
        fighting = len(self._lanes) > 1 and self._ceiling.rate >= FASTEST
        rates, least = {}, 0.9 * (1 - WARM_UP) * self._seconds * fighting
        for neighbour, lane in self._lanes.items():
            first, last = lane.first, lane.last
            if first and last and last.arrived_at - first.arrived_at > self._seconds / 5:
                rate = (last.total - first.total) / max(last.arrived_at - first.arrived_at, least)
                if 0 < rate < math.inf:
                    rates[neighbour] = rate
        return rates


def _adjusted(window: float, used: int, acknowledged: float, *, late: bool) -> float:
    if late:
        return max(SMALLEST, window - acknowledged / 3)
    return min(LAST_WINDOW, window + acknowledged) if used >= window / 2 else window
