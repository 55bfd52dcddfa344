"""The arithmetic that coded delivery needs of the program around it."""

from collections.abc import Sequence
from typing import Protocol

from braidcast.protocol.transfer.pieces import Buffer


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

    def unchanged(self, start: int, count: int) -> tuple[int | None, list[Buffer]]:
        """Held packets as they came: `first` and the parts of the payload."""

    def recode(self, count: int, given: int = 0) -> Buffer:
        """For an arc that has been `given` so many, which must be fewer than are held."""

    def decode(self) -> list[memoryview]: ...


class Arithmetic(Protocol):
    def empty(self, size: int, packet_bytes: int, *, decoding: bool) -> Packets: ...

    def whole(self, pieces: Sequence[Buffer], packet_bytes: int) -> Packets: ...
