"""What a scheduler needs of its node, and what it offers to it. Nothing here may block."""

from collections.abc import Callable, Iterable
from typing import Protocol

from braidcast.protocol.transfer.pieces import Buffer, Piece, Update
from braidcast.protocol.transfer.session import Status
from braidcast.protocol.transfer.spans import Span

Written = Callable[[Update, list[int]], None]  # also gets the numbers that failed their check


class Lanes(Protocol):
    """The two connections to each peer. Short messages have their own, so that they never wait
    behind data. Both methods return False if the connection is full, or down."""

    def send_control(self, peer: str, data: bytes) -> bool: ...

    def send_data(self, neighbour: str, *parts: Buffer) -> bool:
        """Send the parts as one message."""


class OneLane(Lanes, Protocol):
    """Lanes of which there is only one, so that data goes the way of control messages."""

    def send_data(self, neighbour: str, *parts: Buffer) -> bool:
        return self.send_control(neighbour, b"".join(parts))


class PullLanes(Lanes, Protocol):
    """A link may have further data connections. Each is a *path*, and the first is number 0."""

    def paths(self, peer: str) -> Iterable[int]:
        """The numbers of the further paths that are open."""
        return ()

    def send_on_path(self, peer: str, path: int, *parts: Buffer) -> bool:
        """Send the parts as one message. If that path is not open, the first is used."""
        return self.send_data(peer, *parts)


class Disk(Protocol):
    """A store, at work on another thread. Jobs are done in order, and then call back."""

    def follow(self, on_update: Callable[[Update], None]) -> None:
        """Report what the store holds and lacks, and each change that no write has caused."""

    def foresee(self, spans: list[Span]) -> None:
        """A peer lacks these and finds them nowhere else, so they may be read ahead."""

    def read(self, spans: list[Span], size: int, then: Callable[[list[Piece]], None]) -> None:
        """Read a batch of about `size` bytes."""

    def write(self, pieces: Iterable[Piece], then: Written) -> None:
        """`pieces` is iterated on the other thread, so a generator may decode them there."""


class Inbox(Disk, Protocol):
    """A receiver's disk, during one transfer."""

    result: bytes  # empty until it has finished

    def status(self) -> Status: ...

    def close(self) -> None: ...


class Scheduler(Protocol):
    """The state machine that decides what a node's arcs carry next."""

    def receive(self, peer: str, data: memoryview, now: float) -> None:
        """Raises ProtocolError for a message that is dropped."""

    def reconnected(self, peer: str) -> None:
        """A connection to this peer is new or gone, so messages may have been lost."""

    def flush(self, now: float) -> float:
        """Send what may go. Returns the time at which to call it again."""

    def describe(self, status: Status) -> Status:
        """Add what only the scheduler knows to the status of its node's disk."""
