"""The control channel: messages over the standard input and output of a host's agent.

The agent speaks first, with its greeting. Whatever comes before that is a login script's, but for
what `bootstrap/host.sh` says. All that follows is msgpack arrays, `[kind, …]`.
"""

import asyncio
import os
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import msgpack

from braidcast.node.agent.greeting import GREETING

HEARTBEAT_SECONDS = 0.5  # both ends say something at least so often

_SAID = re.compile(rb"\nbraidcast says: (.*)\n")
_LINE_END = b"\n"  # follows each message, since srun holds back an unfinished line
_READ_BYTES = 256 * 1024
_MAX_MESSAGE_BYTES = 64 * 1024 * 1024


class Listen(NamedTuple):
    """The first thing that an agent is told."""

    name: str
    ports: tuple[int, int] | None  # the first and the last that it may take
    timeout: float
    folder: bytes | None  # None for a relay
    marker: str  # to leave there; in a dry run none, and nothing is made
    error_if_missing: str  # if set, it fails with this rather than make the folder
    limits: tuple[float, float]  # its upload and download, in bytes a second
    link_dest: Sequence[bytes] = ()
    pipe: bytes = b""  # the command that is fed in place of the disk
    expands_variables: bool = False  # in the folder


class Listening(NamedTuple):
    """Where an agent's node might be reached."""

    port: int
    interfaces: list[str]
    ssh_client: list[str]  # the sender's address as the host saw it, if it did
    ssh_server: list[str]  # and its own
    networks: Sequence[str] = ()  # of `interfaces`, one address for each interface


class ControlChannel:
    """One end of a channel. It owns two descriptors. They may be of one socket,
    which asyncio's pipes do not allow."""

    def __init__(
        self,
        incoming: int,
        outgoing: int,
        on_message: Callable[..., None],
        on_end: Callable[[str | None], None],
        *,
        awaits_greeting: bool = False,
    ) -> None:
        """A greeting comes as `["greeting", version]`. `on_end` is told what was wrong, if any."""
        self.noise = b""  # the last of what came before the greeting
        self.said: asyncio.Queue[str] = asyncio.Queue()  # by the host's shell
        self.has_started = False  # the shell has made way for a node
        self.drained = asyncio.Event()
        self.open = True
        self._incoming, self._outgoing = incoming, outgoing
        self._on_message, self._on_end = on_message, on_end
        self._awaits_greeting, self._sending = awaits_greeting, True
        self._unsent = bytearray()
        self._unpacker = msgpack.Unpacker(max_buffer_size=_MAX_MESSAGE_BYTES)
        self._loop = asyncio.get_running_loop()
        os.set_blocking(incoming, False)
        os.set_blocking(outgoing, False)
        try:
            self._loop.add_reader(incoming, self._read)
        except PermissionError:  # it is a file, such as /dev/null, so nobody is at the other end
            self._loop.call_soon(self.close)

    def send(self, *message: Any) -> None:
        self.write(msgpack.packb(message) + _LINE_END)

    def write(self, data: bytes | memoryview) -> None:
        self.drained.clear()
        if self._sending:
            idle = not self._unsent
            self._unsent += data
            if idle:
                self._write()

    def hang_up(self) -> None:
        """Send no more. The other end answers by ending."""
        if self._sending:
            self._sending = False
            self._loop.remove_writer(self._outgoing)
            os.close(self._outgoing)

    def close(self, problem: str | None = None) -> None:
        if self.open:
            self.open = False
            self.hang_up()
            self._loop.remove_reader(self._incoming)
            os.close(self._incoming)
            self._on_end(problem)

    def _write(self) -> None:
        try:
            del self._unsent[: os.write(self._outgoing, self._unsent)]
        except BlockingIOError:
            pass
        except OSError:  # the other end's last words may still be on their way
            self.hang_up()
            return
        if self._unsent:
            self._loop.add_writer(self._outgoing, self._write)
        else:
            self._loop.remove_writer(self._outgoing)
            self.drained.set()

    def _read(self) -> None:
        try:
            data = os.read(self._incoming, _READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self.close()
            return
        try:
            self._unpacker.feed(self._past_greeting(data) if self._awaits_greeting else data)
            for message in self._unpacker:
                if self.open and message != ord(_LINE_END):  # as msgpack reads that byte
                    self._on_message(*message)
        except (ValueError, TypeError, msgpack.UnpackException):
            self.close("something besides Braidcast writes to its ssh session")

    def _past_greeting(self, data: bytes) -> bytes:
        data = self.noise + data
        while said := _SAID.search(data):
            data = data[said.end() :]
            self.has_started = said[1] == b"starting"
            self.said.put_nowait(said[1].decode(errors="replace"))
        if not (found := GREETING.search(data)):
            self.noise = data[-1000:]
            return b""
        self.noise, self._awaits_greeting = b"", False
        self._on_message("greeting", int(found[1]))
        return data[found.end() :]
