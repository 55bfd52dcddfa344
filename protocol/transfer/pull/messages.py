"""What peers say to each other. A message is a byte for its kind, its fields, and its content."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.transfer.pieces import HEADER, JOINED_BYTES, Buffer, Piece
from braidcast.protocol.transfer.spans import Span

MAX_SPANS = 4096  # in one message
MAX_CLOCK = 2.0**53  # seconds, so that sums and differences of times stay finite


class Have(NamedTuple):
    """The sender holds these pieces too. They have been checked."""

    spans: list[Span]


class Coming(NamedTuple):
    """The sender is about to request these from a slow peer, so there is no need to do the same."""

    ticket: int  # if two say so at once, the lower one does
    spans: list[Span]


class Request(NamedTuple):
    """The sender wants the first of these pieces."""

    serial: int
    size: int  # about the most bytes that the response should hold
    fresh: int  # if not 0: only so many, of those that the source has not handed out yet
    slow: bool  # the sender has far quicker peers
    path: int  # the data connection on which to respond
    spans: list[Span]


class Response(NamedTuple):
    """The first of the pieces that were requested. It has none if the sender cannot supply them."""

    serial: int
    heard_at: float  # when the request came, by the sender's clock
    pieces: list[Piece]


Message = Have | Coming | Request | Response

_HAVE, _COMING, _REQUEST, _RESPONSE = range(4)
_COMING_FIELDS = struct.Struct(">BI")
_REQUEST_FIELDS = struct.Struct(">BIIH?B")
_RESPONSE_FIELDS = struct.Struct(">BIdH")  # the last is the number of pieces
_SPAN = struct.Struct(">QQ")


def encode(message: Message) -> bytes:
    if isinstance(message, Response):
        return b"".join(parts_of(message))
    spans = struct.pack(f">{2 * len(message.spans)}Q", *chain.from_iterable(message.spans))
    if isinstance(message, Request):
        return _REQUEST_FIELDS.pack(_REQUEST, *message[:-1]) + spans
    if isinstance(message, Coming):
        return _COMING_FIELDS.pack(_COMING, message.ticket) + spans
    return bytes([_HAVE]) + spans


def parts_of(response: Response) -> list[Buffer]:
    """A response as it travels, without copying the contents of large pieces."""
    serial, heard_at, pieces = response
    fields = _RESPONSE_FIELDS.pack(_RESPONSE, serial, heard_at, len(pieces))
    head, contents = b"".join([fields, *(p.header for p in pieces)]), [p.data for p in pieces]
    if sum(map(len, contents)) < JOINED_BYTES * len(pieces):
        return [b"".join([head, *contents])]
    return [head, *contents]


def encode_haves(spans: list[Span]) -> Iterator[bytes]:
    for start in range(0, len(spans), MAX_SPANS):
        yield encode(Have(spans[start : start + MAX_SPANS]))


def decode(data: memoryview) -> Message:
    with suppress(IndexError, struct.error):
        if data[0] == _RESPONSE:
            _, serial, heard_at, count = _RESPONSE_FIELDS.unpack_from(data)
            if abs(heard_at) < MAX_CLOCK:
                return Response(serial, heard_at, _pieces(data[_RESPONSE_FIELDS.size :], count))
        if data[0] == _REQUEST:
            _, serial, size, fresh, slow, path = _REQUEST_FIELDS.unpack_from(data)
            return Request(serial, size, fresh, slow, path, _spans(data[_REQUEST_FIELDS.size :]))
        if data[0] == _COMING:
            _, ticket = _COMING_FIELDS.unpack_from(data)
            return Coming(ticket, _spans(data[_COMING_FIELDS.size :]))
        if data[0] == _HAVE:
            return Have(_spans(data[1:]))
    raise ProtocolError("malformed message: not one of the pull scheduler's")


def _pieces(data: memoryview, count: int) -> list[Piece]:
    offset, pieces = count * HEADER.size, []
    for number, size, checksum in HEADER.iter_unpack(data[:offset]):
        pieces.append(Piece(number, checksum, data[offset : offset + size]))
        offset += size
    if offset != len(data):
        raise ProtocolError("malformed message: pieces that do not fill their response")
    return pieces


def _spans(data: memoryview) -> list[Span]:
    if len(data) > MAX_SPANS * _SPAN.size:
        raise ProtocolError("malformed message: too many spans")
    return list(_SPAN.iter_unpack(data))
