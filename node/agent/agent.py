"""A host's part in a `copy`. `main.py` lists the messages that it is sent, and those it sends."""

import asyncio
import gc
import os
import socket
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from random import Random
from string import Template
from typing import Any

from braidcast.files import sharing
from braidcast.files.receive.feed import Feed
from braidcast.files.receive.flushing import flush_folders
from braidcast.files.receive.receiver import Receiver
from braidcast.files.receive.writer import explain
from braidcast.network.errors import InputError, RunError
from braidcast.network.spelling import count
from braidcast.node import descriptors
from braidcast.node.actor import Node
from braidcast.node.agent import ports
from braidcast.node.agent.channel import HEARTBEAT_SECONDS, ControlChannel, Listen
from braidcast.node.agent.shell import ShellCommands
from braidcast.node.agent.supply import offer_bundle
from braidcast.node.agent.tunnel import Tunnel
from braidcast.node.inbox import Inbox
from braidcast.node.memory import keep_freed_memory
from braidcast.node.worker import Worker
from braidcast.protocol.transfer.pieces import Refusal
from braidcast.protocol.transfer.pull.scheduler import PullScheduler
from braidcast.protocol.transfer.session import GRACE_SECONDS, TIMEOUT_SECONDS, Status

REPORT_PIECES = 32  # of a pipe, after which it reports at once: the sender's window waits for that


