"""The files of a transfer as its driver sees them, on this machine or on another host."""

from collections.abc import Iterable
from typing import Protocol

from braidcast.files.send.summary import Summary
from braidcast.protocol.transfer.spans import Span
from braidcast.protocol.transfer.usage import Usage


class Source(Protocol):
    """An `Outbox` in this process, or a `SourceHost`, which repeats what one on a host reports."""

    @property
    def files(self) -> int: ...

    @property
    def size(self) -> int | None:
        """The size of all the files, once that is known."""

    @property
    def pipe_end(self) -> int | None:
        """While a pipe is being read: the first piece that has not been read yet."""

    @property
    def steps(self) -> int:
        """A count that rises while a long job gets on."""

    @property
    def busy_seconds(self) -> float:
        """How long the store's present job has taken so far."""

    @property
    def usage(self) -> Usage | None:
        """That of the process which reads the files."""

    @property
    def stall_cause(self) -> str:
        """What to tell the user if that job does not get on."""

    def advance(self, needed_from: int) -> None:
        """Forget the pipes' pieces before this one, and read on."""

    def summary(self, fetched: Iterable[Span]) -> Summary: ...
