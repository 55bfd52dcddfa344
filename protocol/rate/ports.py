"""What rate control needs of a node's connections."""

from typing import NamedTuple, Protocol


class Carried(NamedTuple):
    """What TCP tells of an arc's data. Where it tells nothing, all stay 0."""

    waiting: int = 0  # bytes that were given to the connection, and are not acknowledged yet
    delivered: int = 0  # bytes, so far
    busy_seconds: float = 0.0  # so far, in which some were waiting, and not for the head to read
    retransmits: int = 0  # segments, of data or of control, on the present connections


class Connections(Protocol):
    def send_control(self, peer: str, data: bytes) -> bool: ...

    def send_data(self, neighbour: str, *parts: bytes | memoryview) -> bool:
        """Send the parts as one message. False if the connection is full, or down."""

    def pace(self, neighbour: str, rate: float) -> None:
        """Ask the system to spread data out at this rate. It may refuse."""

    def carried(self, neighbour: str) -> Carried: ...

    def rtt(self, neighbour: str) -> float: ...

    def mss(self, neighbour: str) -> int: ...
