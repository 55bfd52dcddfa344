"""A transfer's pieces as one stream for all receivers, which is what coding carries.

    sender                                    each receiver
    the list                          →
                                      ←       Needs: the pieces and the digests that it lacks
    the digests that anyone lacks     →
    the pieces that anyone lacks      →
                                      ←       Needs: the pieces that turned out to differ
    those                             →
                                      ←       Result

A receiver has the digest of a piece before that piece passes, so none has to be sent twice.
"""

import struct
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
from pydantic import TypeAdapter

from braidcast.files.digests import DIGEST_BYTES, digest
from braidcast.files.numbering import (
    END,
    FILE_DIGESTS,
    FILES,
    LIST,
    PIPE_DIGESTS,
    PIPES,
)
from braidcast.files.receive.receiver import Receiver
from braidcast.files.results import Result, unpack_changes
from braidcast.files.send.sender import Sender
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.schema import Count
from braidcast.protocol.transfer import pieces
from braidcast.protocol.transfer.coded.stream import Reply
from braidcast.protocol.transfer.pieces import MAX_PARCEL_BYTES, Piece, Refusal
from braidcast.protocol.transfer.spans import Span, Spans, spans_of

MAX_RECORD_BYTES = 64 * 1024 * 1024
HASHING_SECONDS = 0.2  # after which the digests so far go out, so that receivers work alongside

_LENGTH = struct.Struct(">I")  # in front of each parcel and each reply
_MISDECODED = "what it decoded has the wrong SHA-256"


class Needs(NamedTuple):
    lacking: list[Count]  # since the last reply: the lengths of gaps and of spans, in turn
    unchecked: Count  # the first piece that it may yet turn out to lack


class Warned(NamedTuple):
    warnings: list[str]


class _Records:
    """Cuts a stream into its records, and copies each only once."""

    def __init__(self) -> None:
        self._parts: list[memoryview] = []
        self._missing, self._is_length = _LENGTH.size, True

    def completed_by(self, data: memoryview) -> Iterator[bytes]:
        while len(data) >= self._missing:
            whole, data = b"".join([*self._parts, data[: self._missing]]), data[self._missing :]
            self._parts, self._is_length = [], not self._is_length
            self._missing = _LENGTH.size if self._is_length else _LENGTH.unpack(whole)[0]
            if self._missing > MAX_RECORD_BYTES:
                raise ValueError("it is too long")
            if self._is_length:
                yield whole
        self._parts.append(data)
        self._missing -= len(data)


@dataclass
class _Peer:
    heard: _Records = field(default_factory=_Records)
    lacking: Spans = field(default_factory=Spans)
    unchecked: int = LIST
    result: Result | None = None
    lost: str = ""


class Outgoing:
    """A Producer."""

    def __init__(self, sender: Sender) -> None:
        self.position = 0
        self.warnings: list[str] = []
        self.expected = None if sender.is_reading else sender.size  # the length, as far as known
        self._sender = sender
        self._peers: dict[str, _Peer] = {}
        self._due, self._passed = Spans(sender.stock.held.within(LIST, FILE_DIGESTS)), Spans()
        self._due_bytes = 0
        self._record, self._pause_at = memoryview(b""), 0.0

    def start(self, receivers: list[str]) -> None:
        self._peers = {name: _Peer() for name in receivers}

    def read(self, limit: int) -> memoryview | None:
        if not self._record:
            if (record := self._next_record(limit)) is None:
                self._sender.close()
                self.expected = self.position
                return None
            self._record = memoryview(record)
        data, self._record = self._record[:limit], self._record[limit:]
        self.position += len(data)
        left = self.remaining()
        self.expected = None if left is None else self.position + left
        return data

    def remaining(self) -> int | None:
        if self._sender.is_reading or self._sender.stock.held.among(self._due.within(PIPES, END)):
            return None
        answered = all(peer.unchecked for peer in self._listeners())
        return (self._due_bytes if answered else self._sender.size) + len(self._record)

    def hear(self, receiver: str, reply: bytes) -> None:
        peer = self._peers[receiver]
        try:
            for record in () if peer.lost else peer.heard.completed_by(memoryview(reply)):
                if isinstance(message := _decode_reply(record), Result):
                    unpack_changes(message.changes)
                    peer.result = message
                elif isinstance(message, Warned):
                    self.warnings += [f"{receiver}: {warning}" for warning in message.warnings]
                else:
                    edges = list(accumulate(message.lacking))
                    spans = list(zip(edges[::2], edges[1::2], strict=True))
                    self._check_known(spans)
                    peer.unchecked = message.unchecked
                    peer.lacking.update(spans)
                    self._want(spans)
        except ValueError as error:
            self.lose(receiver, f"its reply makes no sense: {error}")

    def lose(self, receiver: str, reason: str) -> None:
        peer = self._peers.setdefault(receiver, _Peer())
        peer.lost = peer.lost or reason
        self._due.remove(FILE_DIGESTS, END)  # what it alone asked for need not go any more
        self._due_bytes = 0
        for other in self._listeners():
            self._want(list(other.lacking))

    def results(self) -> dict[str, Result]:
        """Once the transfer is over. All files count as failed where a receiver gave no result."""
        files = self._sender.files
        return {
            name: peer.result or Result(0, 0, files, [peer.lost or "it gave no result"])
            for name, peer in self._peers.items()
        }

    def _listeners(self) -> list[_Peer]:
        return [peer for peer in self._peers.values() if not peer.lost]

    def _check_known(self, spans: list[Span]) -> None:
        unknown = Spans(spans)
        unknown.subtract([*self._sender.stock.held, (PIPE_DIGESTS, FILES), (PIPES, END)])
        if unknown:
            raise ValueError("it names pieces that do not exist")

    def _want(self, spans: list[Span]) -> None:
        new = Spans(spans)
        new.subtract(self._passed.among(spans) + self._due.among(spans))
        self._due.update(new)
        self._due_bytes += self._sender.listing.bytes_in(new)

    def _next_record(self, size: int) -> bytes | None:
        """Empty if there is nothing to send just now."""
        if not (listeners := self._listeners()):
            return None
        unchecked, held = min(peer.unchecked for peer in listeners), self._sender.stock.held
        if self._sender.is_reading and unchecked:
            piped = held.among(self._due.within(PIPES, END))
            pipes_unchecked = unchecked if unchecked >= PIPES else PIPES
            self._sender.advance(min(pipes_unchecked, piped[0][0] if piped else END))
        due = iter(self._due) if unchecked else iter(self._due.within(LIST, FILE_DIGESTS))
        if not (ready := next(filter(None, (held.within(*span) for span in due)), None)):
            return b"" if unchecked < END or self._sender.is_reading else None
        if FILE_DIGESTS <= ready[0][0] < FILES:
            if time.monotonic() > self._pause_at:
                self._pause_at = time.monotonic() + HASHING_SECONDS
                return b""
            size = 1
        parcel = pieces.gather(self._sender.read, ready, min(size, MAX_PARCEL_BYTES))
        spans = spans_of(piece.number for piece in parcel) or ready
        self._due.subtract(spans)
        self._passed.update(spans)
        self._due_bytes -= self._sender.listing.bytes_in(spans)
        return encode_parcel(parcel)


