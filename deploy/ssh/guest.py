"""A host's node during a `copy`. `remote.py` has the conversation."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

from braidcast.deploy.ssh import reach
from braidcast.deploy.ssh.line import Report
from braidcast.deploy.ssh.lodger import Lodger, expanded, move_in
from braidcast.deploy.ssh.tunnel import Tunnel
from braidcast.files import sharing
from braidcast.files.receive.receiver import Receiver
from braidcast.files.results import Result
from braidcast.network.spelling import count
from braidcast.node import descriptors
from braidcast.node.exchange import Exchange

REPORT_PIECES = 32  # of a pipe, after which it reports at once: the sender's window waits for that


class Guest(Lodger):
    _receiver: Receiver

    def __init__(self) -> None:
        self._exchange: Exchange | None = None
        self._tunnel = Tunnel(lambda *message: self._line.send(*message))
        self._descriptors: dict[str, int] = {}  # that it needs for each neighbour
        self._needed_from = 0
        self._finishing = False

    def _obey(self, kind: str, *content: Any) -> None:
        if kind == "tunnel":
            self._tunnel.receive(*content)
        elif kind == "listen":
            self._listen(*content)
        elif kind == "link":
            self._link(*content)
        elif kind == "unlink":
            self._unlink(*content)

    def _tick(self) -> None:
        while self._exchange and self._receiver.notices and not self._finishing:
            self._line.send("notice", self._receiver.notices.pop())
        self._report()

    def _leave(self) -> None:
        if self._exchange:
            self._exchange.close(partial(sharing.remove_marks, self._folder, self._mark))

    def _fail(self, error: Exception) -> None:
        self._finishing = True  # no result may follow
        super()._fail(error)

    def _listen(
        self,
        name: str,
        ports: list[int] | None,
        folder: bytes,
        mark: str,
        error_if_missing: str,
        *limits: float,
    ) -> None:
        self._folder, (upload, download) = expanded(os.fsdecode(folder)), limits
        self._mark = mark
        self._receiver, port = Receiver(self._folder), reach.open_port(ports)
        number = self._tunnel.node_port = port.getsockname()[1]
        self._exchange = Exchange(
            *(name, port, reach.MAX_NEIGHBOURS, self._receiver, (upload, download)),
            on_news=self._note_news,
            on_error=self._fail,
        )
        self._announce(number)
        marking = partial(move_in, self._folder, mark, error_if_missing)
        self._exchange.worker.submit(marking, partial(self._line.send, "marks"))

    def _link(
        self, neighbour: str, secret: bytes, addresses: Sequence[str], first: bool, is_source: bool
    ) -> None:
        if self._exchange:
            each = self._descriptors
            each[neighbour] = descriptors.PER_DIALLED if first else descriptors.PER_ACCEPTED
            needed = descriptors.PER_NODE + descriptors.FOR_DATA + sum(each.values())
            descriptors.require_descriptors(needed, f"a host with {count(len(each), 'neighbour')}")
            self._exchange.link(neighbour, secret, addresses, first, is_source)

    def _unlink(self, neighbour: str) -> None:
        if self._exchange:
            self._descriptors.pop(neighbour, None)
            self._exchange.unlink(neighbour)

    def _note_news(self) -> None:
        assert self._exchange
        if self._receiver.needed_from >= self._needed_from + REPORT_PIECES:
            self._report()
        if self._receiver.is_complete and not self._finishing:
            self._finishing = True
            self._exchange.worker.submit(self._receiver.finish, self._conclude)

    def _conclude(self, result: Result) -> None:
        assert self._receiver.contents
        self._report()
        self._line.send(
            "result", result, list(self._receiver.contents.fetched), self._receiver.warnings
        )

    def _report(self) -> None:
        if exchange := self._exchange:
            receiver, self._needed_from = self._receiver, self._receiver.needed_from
            report = Report(
                receiver.contents.size if receiver.contents else 0,
                receiver.steps + exchange.links.arriving_bytes(),
                self._needed_from,
                exchange.asking.asker.is_idle and not self._finishing,
                exchange.worker.busy_seconds,
                dict(exchange.links.received_bytes),
            )
            self._line.send("report", *report)
