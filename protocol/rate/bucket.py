"""Keeping to a stated rate, which counts everything on the wire."""

MSS = 1448  # the payload of a TCP segment, in a packet of 1,500 bytes
HEADER_BYTES = 52  # of a segment or an acknowledgement: IPv4, TCP and its timestamps
FRAMING_BYTES = 25  # what ZeroMQ and the seal add to a message
BURST_SECONDS = 0.08  # of unused rate that may be made up for, after a busy moment


def on_the_wire(size: int, mss: int = MSS) -> tuple[int, int]:
    """A message's bytes on its way, and back: TCP acknowledges every second segment."""
    segments = -(-(size + FRAMING_BYTES) // mss)
    return size + FRAMING_BYTES + HEADER_BYTES * segments, HEADER_BYTES * ((segments + 1) // 2)


class TokenBucket:
    """Kept as the time at which the next message may go. A message may run it into debt."""

    __slots__ = ("free_at", "rate")

    def __init__(self, rate: float, now: float) -> None:
        self.rate, self.free_at = rate, now

    def spend(self, size: float, now: float) -> None:
        self.free_at = max(self.free_at, now - BURST_SECONDS) + size / self.rate
