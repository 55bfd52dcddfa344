"""When a node may send: each arc within its allowance, and all of them within the node's upload.

Capacities count everything on the wire, so a message is charged for the TCP/IP headers of its
segments, and for the acknowledgements that those bring back.
"""

import math
from collections import Counter, deque
from collections.abc import Sequence
from typing import NamedTuple

from braidcast.protocol.rate.bucket import TokenBucket, on_the_wire, payload_part
from braidcast.protocol.rate.ports import Carried, Connections

FASTEST = 1e10  # a rate that nothing bounds is taken to be this
# The system spreads the bucket's bursts out. To catch up after a busy moment it may go a little
# faster, but less so on a long line, where a queue that overflows costs much.
PACE_HEADROOM, HEADROOM_SECONDS = 0.1, 0.01
# A line that loses a segment is instead paced one segment a second under its rate, until its queue
# has drained. Planning waits for the slowest link, so meanwhile each further loss adds another.
MOST_DRAINED = 6.0  # segments a second
DRAINED_PART, DRAINED_PART_WHILE_PLANNING = 0.04, 0.2  # of the rate, at most
FADING = 0.9  # of those segments, with each reading that shows no loss
SLOWEST_PACE = 1000.0  # at less, one segment would hold a connection up long after a replan
BACKLOG_SECONDS, MAX_BACKLOG_BYTES = 0.25, 16 * 1024 * 1024  # beyond two round trips
READING_SECONDS, READING_TRIPS = 1.0, 8  # the least time over which a rate is taken

Parts = Sequence[bytes | memoryview]  # of one message


class Reading(NamedTuple):
    rate: float  # that an arc has delivered of late, on the wire
    is_full: bool  # that is all that it can carry
    lag_seconds: float  # of its load, which it has fallen behind since its backlog began
    stuck_seconds: float  # for which data has waited, and none was delivered


