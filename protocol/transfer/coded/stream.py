"""What delivery offers: one stream of bytes to all receivers, and one back from each.

Every stream is reliable and in order, of any length, and keeps no boundaries between writes.
Delivery knows nothing of files. These are the two ends that give the bytes their meaning.
"""

from collections.abc import Callable
from typing import Protocol

from braidcast.protocol.transfer.pieces import Buffer


class Producer(Protocol):
    """The sender's end. Calls never overlap, and may block on a disk for a moment."""

    def start(self, receivers: list[str]) -> None:
        """Called first."""

    def read(self, limit: int) -> Buffer | None:
        """The next bytes, or None at the end.

        Empty bytes mean that there are none just now. What was read before then goes out at once,
        and `read` is called again after a reply or a short while.
        """

    def remaining(self) -> int | None:
        """About how many bytes are still to be read, if that is known."""

    def hear(self, receiver: str, reply: bytes) -> None:
        """More of what a receiver says. It is called after the end of the stream too."""

    def lose(self, receiver: str, reason: str) -> None:
        """A receiver has failed or is out of reach, and will say no more."""


class Consumer(Protocol):
    """A receiver's end. Calls never overlap, may block, and may raise Refusal."""

    def write(self, data: memoryview) -> None:
        """The next bytes. They do not change afterwards."""

    def finish(self) -> None:
        """The stream has ended. Once this returns and its replies have arrived, all is done."""

    def close(self) -> None:
        """Called last, also if the transfer broke off."""


Reply = Callable[[bytes], None]  # how a consumer talks back; it never blocks
