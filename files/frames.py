"""What the two ends say to each other, and its bytes.

    sender                                    each receiver
    ENTRIES…  LISTED                  →
                                      ←       Needs: the blocks that it lacks, and that it holds
    DIGESTS…  COMPARED                →       (of the blocks that anyone holds, if there are any)
    BLOCKS…                           →       (that anyone lacks)
                                      ←       Needs: the held blocks that turned out to differ
    BLOCKS…   PIECE or KEPT…  ENDED   →       (those, and then each pipe)
                                      ←       Result

The way back is narrow, so digests go forward and replies hold runs of block numbers.
"""

import hashlib
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple, TypeVar

import msgpack
from pydantic import StrictBool, StrictBytes, StrictStr, TypeAdapter

from braidcast.protocol.schema import Count

BLOCKS_A_FRAME = 256
DIGEST_BYTES = 32
MAX_MESSAGE_BYTES = 64 * 1024 * 1024

T = TypeVar("T")


class Frame(IntEnum):
    ENTRIES = 1  # more of the list
    LISTED = 2  # `number` is 1 if files may be overwritten
    DIGESTS = 3  # the SHA-256 of each of `blocks` blocks, from `number` on
    COMPARED = 4
    BLOCKS = 5  # the bytes of `blocks` blocks, from `number` on
    PIECE = 6  # the next bytes of the pipe that is entry `number`
    KEPT = 7  # their SHA-256 instead, since every receiver holds them
    ENDED = 8  # that pipe has no more
    WITHDRAWN = 9  # why the sender cannot supply entry `number` after all


# The frame, number, blocks and length. Then come the SHA-256 of these and the body, and the body.
FIELDS = struct.Struct(">BQII")
HEADER_BYTES = FIELDS.size + DIGEST_BYTES


def header(frame: Frame, number: int = 0, blocks: int = 0, body: bytes = b"") -> bytes:
    fields = FIELDS.pack(frame, number, blocks, len(body))
    sha256 = hashlib.sha256(fields)
    sha256.update(body)
    return fields + sha256.digest()


def digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


class Needs(NamedTuple):
    lacking: list[Count]  # runs of blocks
    held: list[Count]  # runs of blocks that it has something for, yet unchecked
    pieces: dict[Count, StrictBytes]  # by pipe, the digests of the pieces that it holds
    final: StrictBool  # otherwise it names all that it lacks again, after the digests


class Result(NamedTuple):
    """Counts of files and links. A folder counts only if it fails."""

    written: Count
    identical: Count
    failed: Count
    errors: list[StrictStr]  # the first few


def runs_of(marks: bytearray, mark: int) -> list[int]:
    """The lengths of the stretches without and with a mark, in turn."""
    runs, end = [], 0
    for match in re.finditer(re.escape(bytes([mark])) + b"+", marks):
        runs += [match.start() - end, match.end() - match.start()]
        end = match.end()
    return runs


def spans_of(runs: list[int]) -> Iterator[tuple[int, int]]:
    end = 0
    for gap, length in zip(runs[::2], runs[1::2], strict=True):
        end += gap + length
        yield end - length, end


def pack(value: object) -> bytes:
    return zlib.compress(msgpack.packb(value), 3)


def unpack(data: bytes, shape: Callable[..., T]) -> T:
    """ValueError if the bytes are anything else."""
    try:
        packed = zlib.decompressobj().decompress(data, MAX_MESSAGE_BYTES)
        value: T = _adapter(shape).validate_python(msgpack.unpackb(packed, strict_map_key=False))
    except (ValueError, TypeError, zlib.error) as error:
        raise ValueError(f"it is malformed ({type(error).__name__})") from None
    return value


_REPLY = struct.Struct(">?I")  # whether it is the result, and its length


def encode_reply(reply: Needs | Result) -> bytes:
    packed = pack(reply)
    return _REPLY.pack(isinstance(reply, Result), len(packed)) + packed


def take_reply(heard: bytearray) -> Needs | Result | None:
    """Remove the first reply, if all of it is there."""
    if len(heard) < _REPLY.size:
        return None
    is_result, length = _REPLY.unpack_from(heard)
    if length > MAX_MESSAGE_BYTES:
        raise ValueError("it is too long")
    if len(heard) < (end := _REPLY.size + length):
        return None
    packed = bytes(heard[_REPLY.size : end])
    del heard[:end]
    return unpack(packed, Result) if is_result else unpack(packed, Needs)


@cache
def _adapter(shape: Any) -> TypeAdapter[Any]:
    return TypeAdapter(shape)