class Controller:
    """The rate control of one arc."""

    def __init__(self, connections: Connections, neighbour: str, now: float) -> None:
        self.bucket = TokenBucket(FASTEST, now)
        self.load = 0.0  # what the plan needs of it
        self._is_planning = False
        self._retransmits, self._drained = 0, 0.0
        self._trial_pace: float | None = None
        self.overhead = 0  # bytes of control messages on its link, so far
        self._connections, self._neighbour = connections, neighbour
        self._samples: deque[tuple[float, float, float]] = deque()
        self._delivered, self._delivered_at = 0, now
        self._waiting = math.inf  # at most: TCP is asked only when that could be too much
        self._pushed_back_at = -math.inf
        self._stuck_seconds = 0.0
        self._backlog: tuple[float, float] | None = None  # when it began, and the bytes by then

    @property
    def rtt(self) -> float:
        return self._connections.rtt(self._neighbour)

    @property
    def mss(self) -> int:
        return self._connections.mss(self._neighbour)

    def carried(self) -> Carried:
        carried = self._connections.carried(self._neighbour)
        self._waiting = carried.waiting
        return carried

    def follow(self, rate: float, load: float, now: float, *, is_planning: bool) -> None:
        self._is_planning, self._trial_pace = is_planning, None
        self.bucket.set_rate(min(rate, FASTEST), now)
        self.load, self._backlog = min(load, FASTEST), None
        self._pace()

    def try_pace(self, rate: float | None) -> None:
        """Have the system send at this rate for a trial, or with None at the usual one again."""
        self._trial_pace = rate
        self._pace()

    def _usual_pace(self) -> float:
        rate, drained = self.bucket.rate, self._drained * self.mss
        if self._is_planning:
            return rate - min(drained, DRAINED_PART_WHILE_PLANNING * rate)
        if drained:
            return rate - min(drained, self.mss, DRAINED_PART * rate)
        return rate * (1 + min(PACE_HEADROOM, HEADROOM_SECONDS / (self.rtt or 1e-6)))

    def _note_losses(self, retransmits: int) -> None:
        if retransmits > self._retransmits:
            self._drained = min(self._drained + 1, MOST_DRAINED)
        else:
            self._drained *= FADING
        self._retransmits = retransmits
        if self._drained:
            self._pace()

    def _pace(self) -> None:
        payload = (self._trial_pace or self._usual_pace()) * payload_part(self.mss)
        self._connections.pace(self._neighbour, max(SLOWEST_PACE, payload))

    def send(self, parts: Parts, size: int, now: float, *, is_header: bool) -> bool:
        """Returns False under back-pressure, which spares a mere header. Await the bucket first."""
        most = min(self.bucket.rate * (BACKLOG_SECONDS + 2 * self.rtt), MAX_BACKLOG_BYTES)
        is_backed_up = not is_header and self._waiting > most and self.carried().waiting > most
        if is_backed_up or not self._connections.send_data(self._neighbour, *parts):
            self._pushed_back_at = now
            return False
        self._waiting += size
        self.bucket.spend(sum(on_the_wire(size, self.mss)), now)
        return True

    def read(self, now: float) -> Reading:
        """An arc is full once data has been backed up for two readings' time: TCP starts slowly."""
        samples, (waiting, delivered, busy_seconds, retransmits) = self._samples, self.carried()
        self._note_losses(retransmits)
        size = delivered / payload_part(self.mss) + self.overhead
        last_at, _, was_busy_seconds = samples[-1] if samples else (now, size, busy_seconds)
        was_busy = busy_seconds - was_busy_seconds > 0.9 * (now - last_at)
        if not (was_busy and self._pushed_back_at >= last_at and self._backlog):
            self._backlog = now, size
        if waiting and delivered == self._delivered:
            # Time in which the head does not read is left out: the line is not at fault then.
            self._stuck_seconds += min(busy_seconds - was_busy_seconds, READING_SECONDS)
        else:
            self._stuck_seconds = 0.0
        if delivered > self._delivered:
            self._delivered, self._delivered_at = delivered, now
        samples.append((now, size, busy_seconds))
        seconds = max(READING_SECONDS, READING_TRIPS * self.rtt)
        while len(samples) > 2 and samples[1][0] <= now - seconds:
            samples.popleft()
        first_at, first_size, _ = samples[0]
        rate = (size - first_size) / max(now - first_at, seconds)
        backlog_seconds, since = now - self._backlog[0], size - self._backlog[1]
        if backlog_seconds < 2 * seconds or self._delivered_at <= first_at:
            return Reading(rate, False, 0.0, self._stuck_seconds)
        lag_seconds = backlog_seconds - since / min(self.load, self._usual_pace())
        return Reading(max(rate, since / backlog_seconds), True, lag_seconds, self._stuck_seconds)


class Controllers:
    """The controllers of all of a node's arcs that may carry anything, and of its upload."""

    def __init__(self, connections: Connections) -> None:
        self.arcs: dict[str, Controller] = {}
        self.upload = TokenBucket(math.inf, 0.0)
        self.overhead = 0  # bytes of the upload that were not data, so far
        self.arrived: Counter[str] = Counter()  # bytes of data from each neighbour, so far
        self._connections = connections

    def follow(
        self,
        arcs: dict[str, tuple[float, float]],
        upload: float,
        now: float,
        *,
        is_planning: bool = False,
    ) -> None:
        """`arcs` has the rate that each may use, and its load."""
        self.arcs = {n: self.arcs.get(n) or Controller(self._connections, n, now) for n in arcs}
        for neighbour, (rate, load) in arcs.items():
            self.arcs[neighbour].follow(rate, load, now, is_planning=is_planning)
        self.upload.set_rate(upload or math.inf, now)

    def send(self, neighbour: str, parts: Parts, now: float, *, is_header: bool = False) -> bool:
        size = sum(map(len, parts))
        if (arc := self.arcs.get(neighbour)) and arc.send(parts, size, now, is_header=is_header):
            self.upload.spend(on_the_wire(size, arc.mss)[0], now)
            return True
        return False

    def note_other(self, neighbour: str, size: int, *, sent: bool, is_data: bool = False) -> None:
        """A control message counts against its link. Data that comes in has been counted there."""
        there, back = on_the_wire(size, self._connections.mss(neighbour))
        if is_data:
            self.arrived[neighbour] += there + back
        elif arc := self.arcs.get(neighbour):
            arc.bucket.yield_to(there + back)
            arc.overhead += there + back
        self.upload.yield_to(there if sent else back)
        self.overhead += there if sent else back
