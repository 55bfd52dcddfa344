"""A receiver's side of a transfer. Decoding and the disk have their own thread."""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from braidcast.coding.generation import Generation
from braidcast.node.inbox import IncomingFile, Refusal, explain
from braidcast.node.log import log
from braidcast.protocol.delivery.messages import Offer, Report, Shape, State


class Reception:
    def __init__(
        self, folder: Path, shape: Shape, offer: Offer, changed: Callable[[], None]
    ) -> None:
        self.state: State | None = None  # None until the file is open
        self.decoded = 0
        self._folder, self._shape, self._changed = folder, shape, changed
        self._written = 0
        self._error = ""
        self._sha256 = b""
        self._finishing = self._closed = False
        self._file: IncomingFile | None = None
        self._loop = asyncio.get_running_loop()
        self._worker = ThreadPoolExecutor(1)
        self._later(partial(self._open, offer), partial(self._reach, "receiving"))

    def advance(self, generations: Mapping[int, Generation], sha256: bytes = b"") -> None:
        """Write out the generations that have become complete, in order."""
        self._sha256 = self._sha256 or sha256
        if self.state == "failed":
            return
        while (ready := generations.get(self.decoded)) and ready.rank == ready.packets:
            size = self._shape.bytes_in(self.decoded)
            self._later(partial(self._write, ready, size), self._count_written)
            self.decoded += 1
        if self.decoded == self._shape.generations and self._sha256 and not self._finishing:
            self._finishing = True
            self._later(self._check, partial(self._reach, "checked"))
            self._later(self._store, partial(self._reach, "stored"))

    def report(self, rank: int, short: list[tuple[int, int, int]]) -> Report:
        assert self.state
        return Report(self.state, self._written, self.decoded, rank, short, self._error)

    def close(self, *, wait: bool = False) -> None:
        if not self._closed:
            self._closed = True
            self._worker.submit(self._discard)
        self._worker.shutdown(wait=wait)

    # On the worker's thread. After a failure there is no file, and what is queued does nothing.

    def _open(self, offer: Offer) -> None:
        size = self._shape.size
        self._file = IncomingFile(self._folder, offer.name, size, overwrite=offer.overwrite)

    def _write(self, generation: Generation, size: int) -> None:
        if self._file and not self._closed:
            self._file.write(generation.decode().reshape(-1)[:size].data)

    def _check(self) -> None:
        if self._file and not self._closed:
            self._file.check(self._sha256)

    def _store(self) -> None:
        if self._file and not self._closed:
            self._file.store()
            log.info("received %s (%d bytes)", self._file.path, self._shape.size)

    def _discard(self) -> None:
        if self._file:
            self._file.discard()
            self._file = None

    def _attempt(self, work: Callable[[], None]) -> str | None:
        try:
            work()
        except BaseException as error:
            self._discard()
            if isinstance(error, OSError):
                return explain(error, self._folder)
            if isinstance(error, Refusal):
                return str(error)
            raise
        return None

    # On the event loop.

    def _later(self, work: Callable[[], None], then: Callable[[], None]) -> None:
        def done(future: Future[str | None]) -> None:
            if not self._closed:
                self._loop.call_soon_threadsafe(self._settle, future, then)

        self._worker.submit(self._attempt, work).add_done_callback(done)

    def _settle(self, future: Future[str | None], then: Callable[[], None]) -> None:
        if self._closed or self.state == "failed":
            return
        if error := future.result():
            self.state, self._error = "failed", error.encode(errors="replace").decode()
            log.error("did not receive the file: %s", error)
        else:
            then()
        self._changed()

    def _reach(self, state: State) -> None:
        self.state = state

    def _count_written(self) -> None:
        self._written += 1
