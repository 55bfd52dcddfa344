"""The operator's side of a transfer: it hands the stream to the source, as fast as that asks.

Chunks go ahead without waiting for answers. They are kept until the source has them, and sent again
only once the source has seen a gap, so a slow line is never mistaken for a broken one.
"""

import math
from collections import deque
from typing import NamedTuple

from braidcast.protocol.control.sending import Send, Sending
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.transfer.coded import messages as m
from braidcast.protocol.transfer.coded.stream import Producer
from braidcast.protocol.transfer.pieces import Buffer

MIN_CHUNK_BYTES = 64 * 1024
MAX_CHUNK_BYTES = 1024 * 1024
CHUNK_SECONDS = 0.05  # at the rate at which the source has been taking them
PROBE_SECONDS = 1.0  # without progress, before an empty chunk asks whether the last were lost


class Reading(NamedTuple):
    """What goes into one chunk."""

    pieces: list[Buffer]
    size: int
    remaining: int | None
    last: bool


def read_from(producer: Producer, wanted: int) -> Reading:
    pieces: list[Buffer] = []
    size, piece = 0, None
    while size < wanted // 2 and (piece := producer.read(wanted)):
        pieces.append(piece)
        size += len(piece)
    return Reading(pieces, size, 0 if piece is None else producer.remaining(), piece is None)


class Upload:
    def __init__(self, ticket: int) -> None:
        self.size = 0  # of the stream so far
        self.ended = False
        self.latest: Sending | None = None  # once the transfer has begun
        self._ticket = ticket
        self.attempt = 1
        self._kept: deque[tuple[int, Reading]] = deque()  # by offset: sent, but perhaps not arrived
        self._unsent: deque[tuple[int, Reading]] = deque()
        self._heard: dict[int, int] = {}
        self._lost: set[str] = set()
        self._chunk_bytes = MIN_CHUNK_BYTES
        self._moved_at = -math.inf

    def request(self, number: int, rtt: float, *, cancel: bool = False) -> Send:
        return Send(
            number=number,
            transfer=self._ticket,
            started=self.latest is not None,
            cancel=cancel,
            room=self.latest.room if self.latest else 0,
            attempt=self.attempt,
            heard=dict(self._heard),
            rtt=rtt,
        )

    def hear(self, sending: Sending, now: float) -> tuple[list[tuple[str, bytes]], dict[str, str]]:
        """Take the source's answer. Returns the new replies, and the receivers newly lost."""
        had, self.latest = self.latest.have if self.latest else 0, sending
        if sending.have > had:
            pace = (sending.have - had) / max(now - self._moved_at, 1e-3)
            self._chunk_bytes = int(
                min(max(pace * CHUNK_SECONDS, MIN_CHUNK_BYTES), MAX_CHUNK_BYTES)
            )
        if sending.have > had or not self._kept:
            self._moved_at = now
        while self._kept and self._has_arrived(*self._kept[0]):
            self._kept.popleft()
        if sending.gap >= self.attempt:
            self.attempt += 1
            self._unsent, self._kept = self._kept + self._unsent, deque()
        elif self._kept and not self._unsent and now > self._moved_at + PROBE_SECONDS:
            self._moved_at = now
            self.add(self._kept[-1][1]._replace(pieces=[], size=0))
        lost = {r.name: r.error for r in sending.receivers if r.error and r.name not in self._lost}
        self._lost.update(lost)
        return self._new_replies(sending), lost

    @property
    def wanted(self) -> int:
        """How many bytes to read next; 0 to wait."""
        if self.ended or self._unsent or not self.latest or self.size >= self.latest.room:
            return 0
        return self._chunk_bytes

    def add(self, reading: Reading) -> None:
        self._unsent.append((self.size, reading))
        self.size, self.ended = self.size + reading.size, reading.last

    def next_chunk(self) -> bytes | None:
        """Call `sent` once the connection has taken it."""
        if not self._unsent:
            return None
        offset, reading = self._unsent[0]
        chunk = m.Chunk(self._ticket, self.attempt, offset, reading.remaining, reading.last)
        return m.encode(chunk, *reading.pieces)

    def sent(self) -> None:
        if self._unsent:
            self._kept.append(self._unsent.popleft())

    def _has_arrived(self, offset: int, reading: Reading) -> bool:
        assert self.latest
        return self.latest.has_last if reading.last else offset + reading.size <= self.latest.have

    def _new_replies(self, sending: Sending) -> list[tuple[str, bytes]]:
        replies = []
        for piece in sending.replies:
            heard = self._heard.get(piece.receiver, 0)
            if piece.offset > heard or piece.receiver >= len(sending.receivers):
                raise ProtocolError("the source skipped some of a receiver's replies")
            if news := piece.data[heard - piece.offset :]:
                self._heard[piece.receiver] = heard + len(news)
                replies.append((sending.receivers[piece.receiver].name, news))
        return replies
