"""What neighbours say to each other. A message is a byte for its kind, its fields, and spans."""

import struct
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.transfer.pieces import Piece, pack_parcel, unpack_parcel
from braidcast.protocol.transfer.spans import Span

MAX_SPANS = 4096  # in one message
MAX_CLOCK = 2.0**53  # seconds, so that sums and differences of times stay finite


class Have(NamedTuple):
    """The sender holds these too. They have been checked."""

    spans: list[Span]


class Coming(NamedTuple):
    """The sender has asked a slow neighbour for these, so there is no need to do the same."""

    spans: list[Span]


class Want(NamedTuple):
    serial: int
    size: int  # about the most that the answer should hold
    fresh: int  # if not 0: only so many, of those that the source has not handed out yet
    slow: bool  # the asker has far quicker suppliers
    spans: list[Span]


class Parcel(NamedTuple):
    """The first of the pieces that were asked for. None of them, if the sender cannot."""

    serial: int
    heard_at: float  # when the question came, by the sender's clock
    pieces: list[Piece]


Message = Have | Coming | Want | Parcel

_HAVE, _COMING, _ASK, _ANSWER = range(4)
_ASK_FIELDS = struct.Struct(">IIH?")
_ANSWER_FIELDS = struct.Struct(">Id")
_SPAN = struct.Struct(">QQ")


def encode(message: Message) -> bytes:
    if isinstance(message, Parcel):
        start = bytes([_ANSWER]) + _ANSWER_FIELDS.pack(*message[:-1])
        return b"".join([start, *pack_parcel(message.pieces)])
    spans = struct.pack(f">{2 * len(message.spans)}Q", *chain.from_iterable(message.spans))
    if isinstance(message, Want):
        return bytes([_ASK]) + _ASK_FIELDS.pack(*message[:-1]) + spans
    return bytes([_HAVE if isinstance(message, Have) else _COMING]) + spans


def encode_holdings(spans: list[Span]) -> Iterator[bytes]:
    for start in range(0, len(spans), MAX_SPANS):
        yield encode(Have(spans[start : start + MAX_SPANS]))


def decode(data: memoryview) -> Message:
    try:
        kind, rest = data[0], data[1:]
        if kind == _ANSWER:
            serial, heard_at = _ANSWER_FIELDS.unpack_from(rest)
            if abs(heard_at) < MAX_CLOCK:
                return Parcel(serial, heard_at, unpack_parcel(rest[_ANSWER_FIELDS.size :]))
        if kind == _ASK:
            serial, size, fresh, slow = _ASK_FIELDS.unpack_from(rest)
            return Want(serial, size, fresh, slow, _spans(rest[_ASK_FIELDS.size :]))
        return (Have, Coming)[kind](_spans(rest))
    except (IndexError, struct.error):
        raise ProtocolError("malformed message: not one of asking") from None


def _spans(data: memoryview) -> list[Span]:
    if len(data) > MAX_SPANS * _SPAN.size:
        raise ProtocolError("malformed message: too many spans")
    return list(_SPAN.iter_unpack(data))
