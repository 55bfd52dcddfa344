"""Keeping to a stated rate, which counts everything on the wire."""

from dataclasses import dataclass

MSS = 1448  # the payload of a TCP segment, in a packet of 1,500 bytes
HEADER_BYTES = 52  # of a segment or an acknowledgement: IPv4, TCP and its timestamps
FRAMING_BYTES = 25  # what ZeroMQ and the seal add to a message
BURST_SECONDS = 0.08  # of unused rate that may be made up for, after a busy moment


def on_the_wire(size: int, mss: int = MSS) -> tuple[int, int]:
    """A message's bytes on its way, and back: TCP acknowledges every second segment."""
    segments = -(-(size + FRAMING_BYTES) // mss)
    return size + FRAMING_BYTES + HEADER_BYTES * segments, HEADER_BYTES * ((segments + 1) // 2)


def payload_part(mss: int) -> float:
    """Of a link that is full of long messages."""
    return mss / (mss + 1.5 * HEADER_BYTES)


@dataclass(slots=True)
class TokenBucket:
    """Kept as the time at which the next message may go. A message may run it into debt."""

    rate: float
    free_at: float
    _may_yield: float = 0.0  # seconds by which other bytes may still put the next message off
    _saved: float = 0.0  # seconds that it was held for

    def spend(self, size: float, now: float) -> None:
        saved = min(self._saved, size / self.rate)
        self._saved, self._may_yield = self._saved - saved, size / self.rate - saved
        self.free_at = max(self.free_at, now - BURST_SECONDS) + self._may_yield

    def yield_to(self, size: float) -> None:
        """Make way for bytes that are not data: up to half of the time, or data could starve."""
        seconds = min(size / self.rate, self._may_yield)
        self._may_yield -= seconds
        self.free_at += seconds

    def hold(self, seconds: float, now: float) -> None:
        """Let nothing go for so long, and then as much more at once."""
        self.free_at, self._saved = max(self.free_at, now) + seconds, seconds

    def set_rate(self, rate: float, now: float) -> None:
        if self.free_at > now:  # what it owes is bytes, not time
            self.free_at = now + (self.free_at - now) * self.rate / rate
        self.rate, self._may_yield = rate, 0.0
