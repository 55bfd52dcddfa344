"""What is said during a transfer, and its bytes.

These messages count against the links' capacities, so they are arrays and not maps. None needs to
arrive: each states how things stand, and is repeated or overtaken by a later one.
"""

import struct
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, get_args

import msgpack
from pydantic import Field, StrictBool, StrictBytes, StrictStr, TypeAdapter

from braidcast.protocol import wire
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.transfer.pieces import Buffer
from braidcast.protocol.transfer.session import Status

MAX_PACKETS = 128  # in a generation
MAX_PACKET_BYTES = 192 * 1024
MIN_WINDOW, MAX_WINDOW = 10, 64  # generations
MAX_WINDOW_BYTES = 48 * 1024 * 1024
MAX_GENERATION_BYTES = MAX_WINDOW_BYTES // MIN_WINDOW

Number = Annotated[int, Field(strict=True, ge=0, lt=2**63)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Shape(NamedTuple):
    """How one generation is cut up and sent."""

    size: Annotated[int, Field(strict=True, ge=1, le=MAX_GENERATION_BYTES)]
    packet_bytes: Annotated[int, Field(strict=True, ge=1, le=MAX_PACKET_BYTES)]
    spare: Number  # packets sent beyond the need, where asking for more would leave links idle
    batch: Annotated[int, Field(strict=True, ge=1)]  # packets in a message, at the whole rate
    first_piece: Number = 0  # the offset at which a piece first begins, or `size` if none does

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
    timeout: Amount  # the sender's
    results: dict[Number, Number]  # by receiver: the offset from which its result is requested
    poll: StrictBool  # each receiver is to report
    may_gain: StrictBool = True  # planning may gain more than it costs to make way for it


class ResultPart(NamedTuple):
    """A part of a receiver's result, which may list a million changes."""

    offset: Number
    data: StrictBytes


class Report(NamedTuple):
    """What one receiver tells the source."""

    receiver: Number
    life: Number  # drawn at random, so that a restart shows
    consumed: Number  # the generations before this one are written, or of no use to it
    plan: Number
    short: list[tuple[Number, Number]]  # a generation, and the level that it needs
    request: list[Number]  # pieces that it lacks after those: lengths of gaps and spans, in turn
    status: Status | None  # unless it has a control channel to the sender
    result: ResultPart | None


class Feedback(NamedTuple):
    """Goes up the tree."""

    transfer: Number
    reports: list[Report]


class End(NamedTuple):
    """It is said only once, and the tree may be broken just then, so it is flooded."""

    transfer: Number


class Send(NamedTuple):
    """From the sender to the source. It starts a transfer, and is the sender's heartbeat."""

    ticket: Number  # the sender's own number for the transfer
    started: StrictBool  # it has heard that the transfer runs
    ended: StrictBool
    timeout: Amount
    rtt: Amount
    connections: Number  # rises with each change of its connections, at which messages are lost
    opening: Number  # every receiver needs the pieces before this one
    size: Number | None  # of the files, unless a pipe is still being read
    dismissed: list[Number]  # the receivers that need not be waited for any more
    results: dict[Number, Number]  # as in a Window


class Heard(NamedTuple):
    """What the source has heard from one receiver since it last told the sender."""

    receiver: Number
    keeps_up: StrictBool  # it has consumed another generation, or all that there are
    status: Status | None
    result: ResultPart | None


class Sending(NamedTuple):
    """From the source to the sender. A source that is `waiting` cannot start the transfer yet."""

    ticket: Number
    state: Literal["waiting", "busy", "running", "ended"]
    reason: StrictStr  # why it is waiting, or has ended
    receivers: list[StrictStr]  # until the sender has heard that the transfer runs
    unreachable: dict[Number, Amount]  # by receiver: for how many seconds
    heard: Sequence[Heard] = ()
    progress: Number = 0  # rises as the stream moves on
    planned_rates: Sequence[Amount] = ()  # of the last two plans that it has run under
    is_limited: StrictBool = False  # some node has an upload or a download that can bind


class Pull(NamedTuple):
    """Between the sender and the source. A message of the pull scheduler follows it."""

    ticket: Number


class Padding(NamedTuple):
    """Bytes that mean nothing follow it."""


Message = Data | Window | Feedback | End | Padding | Send | Sending | Pull

TAG = 0xC1  # starts each of these messages. It is the one byte with which no msgpack value starts
_PREFIX = struct.Struct(">BBI")  # the tag, the message's type, its length
_TYPES: tuple[type, ...] = get_args(Message)


def encode(message: Message, *payload: Buffer) -> bytes:
    packed = wire.pack(message)
    prefix = _PREFIX.pack(TAG, _TYPES.index(type(message)), len(packed))
    return b"".join((prefix, packed, *payload))


def is_tagged(data: memoryview) -> bool:
    """Whether this is a transfer's message, and not one of planning."""
    return bool(data) and data[0] == TAG


def decode(data: memoryview) -> tuple[Message, memoryview]:
    """Returns the message, and the payload that follows it."""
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
