"""What asking needs of the program around it. Nothing here may block."""

from collections.abc import Callable
from typing import Protocol

from braidcast.protocol.transfer.pieces import Piece
from braidcast.protocol.transfer.spans import Span


class Ports(Protocol):
    def send_control(self, neighbour: str, data: bytes) -> bool:
        """False if the connection is full, or down."""

    def send_data(self, neighbour: str, data: bytes) -> bool:
        """The same, on a connection of its own, so that no short message waits behind data."""

    def read(self, spans: list[Span], size: int, then: Callable[[list[Piece]], None]) -> None:
        """`gather` from the store."""

    def write(self, pieces: list[Piece]) -> None:
        """Give them to the store, and then tell `Asking.learn`."""
