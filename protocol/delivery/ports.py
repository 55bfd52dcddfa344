"""What delivery needs of the program around it: connections, and the arithmetic."""

from collections.abc import Sequence
from typing import Protocol

from braidcast.protocol.delivery.messages import Buffer


class Connections(Protocol):
    def send_control(self, peer: str, data: bytes) -> None: ...

    def send_data(self, neighbour: str, data: bytes, pace: float) -> bool:
        """False if the connection is full. It lets out at most `pace` bytes a second, evenly."""

    def flows_freely(self, neighbour: str) -> bool:
        """Whether the network is known to take data as fast as the connection lets it out."""

    def round_trip(self, neighbour: str) -> float:
        """In seconds."""

    def segment_bytes(self, neighbour: str) -> int:
        """The payload of one TCP segment."""


class Packets(Protocol):
    """What a node holds of one generation. `first` is None for coded packets."""

    @property
    def held(self) -> int: ...

    @property
    def rank(self) -> int:
        """At least so many of those held are independent."""

    def test(self) -> None:
        """Make `rank` exact."""

    def add(self, first: int | None, payload: Buffer) -> None:
        """ValueError if the payload is not a whole number of packets."""

    def unchanged(self, start: int, count: int) -> tuple[int | None, Buffer]:
        """Held packets as they came: `first` and the payload."""

    def recode(self, count: int, given: int = 0) -> Buffer:
        """For an arc that has been `given` so many, which must be fewer than are held."""

    def decode(self) -> list[memoryview]: ...


class Coder(Protocol):
    @property
    def speed(self) -> float:
        """The bytes a second that may be multiplied for decoding, at all receivers together."""

    def empty(self, size: int, packet_bytes: int, *, decoding: bool) -> Packets: ...

    def whole(self, pieces: Sequence[Buffer], packet_bytes: int) -> Packets: ...
