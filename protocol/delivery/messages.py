"""What nodes say to each other while they deliver a file, and its bytes.

These messages count against the links' capacities, so they are arrays and not maps. None needs to
arrive: each states how things stand, and is repeated or overtaken by a later one.
"""

import struct
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple

import msgpack
from pydantic import Field, StrictBool, StrictBytes, StrictStr, TypeAdapter

from braidcast.protocol import wire
from braidcast.protocol.schema import ProtocolError

MAX_PACKETS = 128  # in a generation
MAX_PACKET_BYTES = 64 * 1024
MAX_WINDOW = 64  # generations
MAX_WINDOW_BYTES = 48 * 1024 * 1024

Number = Annotated[int, Field(strict=True, ge=0, lt=2**63)]


class Shape(NamedTuple):
    """How a file is cut up. The last generation may have fewer packets."""

    size: Number
    packets: Annotated[int, Field(strict=True, ge=1, le=MAX_PACKETS)]
    packet_bytes: Annotated[int, Field(strict=True, ge=1, le=MAX_PACKET_BYTES)]

    @property
    def generation_bytes(self) -> int:
        return self.packets * self.packet_bytes

    @property
    def generations(self) -> int:
        return -(-self.size // self.generation_bytes)

    @property
    def window(self) -> int:
        """How many generations may be in flight. This is what bounds every node's memory."""
        return min(MAX_WINDOW, MAX_WINDOW_BYTES // self.generation_bytes)

    def bytes_in(self, generation: int) -> int:
        return min(self.generation_bytes, self.size - generation * self.generation_bytes)

    def packets_in(self, generation: int) -> int:
        return -(-self.bytes_in(generation) // self.packet_bytes)


class Data(NamedTuple):
    """Goes along an arc of the plan. Coded packets follow it."""

    transfer: Number
    epoch: Number
    shape: Shape
    base: Number  # every receiver has the generations before this one
    generation: Number
    level: Number
    sent: Number  # of the arc's quota for the generation, these packets included
    acyclic: StrictBool  # nothing that this arc waits for waits for it


class Offer(NamedTuple):
    name: StrictBytes
    overwrite: StrictBool
    sha256: StrictBytes  # empty until the whole file has been read


class Window(NamedTuple):
    """Goes down the tree. The last, which is `closed`, is flooded."""

    transfer: Number
    epoch: Number
    shape: Shape
    base: Number
    levels: Annotated[list[Number], Field(max_length=MAX_WINDOW)]  # from `base` on
    offer: Offer | None  # now and then; each receiver answers it
    closed: StrictBool


State = Literal["receiving", "checked", "stored", "failed"]


class Report(NamedTuple):
    state: State
    written: Number  # generations, counted from the first without a gap
    decoded: Number  # likewise
    rank: Number  # summed over all generations
    short: list[
        tuple[Number, Number, Number]
    ]  # generation, the level that has all come, rank lacking
    error: StrictStr


class Feedback(NamedTuple):
    """Goes up the tree."""

    transfer: Number
    epoch: Number
    reports: dict[Number, Report]  # by receiver


TransferMessage = Data | Window | Feedback

MARK = 0xC1  # the one byte with which no msgpack value starts
_PREFIX = struct.Struct(">BBBI")  # the mark, the version, the message's type, its length
_TYPES = (Data, Window, Feedback)


def encode(message: TransferMessage) -> bytes:
    packed = msgpack.packb(message)
    return _PREFIX.pack(MARK, wire.VERSION, _TYPES.index(type(message)), len(packed)) + packed


def decode(data: memoryview) -> tuple[TransferMessage, memoryview]:
    """The message, and the packets that follow it."""
    wire.check_size(data)
    try:
        _, version, kind, length = _PREFIX.unpack_from(data)
        wire.check_version(version)
        end = _PREFIX.size + length
        content = msgpack.unpackb(data[_PREFIX.size : end], strict_map_key=False)
        return _adapter(kind).validator.validate_python(content), data[end:]
    except (ValueError, TypeError, LookupError, OverflowError, struct.error) as error:
        raise ProtocolError(
            f"malformed message: bad transfer data ({type(error).__name__})"
        ) from None


@cache
def _adapter(kind: int) -> TypeAdapter[Any]:
    return TypeAdapter(_TYPES[kind])
