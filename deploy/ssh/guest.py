"""A host's node during a `copy`. `remote.py` has the conversation."""

import asyncio
import gc
import os
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from braidcast.deploy.ssh import reach
from braidcast.deploy.ssh.line import SILENCE_SECONDS, Line, Listening, Report
from braidcast.deploy.ssh.tunnel import Tunnel
from braidcast.files import sharing
from braidcast.files.arrivals import Result, explain
from braidcast.files.flushing import flush_folder
from braidcast.files.receiver import Receiver
from braidcast.network.errors import InputError
from braidcast.node.exchange import Exchange
from braidcast.protocol.delivery.pieces import Refusal

REPORT_SECONDS = 0.5
REPORT_PIECES = 32  # of a pipe, after which it reports at once: the sender's window waits for that


class Guest:
    _receiver: Receiver

    def __init__(self) -> None:
        self._exchange: Exchange | None = None
        self._silent_seconds = 0.0
        self._needed_from = 0
        self._finishing = False

    async def serve(self, incoming: int, outgoing: int) -> None:
        loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = loop.create_future()
        loop.set_exception_handler(lambda _, news: self._end(news.get("exception")))
        self._line = Line(incoming, outgoing, self._receive, lambda _: self._end())
        self._tunnel = Tunnel(self._line.send)
        gc.freeze()  # what is loaded by now stays, so collections need not visit it
        try:
            # Seconds are counted, not read off a clock: a pause of this machine is no silence.
            while not (await asyncio.wait([self._ended], timeout=REPORT_SECONDS))[0]:
                self._silent_seconds += REPORT_SECONDS
                if self._silent_seconds > SILENCE_SECONDS:
                    return
                self._report()
            self._ended.result()
        finally:
            if self._exchange:
                self._exchange.close(partial(sharing.remove_marks, self._folder))

    def _end(self, bug: BaseException | None = None) -> None:
        if not self._ended.done():
            self._ended.set_exception(bug) if bug else self._ended.set_result(None)

    def _receive(self, kind: str, *content: Any) -> None:
        self._silent_seconds = 0
        try:
            if kind == "tunnel":
                self._tunnel.receive(*content)
            elif kind == "listen":
                self._listen(*content)
            elif kind == "link" and self._exchange:
                self._exchange.link(*content)
            elif kind == "unlink" and self._exchange:
                self._exchange.unlink(*content)
            elif kind == "end":
                self._line.close()
        except (InputError, OSError) as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, InputError | OSError | Refusal):
            raise error
        self._finishing = True  # no result may follow
        self._line.send("failed", str(error).encode(errors="replace").decode())

    def _listen(
        self, name: str, ports: list[int] | None, folder: bytes, mark: str, *limits: float
    ) -> None:
        self._folder, (upload, download) = _expanded(os.fsdecode(folder)), limits
        self._receiver, port = Receiver(self._folder), reach.open_port(ports)
        number = self._tunnel.node_port = port.getsockname()[1]
        self._exchange = Exchange(
            *(name, port, reach.MAX_NEIGHBOURS, self._receiver, (upload, download)),
            on_news=self._note_news,
            on_error=self._fail,
        )
        self._line.send("listening", *Listening(number, reach.own_addresses(), *reach.ssh_ends()))
        marking = partial(move_in, self._folder, mark)
        self._exchange.worker.submit(marking, partial(self._line.send, "marks"))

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


def move_in(folder: Path, mark: str) -> list[str]:
    """Make the folder, for good, and leave a mark in it. Returns those of other hosts."""
    try:
        made_in = [path.parent for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        for path in made_in:
            with suppress(PermissionError):
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    flush_folder(descriptor)
                finally:
                    os.close(descriptor)
    except OSError as error:
        raise Refusal(explain(error, folder)) from None
    return sharing.leave_mark(folder, mark)


def _expanded(folder: str) -> Path:
    try:
        return (Path(folder).expanduser() if folder.startswith("~") else Path(folder)).absolute()
    except RuntimeError:
        raise InputError(f"it has no home folder for {folder.split('/')[0]}") from None
