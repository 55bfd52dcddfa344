"""A receiver's folder during one transfer. Decoding and the disk have their own thread."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from braidcast.files.stream import Incoming
from braidcast.node.log import log
from braidcast.node.worker import Worker
from braidcast.protocol.transfer.coded.packets import Packets
from braidcast.protocol.transfer.coded.receiving import Receiving
from braidcast.protocol.transfer.pieces import Refusal


class Inbox:
    def __init__(
        self, folder: Path, receiving: Receiving, worker: Worker, changed: Callable[[], None]
    ) -> None:
        """The worker goes in order, so one transfer is closed before the next is opened."""
        self._receiving, self._worker, self._changed = receiving, worker, changed
        self._replies: list[bytes] = []  # of the job at hand
        self.incoming = Incoming(folder, self._replies.append)
        self._closed = False  # from then on, what is queued does nothing
        receiving.count_steps = self.incoming.count_steps

    def take(self) -> None:
        """Queue all that is ready."""
        while self._receiving.ready and not self._closed:
            job = partial(self._consume, self._receiving.ready.popleft())
            self._worker.submit(job, self._tell)

    def close(self) -> None:
        self._closed = True
        self._worker.submit(self.incoming.close)

    def _consume(self, packets: Packets | None) -> list[Callable[[], None]]:
        """On the worker's thread. Returns what the event loop is to tell."""
        if self._closed:
            return []
        outcome = self._receiving.consumed if packets else self._receiving.finished
        try:
            if packets is None:
                self.incoming.finish()
            for part in packets.decode() if packets else ():
                self.incoming.write(part)
        except Refusal as refusal:
            log.error("gave up a transfer: %s", refusal)
            self.close()
            outcome = partial(self._receiving.fail, str(refusal).encode(errors="replace").decode())
        replies, self._replies[:] = b"".join(self._replies), []
        return [partial(self._receiving.reply, replies), outcome]

    def _tell(self, news: list[Callable[[], None]]) -> None:
        for tell in news:
            tell()
        self._changed()
