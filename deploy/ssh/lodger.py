"""What a host does in any `copy`: it keeps up the conversation, and has a port and a folder."""

import asyncio
import gc
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from braidcast.deploy.ssh import reach
from braidcast.deploy.ssh.line import SILENCE_SECONDS, Line, Listening
from braidcast.files import sharing
from braidcast.files.receive.flushing import flush_folders
from braidcast.files.receive.writer import explain
from braidcast.network.errors import InputError
from braidcast.protocol.transfer.pieces import Refusal

REPORT_SECONDS = 0.5


class Lodger(ABC):
    _silent_seconds = 0.0

    async def serve(self, incoming: int, outgoing: int) -> None:
        loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = loop.create_future()
        loop.set_exception_handler(lambda _, news: self._end(news.get("exception")))
        self._line = Line(incoming, outgoing, self._receive, lambda _: self._end())
        gc.freeze()  # what is loaded by now stays, so collections need not visit it
        try:
            # Seconds are counted, not read off a clock: a pause of this machine is no silence.
            while not (await asyncio.wait([self._ended], timeout=REPORT_SECONDS))[0]:
                self._silent_seconds += REPORT_SECONDS
                if self._silent_seconds > SILENCE_SECONDS:
                    return
                self._tick()
            self._ended.result()
        finally:
            self._leave()

    @abstractmethod
    def _obey(self, kind: str, *content: Any) -> None: ...

    @abstractmethod
    def _tick(self) -> None: ...

    @abstractmethod
    def _leave(self) -> None: ...

    def _end(self, bug: BaseException | None = None) -> None:
        if not self._ended.done():
            self._ended.set_exception(bug) if bug else self._ended.set_result(None)

    def _receive(self, kind: str, *content: Any) -> None:
        self._silent_seconds = 0
        try:
            self._line.close() if kind == "end" else self._obey(kind, *content)
        except (InputError, OSError) as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, InputError | OSError | Refusal):
            raise error
        self._line.send("failed", str(error).encode(errors="replace").decode())

    def _announce(self, port: int) -> None:
        self._line.send("listening", *Listening(port, reach.own_addresses(), *reach.ssh_ends()))


def move_in(folder: Path, mark: str, error_if_missing: str = "") -> list[str]:
    """Make the folder, for good, and leave a mark in it. Returns those of other hosts.

    Without a mark, as in a dry run, nothing is made.
    """
    if error_if_missing and not folder.is_dir():
        raise Refusal(error_if_missing)
    if not mark:
        return []
    try:
        made_in = [path.parent for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        flush_folders(made_in)
    except OSError as error:
        raise Refusal(explain(error, folder)) from None
    return sharing.leave_mark(folder, mark)


def expanded(folder: str) -> Path:
    try:
        return (Path(folder).expanduser() if folder.startswith("~") else Path(folder)).absolute()
    except RuntimeError:
        raise InputError(f"it has no home folder for {folder.split('/')[0]}") from None
