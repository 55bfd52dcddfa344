"""A store as a scheduler uses it: the work is done on another thread, and then calls back."""

from collections.abc import Callable
from functools import partial
from typing import Protocol, TypeVar

from braidcast.protocol.transfer.pieces import Piece, Store, Update, read_batch
from braidcast.protocol.transfer.spans import Span
from braidcast.protocol.transfer.usage import Usage

T = TypeVar("T")


class Jobs(Protocol):
    """What does a disk's jobs, in order: a `Worker`, or the simulator."""

    @property
    def busy_seconds(self) -> float: ...

    def usage(self) -> Usage | None: ...

    def submit(self, job: Callable[[], T], then: Callable[[T], None]) -> None: ...


class StoreDisk:
    """What the sender's disk and a receiver's have in common."""

    def __init__(self, store: Store, jobs: Jobs) -> None:
        self.jobs, self._store = jobs, store
        self._on_update: Callable[[Update], None] | None = None
        self._is_started = False

    def start(self) -> None:
        """Until now the scheduler knows of no piece, so it offers and requests none."""
        self._is_started = True
        self._tell_all()

    def follow(self, on_update: Callable[[Update], None]) -> None:
        self._on_update = on_update
        self._tell_all()

    def foresee(self, spans: list[Span]) -> None:
        """A disk reads ahead by itself."""

    def read(self, spans: list[Span], size: int, then: Callable[[list[Piece]], None]) -> None:
        self.jobs.submit(partial(self._read_batch, spans, size), then)

    def _read_batch(self, spans: list[Span], size: int) -> list[Piece]:
        return read_batch(self._store.read, spans, size)

    def _tell_all(self) -> None:
        """This happens before the first job, so the store is not in use on the other thread."""
        if self._is_started and self._on_update:
            self._on_update(self._store.piece_map.take_update())
