"""The source's view of a transfer: the window of generations, their levels, and each receiver."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from braidcast.protocol.delivery.messages import (
    MAX_PACKET_BYTES,
    MAX_PACKETS,
    MAX_WINDOW_BYTES,
    Report,
    Shape,
    State,
)

AHEAD_SECONDS = 1.5  # of data in flight, if that is more than MIN_WINDOW and memory allows
MIN_WINDOW = 10
MIN_BITS_PER_SECOND = 10_000  # below this, the control messages alone would fill the links


def choose_shape(size: int, bytes_per_second: float, receivers: int, coding_speed: float) -> Shape:
    """The cut of a file that should waste least. `coding_speed` is bytes multiplied a second.

    A larger generation loses less to rounding and to cycles, but has longer headers and costs more
    to code. Larger packets dilute the headers and the work for each message, but take longer to
    fill the pipeline. The constants are fitted to benchmarks/delivery.py.
    """
    spare = 0.7 if receivers <= 2 else 2.3  # packets a generation
    load = bytes_per_second * receivers  # what the network as a whole has to handle

    def waste(shape: Shape) -> float:
        per_packet = (shape.packets + 40 + 2e-5 * load) / shape.packet_bytes
        return per_packet + spare / shape.packets + 10 * shape.packet_bytes / max(size, 1)

    affordable = max(16, coding_speed / load)
    longest = max(256, bytes_per_second / 20)
    shapes = (
        Shape(size, packets, packet_bytes)
        for packets in (16, 24, 32, 48, 64, 96, MAX_PACKETS)
        for packet_bytes in (64 * round(MAX_PACKET_BYTES / 64 / 2 ** (i / 2)) for i in range(17))
        if packets <= affordable
        and packet_bytes <= min(longest, MAX_WINDOW_BYTES / MIN_WINDOW / packets)
    )
    return min(shapes, key=waste)


@dataclass
class Recipient:
    name: str
    heard_at: float
    advanced_at: float
    state: State | None = None  # None until it has answered the offer
    written: int = 0
    decoded: int = 0
    rank: int = 0
    error: str = ""
    unreachable_since: float = math.inf

    @property
    def waiting(self) -> bool:
        return self.state not in ("stored", "failed")

    def fail(self, error: str) -> None:
        if self.waiting:
            self.state, self.error = "failed", error


class Delivery:
    def __init__(self, shape: Shape, receivers: Sequence[str], patience: float, now: float) -> None:
        """`patience` is how long the rest wait for a receiver that is out of reach."""
        self.shape = shape
        self.recipients = [Recipient(name, now, now) for name in receivers]
        self.base = 0
        self.levels: list[int] = []  # of the generations from `base` on
        self.changed = True
        self._patience = patience
        self._generation_seconds = 1.0

    @property
    def finished(self) -> bool:
        return not any(recipient.waiting for recipient in self.recipients)

    @property
    def limit(self) -> int:
        """Generations before this may be opened. The slowest receiver holds it back."""
        window = max(MIN_WINDOW, math.ceil(AHEAD_SECONDS / self._generation_seconds))
        return min(self.shape.generations, self.base + min(window, self.shape.window))

    @property
    def answered(self) -> bool:
        return all(recipient.state for recipient in self.recipients)

    def open(self) -> int:
        """Put the next generation in flight, and return its number."""
        generation = self.base + len(self.levels)
        self.levels.append(self.shape.packets_in(generation))
        self.changed = True
        return generation

    def replan(self, bytes_per_second: float, unreachable: Collection[str], now: float) -> None:
        """Quotas start again from nothing. The receivers then ask for just what they lack."""
        self.levels = [0] * len(self.levels)
        self.changed = True
        if bytes_per_second:
            self._generation_seconds = self.shape.generation_bytes / bytes_per_second
        for recipient in self.recipients:
            recipient.heard_at = recipient.advanced_at = now
            if 0 < 8 * bytes_per_second < MIN_BITS_PER_SECOND:
                recipient.fail("the planned rate is below the 10 kbit/s that a transfer needs")
            elif recipient.name not in unreachable:
                recipient.unreachable_since = math.inf
            elif recipient.state is None:
                recipient.fail("the source cannot reach it")
            else:
                recipient.unreachable_since = min(recipient.unreachable_since, now)

    def hear(self, receiver: int, report: Report, now: float) -> None:
        recipient = self.recipients[receiver]
        if not recipient.waiting:
            return
        if report.state != "failed" and report.written < self.base:
            recipient.fail("it restarted, and lost what it had received")
        else:
            if report.rank != recipient.rank:
                recipient.advanced_at = now
            recipient.heard_at, recipient.state, recipient.error = now, report.state, report.error
            recipient.written, recipient.decoded = report.written, report.decoded
            recipient.rank = report.rank
        for generation, level, lacking in report.short if recipient.waiting else ():
            self._raise(generation, level + min(lacking, self.shape.packets))
        self._slide()

    def tick(self, now: float) -> None:
        stall_seconds = max(1.0, 3 * self._generation_seconds)
        for recipient in self.recipients:
            if now - recipient.unreachable_since > self._patience:
                recipient.fail("the source can no longer reach it")
            elif now - recipient.heard_at > 6 * self._patience:
                recipient.fail("it stopped answering")
            elif recipient.state == "receiving" and now - recipient.advanced_at > stall_seconds:
                # The end of a quota was lost, and someone waits for it. More packets say so.
                recipient.advanced_at, place = now, recipient.decoded - self.base
                if 0 <= place < len(self.levels) and recipient.unreachable_since == math.inf:
                    self._raise(recipient.decoded, self.levels[place] + self.shape.packets // 8)
        self._slide()

    def _raise(self, generation: int, level: int) -> None:
        place = generation - self.base
        if 0 <= place < len(self.levels) and level > self.levels[place]:
            self.levels[place], self.changed = level, True

    def _slide(self) -> None:
        end = self.base + len(self.levels)
        base = min([end, *(r.written for r in self.recipients if r.waiting)])
        if base > self.base:
            self.base, self.levels, self.changed = base, self.levels[base - self.base :], True
