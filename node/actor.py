"""A node: the adapter between its state machine and its sockets."""

import socket
from pathlib import Path
from random import Random
from typing import NamedTuple

from braidcast.network.errors import InputError
from braidcast.node.config import NodeConfig
from braidcast.node.log import EventLog, log, who
from braidcast.node.sockets import Dialer, Listener, new_context
from braidcast.node.state import LinkState
from braidcast.node.transfers import Transfers
from braidcast.protocol import events, wire
from braidcast.protocol.delivery import messages as transfer
from braidcast.protocol.frames import Frame
from braidcast.protocol.machine import NodeMachine
from braidcast.protocol.schema import ProtocolError
from braidcast.protocol.terms import LinkTerms

FRAMES: wire.Decoder[Frame] = wire.Decoder(Frame)


class Resources(NamedTuple):
    state: LinkState
    inbox: Path
    port: socket.socket


class Node:
    def __init__(self, config: NodeConfig, resources: Resources) -> None:
        self.config = config
        self.event_log = EventLog(config.name, config.unit)
        self.machine = self._new_machine(resources.state.terms)
        self._state = resources.state
        self.transfers = self._new_transfers(resources.inbox)
        # Data has connections of its own, so that the protocol's messages never queue behind it.
        self._data_dialers: dict[str, Dialer] = {}
        self._context = new_context(len(config.links))
        # A sender is known by the key that it authenticated with, never by what it says.
        self._neighbours = {str(number): link.name for number, link in enumerate(config.links)}
        self._listener = Listener(
            self._context,
            resources.port,
            config.secret_key,
            self._admitted(),
            on_message=self._receive,
            on_batch=self.flush,
            on_refusal=self._drop,
            on_hangup=self._hung_up,
        )
        self._dialers = {
            link.name: Dialer(self._context, link, config.secret_key) for link in config.links
        }
        log.info("listening on %s; neighbours: %s", config.listen, ", ".join(self._dialers))
        self.flush()

    def tick(self) -> None:
        self._listener.drain()  # whoever is waiting to be read is not silent
        self.machine.tick()
        timeout_ticks = self.config.timing.patience.timeout
        for neighbour, dialer in self._dialers.items():
            dialer.tick(up=self.machine.channels[neighbour].up, timeout_ticks=timeout_ticks)
        self.transfers.tick()
        self.flush()

    def flush(self) -> None:
        counters, frames = self.machine.counters, self.machine.flush()
        if self.machine.events:  # first, so that a change is saved before anyone hears of it
            happened = self.machine.events.copy()
            self.machine.events.clear()
            for event in happened:
                self._react(event)
        for peer, frame in frames:
            data = wire.encode(frame)
            counters["messages"] += 1
            counters["bytes"] += len(data)
            self.send_control(peer, data)
        self.transfers.flush()

    def close(self) -> None:
        self._listener.close()
        self.transfers.close()
        for dialer in (*self._dialers.values(), *self._data_dialers.values()):
            dialer.close()
        self._context.term()

    def _new_machine(self, links: dict[str, LinkTerms]) -> NodeMachine:
        return NodeMachine(
            self.config.name, links, self.config.limits, self.config.timing.patience, Random()
        )

    def _new_transfers(self, inbox: Path) -> Transfers:
        return Transfers(self.config, self.machine, inbox, self)

    def _admitted(self) -> dict[str, str]:
        return {link.public_key: str(number) for number, link in enumerate(self.config.links)}

    def _receive(self, identity: str, route: bytes, data: memoryview) -> None:
        neighbour = self._neighbours[identity]
        if data and data[0] == transfer.MARK:
            try:
                self.transfers.receive(neighbour, data)
            except ProtocolError as error:
                self._drop(f"dropped a message from {who(neighbour)}: {error}")
        else:
            self._receive_frame(neighbour, data)
            self.transfers.charge(neighbour, len(data), sent=False)

    def send_data(self, neighbour: str, data: memoryview) -> bool:
        if neighbour not in self._data_dialers:
            remote = self._dialers[neighbour].remote
            self._data_dialers[neighbour] = Dialer(self._context, remote, self.config.secret_key)
        return self._data_dialers[neighbour].send(data, copy=False)

    def _receive_frame(self, peer: str, data: memoryview) -> None:
        try:
            frame = FRAMES.decode(data)
        except ProtocolError as error:
            self._drop(f"dropped a message from {who(peer)}: {error}")
        else:
            self.machine.receive(peer, frame)

    def send_control(self, peer: str, data: bytes) -> None:
        self._dialers[peer].send(data)  # if it is dropped, the channel sees the gap
        self.transfers.charge(peer, len(data), sent=True)

    def _drop(self, complaint: str) -> None:
        self.machine.counters["dropped"] += 1
        self.event_log.complain(complaint)

    def _hung_up(self, identity: str | None) -> None:
        """ZeroMQ's only sign of a message far over the limit is that it closes the connection."""
        if identity is None or identity in self._neighbours:
            peer = "a peer" if identity is None else who(self._neighbours[identity])
            self.event_log.complain(
                f"lost a connection from {peer}: it left, or a message was oversize"
            )

    def _react(self, event: events.Event) -> None:
        self.event_log.record(event)
        if isinstance(event, events.PeerMissing):
            dialer = self._dialers.get(event.peer)
            where = f" ({dialer.problem or dialer.remote.address})" if dialer else ""
            log.warning("%s has not appeared%s; going on without it", who(event.peer), where)
        elif isinstance(event, events.PeerDown) and event.peer in self._data_dialers:
            self._data_dialers.pop(event.peer).close()
        elif isinstance(event, events.LinkChanged):
            try:
                self._state.save(event.neighbour, event.terms)
                self.machine.problems.pop("state", None)
            except InputError as error:
                problem = f"a changed capacity will not survive a restart here: {error}"
                self.machine.problems["state"] = problem
                log.error("%s", problem)