class Agent:
    _port: socket.socket

    def __init__(self, *, coded: bool) -> None:
        """If it is `coded`, its node is one of a planned network, and begins only when told."""
        self._coded = coded
        self._node: Node[Any] | None = None
        self._tick_node: Callable[[], None] = lambda: None
        self._inbox: Inbox | None = None  # a relay has none
        self._tidy: list[Callable[[], None]] = []  # the disk's last jobs
        self._descriptors: dict[str, int] = {}  # that it needs for each neighbour
        self._timeout, self._silent_seconds = TIMEOUT_SECONDS, 0.0
        self._reported = Status()
        self._commands: dict[str, Callable[..., None]] = {
            "alive": lambda: None,
            "listen": self._listen,
            "link": self._link,
            "unlink": self._unlink,
            "link_through_ssh": self._link_through_ssh,
            "offer": self._offer,
            "plan": self._plan,
            "receive": self._start_receiving,
            "then": self._then,
            "tunnel": lambda *step: self._tunnel.receive(*step),
            "supply": lambda token: self._channel.send("supplying", token, offer_bundle(token)),
            "end": self._end,
        }

    async def serve(self, incoming: int, outgoing: int) -> None:
        loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = loop.create_future()
        loop.set_exception_handler(lambda _, context: self._end(context.get("exception")))
        self._channel = ControlChannel(incoming, outgoing, self._obey, lambda _: self._end())
        self._tunnel, self._worker = Tunnel(self._channel.send), Worker()
        self._shell = ShellCommands(partial(self._channel.send, "ran"))
        keep_freed_memory()
        gc.freeze()  # what is loaded by now stays, so collections need not visit it
        try:
            # Seconds are counted, not read off a clock: a pause of this machine is no silence.
            while not (await asyncio.wait([self._ended], timeout=HEARTBEAT_SECONDS))[0]:
                self._silent_seconds += HEARTBEAT_SECONDS
                if self._silent_seconds > self._timeout + GRACE_SECONDS:
                    raise RunError(f"it heard nothing from this machine for {self._timeout:g} s")
                self._tick_node()
                self._report()
            self._ended.result()
        finally:
            self._shell.stop()
            if self._node:
                self._node.close()
            self._worker.close(*self._tidy)

    def _end(self, bug: BaseException | None = None) -> None:
        if self._ended.done():
            return
        if bug:
            self._ended.set_exception(bug)
        else:
            self._ended.set_result(None)

    def _obey(self, kind: str, *content: Any) -> None:
        self._silent_seconds = 0.0
        try:
            self._commands[kind](*content)
        except (InputError, OSError) as error:
            self._channel.send("failed", str(error).encode(errors="replace").decode())

    def _listen(self, *fields: Any) -> None:
        told = Listen(*fields)
        self._timeout = told.timeout
        if told.folder is not None:
            folder = os.fsdecode(told.folder)
            if told.expands_variables:
                folder = _with_variables(folder)
            self._open_inbox(_expanded(folder), told)
        self._port = ports.open_port(told.ports)
        listening = ports.listening_at(self._port)
        self._tunnel.node_port = listening.port
        if (inbox := self._inbox) and not self._coded:

            def pulling(node: Node[Any]) -> PullScheduler:
                return PullScheduler(node, inbox, Random(), time.monotonic(), *told.limits)

            self._node = Node(told.name, self._port, ports.MAX_NEIGHBOURS, self._worker, pulling)
        self._channel.send("listening", *listening)

    def _open_inbox(self, folder: Path, told: Listen) -> None:
        self._folder = folder
        if told.pipe:
            self._inbox = Inbox(Feed(self._shell.add("--pipe", told.pipe, folder)), self._worker)
        else:
            releases = [_expanded(os.fsdecode(path), folder) for path in told.link_dest]
            self._inbox = Inbox(Receiver(folder, releases), self._worker)
        self._tidy += self._inbox.close_now, partial(sharing.remove_markers, folder, told.marker)
        self._inbox.on_change = self._report_if_urgent
        prepare = partial(prepare_folder, folder, told.marker, told.error_if_missing, not told.pipe)
        self._inbox.attempt(prepare, partial(self._channel.send, "markers"))

    def _link(
        self,
        neighbour: str,
        secret: bytes,
        addresses: Sequence[str],
        networks: Sequence[str],
        first: bool,
        is_source: bool,
    ) -> None:
        if node := self._node:
            each = self._descriptors
            each[neighbour] = descriptors.PER_DIALLED if first else descriptors.PER_ACCEPTED
            needed = descriptors.PER_NODE + descriptors.FOR_DATA + sum(each.values())
            descriptors.require_descriptors(needed, f"a host with {count(len(each), 'neighbour')}")
            node.scheduler.add_peer(neighbour, is_source=is_source)
            node.links.add(neighbour, secret, addresses, networks, first=first)

    def _link_through_ssh(self, neighbour: str, secret: bytes) -> None:
        if node := self._node:
            node.links.add(neighbour, secret, [self._tunnel.entrance()], first=True)

    def _offer(self, paths: list[bytes]) -> None:
        from braidcast.node.agent.offer import Offer

        def adopt(node: Node[Any]) -> None:
            self._node, self._tick_node = node, offer.report

        offer = Offer(self._channel.send, self._worker, self._port, self._tunnel, adopt)
        self._commands |= offer.commands
        self._tidy.append(offer.close)
        offer.find(paths)

    def _unlink(self, neighbour: str) -> None:
        if node := self._node:
            self._descriptors.pop(neighbour, None)
            node.links.remove(neighbour)
            node.scheduler.remove_peer(neighbour)
            node.wake()

    def _plan(self, config: dict[str, Any], addresses: dict[str, list[str]]) -> None:
        from braidcast.node.planned import start_for_copy

        node = start_for_copy(config, addresses, self._port, self._worker, self._inbox)
        self._node, self._tick_node = node, node.tick

    def _start_receiving(self) -> None:
        if self._inbox and self._node:
            self._inbox.start()
            self._node.wake()

    def _then(self, text: bytes) -> None:
        """The command finds nothing of Braidcast's in the folder."""
        for job in (*self._tidy, self._shell.add("--then", text, self._folder).run_without_input):
            self._worker.submit(job)

    def _report_if_urgent(self) -> None:
        assert self._inbox
        status, before = self._inbox.status(), self._reported
        if (
            status.needed_from >= before.needed_from + REPORT_PIECES
            or status.error != before.error
            or status.result_bytes != before.result_bytes
        ):
            self._report()

    def _report(self) -> None:
        inbox, before = self._inbox, self._reported
        status = self._reported = inbox.status() if inbox else Status()
        self._channel.send("status", *(self._node.describe(status) if self._node else status))
        if inbox and status.result_bytes != before.result_bytes:
            self._channel.send("result", inbox.result)


def prepare_folder(
    folder: Path, marker: str, error_if_missing: str = "", is_written: bool = True
) -> list[str]:
    """Make the folder durably, and leave a marker in it. Returns the markers of other hosts.

    Without a marker, as in a dry run, nothing is made.
    """
    if error_if_missing and not folder.is_dir():
        raise Refusal(error_if_missing)
    if not marker:
        return []
    try:
        made_in = [path.parent for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        flush_folders(made_in)
    except OSError as error:
        raise Refusal(explain(error, folder)) from None
    return sharing.leave_marker(folder, marker) if is_written else []


def _with_variables(folder: str) -> str:
    """An empty variable counts as unset, since it would turn $DIR/x into /x."""
    try:
        return Template(folder).substitute({k: value for k, value in os.environ.items() if value})
    except KeyError as error:
        raise InputError(f"DIR has ${error.args[0]}, which is unset or empty there") from None


def _expanded(folder: str, base: Path = Path()) -> Path:
    try:
        return (Path(folder).expanduser() if folder.startswith("~") else base / folder).absolute()
    except RuntimeError:
        raise InputError(f"it has no home folder for {folder.split('/')[0]}") from None
