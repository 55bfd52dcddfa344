"""A receiver's folder during one transfer. Decoding and the disk have their own thread."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

from braidcast.files.stream import Incoming
from braidcast.node.log import log
from braidcast.protocol.delivery.coded.packets import Packets
from braidcast.protocol.delivery.coded.receiving import Receiving
from braidcast.protocol.delivery.pieces import Refusal


class Inbox:
    def __init__(
        self, folder: Path, receiving: Receiving, worker: Executor, changed: Callable[[], None]
    ) -> None:
        """The worker has one thread, so one transfer is closed before the next is opened."""
        self._folder, self._receiving, self._changed = folder, receiving, changed
        self._consumer: Incoming | None = None
        self._closed = False  # from then on, what is queued does nothing
        self._loop = asyncio.get_running_loop()
        self._worker = worker

    def take(self) -> None:
        """Queue all that is ready."""
        while self._receiving.ready and not self._closed:
            self._worker.submit(self._consume, self._receiving.ready.popleft())

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._worker.submit(self._release)

    def _consume(self, packets: Packets | None) -> None:
        """On the worker's thread."""
        receiving = self._receiving
        if self._closed or receiving.state == "failed":
            return
        try:
            self._consumer = self._consumer or Incoming(self._folder, self._reply)
            receiving.count_steps = self._consumer.count_steps
            if packets is None:
                self._consumer.finish()
            for piece in packets.decode() if packets else ():
                self._consumer.write(piece)
        except Exception as error:
            self._closed = True
            self._release()
            self._tell(partial(self._fail, error))
        else:
            self._tell(receiving.consumed if packets else receiving.finished)

    def _release(self) -> None:
        if self._consumer:
            self._consumer.close()

    def _reply(self, data: bytes) -> None:
        self._tell(partial(self._receiving.reply, data))

    def _tell(self, news: Callable[[], None]) -> None:
        def apply() -> None:
            news()
            self._changed()

        self._loop.call_soon_threadsafe(apply)

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, Refusal):
            raise error
        log.error("gave up a transfer: %s", error)
        self._receiving.fail(str(error).encode(errors="replace").decode())