class Incoming:
    """A Consumer."""

    def __init__(self, folder: Path, reply: Reply) -> None:
        self._receiver, self._reply = Receiver(folder), reply
        self._receiver.stock.take_news()
        self._heard, self._unchecked = _Records(), LIST

    def write(self, data: memoryview) -> None:
        receiver = self._receiver
        try:
            for record in self._heard.completed_by(data):
                for piece in _decode_parcel(record):
                    receiver.write(piece)
                    if piece.number in receiver.stock.lacking:
                        raise Refusal(_MISDECODED)
        except (ValueError, ProtocolError) as error:
            raise Refusal(f"cannot accept what was sent: {error}") from None
        lacking = receiver.stock.take_news().lacking
        unchecked = (receiver.contents.unchecked.lowest() or END) if receiver.contents else LIST
        # Only the sender of a pipe waits to hear how far the checking has come.
        if lacking or (
            unchecked != self._unchecked and (unchecked >= PIPES or not self._unchecked)
        ):
            self._unchecked, edges = unchecked, [0, *(edge for span in lacking for edge in span)]
            self._reply(encode_reply(Needs([b - a for a, b in pairwise(edges)], unchecked)))

    def count_steps(self) -> int:
        return self._receiver.steps

    def finish(self) -> None:
        result = self._receiver.finish()
        if self._receiver.warnings:
            self._reply(encode_reply(Warned(self._receiver.warnings)))
        self._reply(encode_reply(result))

    def close(self) -> None:
        self._receiver.close()


def encode_parcel(parcel: list[Piece]) -> bytes:
    parts = [_seal(parcel), *pieces.pack_parcel(parcel)]
    return b"".join([_LENGTH.pack(sum(map(len, parts))), *parts])


def _decode_parcel(record: bytes) -> list[Piece]:
    parcel = pieces.unpack_parcel(memoryview(record)[DIGEST_BYTES:])
    if record[:DIGEST_BYTES] != _seal(parcel):
        raise Refusal(_MISDECODED)
    return parcel


def _seal(parcel: list[Piece]) -> bytes:
    """A piece's own digest does not cover its number, which says where the bytes go."""
    return digest(b"".join(piece.number.to_bytes(8, "big") + piece.sha256 for piece in parcel))


def encode_reply(reply: Needs | Result | Warned) -> bytes:
    packed = zlib.compress(msgpack.packb(reply), 3)
    return _LENGTH.pack(len(packed)) + packed


def _decode_reply(record: bytes) -> Needs | Result | Warned:
    try:
        content = msgpack.unpackb(zlib.decompressobj().decompress(record, MAX_RECORD_BYTES))
        reply: Needs | Result | Warned = _replies().validate_python(content)
    except (ValueError, TypeError, zlib.error) as error:
        raise ValueError(f"it is malformed ({type(error).__name__})") from None
    if isinstance(reply, Result) and min(reply[:3]) < 0:
        raise ValueError("a count is negative")
    return reply


@cache
def _replies() -> TypeAdapter[Any]:
    return TypeAdapter(Needs | Result | Warned)
