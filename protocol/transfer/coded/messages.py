"""What is said during a transfer, and its bytes.

These messages count against the links' capacities, so they are arrays and not maps. None needs to
arrive: each states how things stand, and is repeated or overtaken by a later one.
"""

import struct
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, get_args

import msgpack
from pydantic import Field, StrictBool, StrictBytes, StrictStr, TypeAdapter

from braidcast.protocol import wire
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.transfer.pieces import Buffer

MAX_PACKETS = 128  # in a generation
MAX_PACKET_BYTES = 192 * 1024
MIN_WINDOW, MAX_WINDOW = 10, 64  # generations
MAX_WINDOW_BYTES = 48 * 1024 * 1024
MAX_GENERATION_BYTES = MAX_WINDOW_BYTES // MIN_WINDOW

Number = Annotated[int, Field(strict=True, ge=0, lt=2**63)]


class Shape(NamedTuple):
    """How one generation is cut up and sent."""

    size: Annotated[int, Field(strict=True, ge=1, le=MAX_GENERATION_BYTES)]
    packet_bytes: Annotated[int, Field(strict=True, ge=1, le=MAX_PACKET_BYTES)]
    spare: Number  # packets sent beyond the need, where asking for more would leave links idle
    batch: Annotated[int, Field(strict=True, ge=1)]  # packets in a message, at the whole rate

    @property
    def packets(self) -> int:
        return -(-self.size // self.packet_bytes)


class Data(NamedTuple):
    """Goes along an arc of the plan. Packets follow it."""

    transfer: Number
    plan: Number
    base: Number  # every receiver has the generations before this one
    generation: Number
    shape: Shape
    level: Number
    sent: Number  # of the arc's quota for the generation, these packets included
    progress: list[Number]  # how much of each flow they have carried
    first: Number | None  # if the packets are uncoded: the number of the first
    room: Number  # the arc's spare capacity, in thousandths of the rate
    acyclic: StrictBool  # nothing that this arc waits for waits for it


class Window(NamedTuple):
    """Goes down the tree."""

    transfer: Number
    plan: Number
    base: Number
    levels: Annotated[list[tuple[Shape, Number]], Field(max_length=MAX_WINDOW)]  # from `base` on
    complete: StrictBool  # no generation follows these
    heard: dict[Number, Number]  # by receiver: the bytes of its replies that have arrived
    poll: StrictBool  # each receiver is to report


class Report(NamedTuple):
    receiver: Number
    life: Number  # drawn at random, so that a restart shows
    state: Literal["receiving", "done", "failed"]
    consumed: Number  # generations
    received: Number  # bytes, those of incomplete generations included
    steps: Number  # of its work on them
    is_idle: StrictBool  # none waits for its disk
    plan: Number
    short: list[tuple[Number, Number]]  # a generation, and the level that it needs
    reply_offset: Number
    reply: StrictBytes
    error: StrictStr


class Feedback(NamedTuple):
    """Goes up the tree."""

    transfer: Number
    reports: list[Report]


class End(NamedTuple):
    """It is said only once, and the tree may be broken just then, so it is flooded."""

    transfer: Number


class Chunk(NamedTuple):
    """From the operator to the source. A piece of the stream follows it."""

    ticket: Number  # the operator's own number for the transfer
    attempt: Number  # rises each time that the operator goes back
    offset: Number
    remaining: Number | None  # about how many bytes are still to come
    last: StrictBool


class Padding(NamedTuple):
    """Bytes that mean nothing follow it."""


Message = Data | Window | Feedback | End | Chunk | Padding

MARK = 0xC1  # the one byte with which no msgpack value starts
_PREFIX = struct.Struct(">BBI")  # the mark, the message's type, its length
_TYPES: tuple[type, ...] = get_args(Message)


def encode(message: Message, *payload: Buffer) -> bytes:
    packed = wire.pack(message)
    prefix = _PREFIX.pack(MARK, _TYPES.index(type(message)), len(packed))
    return b"".join((prefix, packed, *payload))


def decode(data: memoryview) -> tuple[Message, memoryview]:
    """The message, and the payload that follows it."""
    try:
        _, kind, length = _PREFIX.unpack_from(data)
        end = _PREFIX.size + length
        content = msgpack.unpackb(data[_PREFIX.size : end], strict_map_key=False)
        return adapters()[kind].validator.validate_python(content), data[end:]
    except (ValueError, TypeError, LookupError, OverflowError, struct.error) as error:
        problem = f"malformed message: bad transfer data ({type(error).__name__})"
        raise ProtocolError(problem) from None


@cache
def adapters() -> list[TypeAdapter[Any]]:
    return [TypeAdapter(kind) for kind in _TYPES]
