"""The simulator's links and hosts' lines: each has a rate, and what exceeds it waits in a queue."""

import math
from collections import deque
from dataclasses import dataclass

from braidcast.network.model import Network
from braidcast.network.units import bits_per_unit
from braidcast.protocol.rate.bucket import MSS, on_the_wire
from braidcast.protocol.rate.ports import Carried
from braidcast.protocol.terms import Limits


@dataclass(slots=True)
class Bottleneck:
    capacity: float  # in the network's unit
    busy_until: float = 0.0
    carried: float = 0.0  # bytes


class DataLane:
    """One arc's connection for data, as TCP tells of it."""

    def __init__(self) -> None:
        self.pace = math.inf
        self._left_at = self._paced_until = self._acknowledged_at = 0.0
        self._unacknowledged: deque[tuple[float, float, int]] = deque()  # from, until, and bytes
        self._given = self._delivered = 0
        self._busy_seconds = 0.0

    def send(self, size: int, through_at: float, rtt: float, now: float) -> float:
        """The lines would let it through by then. Returns when its last byte has left."""
        self._paced_until = max(now, self._paced_until) + size / self.pace
        self._left_at = max(through_at, self._paced_until, self._left_at)
        since, self._acknowledged_at = max(now, self._acknowledged_at), self._left_at + rtt
        self._unacknowledged.append((since, self._acknowledged_at, size))
        self._given += size
        return self._left_at

    def carried(self, now: float) -> Carried:
        waiting = self._unacknowledged
        while waiting and waiting[0][1] <= now:
            since, until, size = waiting.popleft()
            self._delivered += size
            self._busy_seconds += until - since
        since, until, size = waiting[0] if waiting else (now, math.inf, 0)
        seconds = max(0.0, now - since)
        delivered = self._delivered + int(size * seconds / (until - since or math.inf))
        return Carried(self._given - delivered, delivered, self._busy_seconds + seconds)


class Lines:
    """The true capacities. They start as the stated ones, and `shape` makes them differ."""

    def __init__(self, network: Network, mss: int = MSS) -> None:
        self.mss = mss
        self.bytes_per_unit = bits_per_unit(network.unit) / 8
        names = network.names
        self.uploads = {names[node]: Bottleneck(rate) for node, rate in network.uploads.items()}
        self.downloads = {names[node]: Bottleneck(rate) for node, rate in network.downloads.items()}
        self.arcs: dict[tuple[str, str], Bottleneck] = {}
        for link in network.links():
            self.set_link(names[link.u], names[link.v], link.forward, link.backward, link.shared)

    def set_link(self, u: str, v: str, forward: float, backward: float, shared: float) -> None:
        """A link with both fixed and shared capacity lets each direction have all that it could."""
        self.arcs[u, v] = Bottleneck(forward + shared)
        self.arcs[v, u] = Bottleneck(backward + shared) if forward or backward else self.arcs[u, v]

    def set_limits(self, node: str, limits: Limits) -> None:
        for lines, rate in ((self.uploads, limits.upload), (self.downloads, limits.download)):
            if rate is None:
                lines.pop(node, None)
            else:
                lines.setdefault(node, Bottleneck(rate)).capacity = rate

    def load(self, tail: str, head: str, size: int, now: float) -> float:
        """Take a message's bytes, and its acknowledgements', from the lines that they cross."""
        there, back = on_the_wire(size, self.mss)
        self._occupy(head, tail, back, now)
        return self._occupy(tail, head, there, now)

    def _occupy(self, tail: str, head: str, size: int, now: float) -> float:
        done = now
        for line in (self.uploads.get(tail), self.arcs.get((tail, head)), self.downloads.get(head)):
            if line and line.capacity:  # acknowledgements also come back over a one-way link
                seconds = size / (line.capacity * self.bytes_per_unit)
                line.busy_until = max(line.busy_until, now) + seconds
                line.carried += size
                done = max(done, line.busy_until)
        return done
