"""The agent of a host that is the source: it lists the files there, and serves their pieces.

it is told                                       it says
offer      the paths, as the user wrote them     found      see `Found`
list       the choices, its limits, its peers    listed     see `Summary`
advance    which pieces of pipes are needed      refused    why the paths cannot be sent
summarize  the pieces that receivers fetched     offering   see `Offering`; twice a second
                                                 summary    see `Summary`
"""

import asyncio
import glob
import os
import socket
import stat
import time
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any, NamedTuple, TypeVar

from braidcast.files.listing import readable
from braidcast.files.send.sender import Sender
from braidcast.files.send.summary import summarize
from braidcast.network.errors import InputError
from braidcast.node.actor import Node
from braidcast.node.agent.tunnel import Tunnel
from braidcast.node.outbox import Outbox
from braidcast.node.worker import Worker
from braidcast.protocol.transfer.pull.scheduler import PullScheduler
from braidcast.protocol.transfer.spans import Span
from braidcast.protocol.transfer.usage import Usage

T = TypeVar("T")

ADVANCE_SECONDS = 0.01  # between two looks at a pipe


class Found(NamedTuple):
    """What the user's paths stand for on the host."""

    paths: list[bytes]
    folders: dict[bytes, bytes]  # those that are folders, each with its real path


class Offering(NamedTuple):
    """How the source stands. `client.source.Source` explains the fields."""

    size: int | None
    pipe_end: int | None
    steps: int
    busy_seconds: float
    connected: list[str]  # the hosts to which it has a working link
    usage: Usage | None


class Offer:
    def __init__(
        self,
        send: Callable[..., None],
        worker: Worker,
        port: socket.socket,
        tunnel: Tunnel,
        on_node: Callable[[Node[Any]], None],
    ) -> None:
        """`on_node` is given the node, once the files are listed."""
        self.commands: dict[str, Callable[..., None]] = {
            "list": self._list,
            "advance": self._advance,
            "summarize": self._summarize,
        }
        self._send, self._worker, self._port, self._on_node = send, worker, port, on_node
        self._tunnel = tunnel
        self._outbox: Outbox | None = None
        self._needed_from: int | None = None
        self._paths: list[bytes] = []

    def find(self, paths: list[bytes]) -> None:
        def tell(found: Found) -> None:
            self._paths = found.paths
            self._send("found", *found)

        with open(os.devnull, "rb") as nothing:  # noqa: PTH123
            os.dup2(nothing.fileno(), 0)  # or /dev/stdin would name the control channel
        self._attempt(partial(find_paths, paths), tell)

    def report(self) -> None:
        if outbox := self._outbox:
            links = self._node.links
            connected = [peer for peer in links.peers if links.is_connected(peer)]
            state = outbox.size, outbox.pipe_end, outbox.steps, outbox.busy_seconds
            self._send("offering", *Offering(*state, connected, outbox.usage))

    def close(self) -> None:
        """Call this only on the disk's thread."""
        if self._outbox:
            self._outbox.sender.close()

    def _list(
        self, choices: dict[str, Any], name: str, limits: tuple[float, float], peers: int
    ) -> None:
        def serve(sender: Sender) -> None:
            def pulling(node: Node[Any]) -> PullScheduler:
                return PullScheduler(node, outbox, Random(), time.monotonic(), *limits)

            outbox = self._outbox = Outbox(sender, self._worker)
            self._node = Node(name, self._port, peers, self._worker, pulling)
            self._on_node(self._node)
            self.report()
            self._send("listed", *summarize(sender))
            self._read_pipes()

        self._tunnel.allow(peers)
        choices["rules"] = tuple(map(tuple, choices["rules"]))
        if choices["name"] is not None:
            choices["name"] = os.fsdecode(choices["name"])
        self._attempt(partial(Sender, list(map(os.fsdecode, self._paths)), **choices), serve)

    def _advance(self, needed_from: int) -> None:
        self._needed_from = needed_from

    def _read_pipes(self) -> None:
        assert self._outbox
        if self._outbox.pipe_end is not None:
            if self._needed_from is not None:
                self._outbox.advance(self._needed_from)
            asyncio.get_running_loop().call_later(ADVANCE_SECONDS, self._read_pipes)

    def _summarize(self, fetched: list[Span]) -> None:
        assert self._outbox
        job = partial(self._outbox.summary, [(start, end) for start, end in fetched])
        self._worker.submit(job, lambda summary: self._send("summary", *summary))

    def _attempt(self, job: Callable[[], T], then: Callable[[T], None]) -> None:
        def attempt() -> Callable[[], None]:
            try:
                return partial(then, job())
            except InputError as error:
                return partial(self._send, "refused", str(error).encode(errors="replace").decode())

        self._worker.submit(attempt, lambda conclude: conclude())


def find_paths(written: list[bytes]) -> Found:
    """Expand ~ and wildcards, as the remote shell does for rsync. A name that exists is literal."""
    found = Found([], {})
    for word in written:
        path = os.path.expanduser(word)  # noqa: PTH111 (it is bytes)
        matches = [] if os.path.lexists(path) else sorted(glob.glob(path))  # noqa: PTH207
        for match in matches or [path]:
            found.paths.append(match := b"./-" if match == b"-" else match)
            try:
                if stat.S_ISDIR(os.stat(match).st_mode):  # noqa: PTH116
                    found.folders[match] = os.path.realpath(match)
            except OSError as error:
                raise InputError(f"cannot read {readable(match)}: {error.strerror}") from None
    return found
