"""When a node may send: each arc within its allowance, and all of them within the node's upload.

Capacities count everything on the wire, so a message is charged for its encryption, for the TCP/IP
headers of its segments, and for the acknowledgements that those bring back. Rates are in bytes a
second.

These paces let a node make up for a busy moment with a burst. The connection then spreads the burst
out, so that it waits in the sender and not in a queue on the way, which could overflow.
"""

from dataclasses import dataclass

FASTEST = 1e10  # a pace that nothing bounds is taken to have this rate
FRAMING_BYTES = 42  # what ZeroMQ and CURVE add to a message
HEADER_BYTES = 52  # of a segment or an acknowledgement: IPv4, TCP and its timestamps
BURST_SECONDS = 0.08  # of unused allowance that an arc may make up for, after a busy moment
EARLY_SECONDS = 0.07  # by which a node that is awake anyway may send, to save a timer
UPLOAD_BURST_SECONDS = 0.07  # less, since all of a node's arcs meet in one queue
SLOW_SECONDS = 0.05  # a message that takes longer marks a thin arc


def on_the_wire(size: int, segment_bytes: int) -> tuple[int, int]:
    """A message's bytes on its way, and back: TCP acknowledges every second segment."""
    segments = -(-(size + FRAMING_BYTES) // segment_bytes)
    return size + FRAMING_BYTES + HEADER_BYTES * segments, HEADER_BYTES * ((segments + 1) // 2)


def cost(size: int, segment_bytes: int) -> int:
    """What a message takes of its link, in both directions."""
    return sum(on_the_wire(size, segment_bytes))


def less_control(rate: float, segment_seconds: float) -> float:
    """What data may take of a link. With any more its queue never drains, and control is lost.

    Where a segment takes long, two fill the queue by themselves, so that must empty in between.
    """
    return max(0.8 * rate, (0.996 - 25 * segment_seconds**2) * rate - 1500)


def payload_part(segment_bytes: int) -> float:
    """Of a link that is full of long messages."""
    return segment_bytes / (segment_bytes + 1.5 * HEADER_BYTES)


@dataclass(slots=True)
class Pace:
    """A token bucket, kept as the time at which the next message may go."""

    rate: float
    burst_seconds: float
    free_at: float
    _may_yield: float = 0.0  # seconds that other messages may still put the next one off

    def spend(self, size: float, now: float) -> None:
        self._may_yield = size / self.rate
        self.free_at = max(self.free_at, now - self.burst_seconds) + self._may_yield

    def yield_to(self, size: float) -> None:
        """Make way for bytes that are not data: up to half of the time, or data could starve."""
        seconds = min(size / self.rate, self._may_yield)
        self._may_yield -= seconds
        self.free_at += seconds
