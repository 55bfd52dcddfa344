"""`braidcast copy-node`: what `copy` starts on each host, and on its own machine.

    told                                    answers
    listen  ports, folder                   listening  port, token, addresses, SSH_CONNECTION's two
    probe   {name: what `find` takes}       reached    {name: address}
    start   the node's config, in which a link through the tunnel has no address

It may answer `failed` with a reason instead. A thread holds this conversation, while the main one
loads the node and then runs it. The process ends when its input does, or falls silent.
"""

import asyncio
import os
import queue
import secrets
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from braidcast.deploy.ssh import reach
from braidcast.deploy.ssh.line import SILENCE_SECONDS, Line, greeting
from braidcast.deploy.ssh.tunnel import Tunnel
from braidcast.network.errors import InputError

CLOSING_SECONDS = 3.0  # for the node, after which even a stuck disk does not keep the process


def serve_session() -> NoReturn:
    if os.isatty(0) or os.isatty(1):
        raise InputError("copy-node cannot talk through a terminal; use --rsh 'ssh -T'")
    from braidcast.protocol import wire

    outgoing = os.dup(1)
    os.dup2(2, 1)  # so that a stray print cannot garble the conversation
    os.write(outgoing, greeting(wire.VERSION))
    conversation = _Conversation(outgoing)
    threading.Thread(target=conversation.hold, daemon=True).start()
    _run_node(conversation)
    sys.stderr.flush()
    os._exit(0)  # the sender is waiting, and the interpreter has nothing to save


def _run_node(conversation: "_Conversation") -> None:
    import logging

    from braidcast.node.actor import Resources
    from braidcast.node.config import NodeConfig
    from braidcast.node.main import serve_node
    from braidcast.node.process import Upkeep
    from braidcast.node.state import State

    conversation.loaded.set()
    if content := conversation.configs.get():
        config = NodeConfig.model_validate(content)
        resources = Resources(State(None, config), conversation.folder, conversation.port)
        serve_node(config, resources, Upkeep(logging.ERROR, lifeline=conversation.lifeline))


class _Conversation:
    port: socket.socket
    folder: Path

    def __init__(self, outgoing: int) -> None:
        self.loaded = threading.Event()
        self.configs: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        self.lifeline, self._lifeline_end = os.pipe()
        self._outgoing = outgoing
        self._silent_seconds = 0

    def hold(self) -> None:
        try:
            asyncio.run(self._hold())
        finally:
            self.configs.put(None)
            os.close(self._lifeline_end)
            time.sleep(CLOSING_SECONDS)
            os._exit(1)

    async def _hold(self) -> None:
        ended = asyncio.Event()
        self._line = Line(os.dup(0), self._outgoing, self._receive, lambda _: ended.set())
        self._tunnel = Tunnel(self._line.send, on_host=True)
        # Seconds are counted, not read off a clock, so that a pause of this machine is no silence.
        while self._line.open and self._silent_seconds < SILENCE_SECONDS:
            self._silent_seconds += 1
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await ended.wait()

    def _receive(self, kind: str, *content: Any) -> None:
        self._silent_seconds = 0
        try:
            if kind == "tunnel":
                self._tunnel.receive(*content)
            elif kind == "listen":
                self._listen(*content)
            elif kind == "probe":
                self._probing = asyncio.create_task(self._probe(*content))
            elif kind == "start":
                self._start(*content)
            elif kind == "end":
                self._line.close()
        except (InputError, OSError) as error:
            self._line.send("failed", str(error).encode(errors="replace").decode())

    def _listen(self, ports: list[int] | None, folder: bytes) -> None:
        name = os.fsdecode(folder)
        try:
            self.folder = Path(name).expanduser() if name.startswith("~") else Path(name)
        except RuntimeError:
            raise InputError(f"it has no home folder for {name.split('/')[0]}") from None
        self.folder = self.folder.absolute()
        self.port, token = reach.open_port(ports), secrets.token_bytes(16)
        self.port.setblocking(False)
        asyncio.get_running_loop().add_reader(self.port, reach.answer_caller, self.port, token)
        number = self._tunnel.node_port = self.port.getsockname()[1]
        self._line.send("listening", number, token, reach.own_addresses(), *reach.session_ends())

    async def _probe(self, peers: dict[str, list[Any]]) -> None:
        found = await asyncio.gather(*(reach.find(*peer) for peer in peers.values()))
        await asyncio.to_thread(self.loaded.wait)  # so that all nodes start in the same moment
        self._line.send("reached", {n: at for n, at in zip(peers, found, strict=True) if at})

    def _start(self, config: dict[str, Any]) -> None:
        asyncio.get_running_loop().remove_reader(self.port)
        for link in config["links"]:
            link["address"] = link["address"] or self._tunnel.entrance()
        self.configs.put(config)
