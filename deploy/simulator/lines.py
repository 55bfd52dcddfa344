"""The simulator's links and hosts' lines: each has a rate, and what exceeds it waits in a queue."""

from dataclasses import dataclass

from braidcast.network.model import Network
from braidcast.network.units import bits_per_unit
from braidcast.protocol.delivery.pacing import on_the_wire

QUEUE_SECONDS = 0.8  # a connection that is so far behind takes no more


@dataclass(slots=True)
class Line:
    capacity: float  # in the network's unit
    busy_until: float = 0.0
    carried: float = 0.0  # bytes


class Lines:
    """The true capacities. They start as the stated ones, and a test may make them differ."""

    def __init__(self, network: Network, segment_bytes: int = 1448) -> None:
        self.segment_bytes = segment_bytes
        self.bytes_per_unit = bits_per_unit(network.unit) / 8
        names = network.names
        self.uploads = {names[node]: Line(rate) for node, rate in network.uploads.items()}
        self.downloads = {names[node]: Line(rate) for node, rate in network.downloads.items()}
        self.arcs: dict[tuple[str, str], Line] = {}
        self._drained_at: dict[tuple[str, str], float] = {}
        self._paced_until: dict[tuple[str, str], float] = {}
        for link in network.links():
            self.set_link(names[link.u], names[link.v], link.forward, link.backward, link.shared)

    def set_link(self, u: str, v: str, forward: float, backward: float, shared: float) -> None:
        """A link with both fixed and shared capacity lets each direction have all that it could."""
        self.arcs[u, v] = Line(forward + shared)
        self.arcs[v, u] = Line(backward + shared) if forward or backward else self.arcs[u, v]

    def is_full(self, tail: str, head: str, now: float) -> bool:
        return self._drained_at.get((tail, head), 0.0) > now + QUEUE_SECONDS

    def send(self, tail: str, head: str, size: int, pace: float, now: float) -> float:
        """Queue some data. Returns when its last byte has left."""
        paced = self._paced_until[tail, head] = (
            max(now, self._paced_until.get((tail, head), 0.0)) + size / pace
        )
        done = max(self.load(tail, head, size, now), paced, self._drained_at.get((tail, head), 0.0))
        self._drained_at[tail, head] = done
        return done

    def load(self, tail: str, head: str, size: int, now: float) -> float:
        """Take a message's bytes, and its acknowledgements', from the lines that they cross."""
        there, back = on_the_wire(size, self.segment_bytes)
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
