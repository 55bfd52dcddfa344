"""A node: the adapter between its state machine and its sockets."""

import socket
from pathlib import Path
from random import Random
from typing import NamedTuple

from braidcast.network.errors import InputError
from braidcast.node.config import NodeConfig
from braidcast.node.connections.neighbours import Neighbours
from braidcast.node.connections.sockets import Listener
from braidcast.node.log import EventLog, log, who
from braidcast.node.sockets import new_context
from braidcast.node.state import State
from braidcast.node.transfers import Transfers
from braidcast.protocol import events, wire
from braidcast.protocol.delivery import messages as transfer
from braidcast.protocol.errors import ProtocolError, WrongVersion
from braidcast.protocol.frames import Frame
from braidcast.protocol.machine import NodeMachine
from braidcast.protocol.terms import Limits, LinkTerms

FRAMES: wire.Decoder[Frame] = wire.Decoder(Frame)


class Resources(NamedTuple):
    state: State
    inbox: Path
    port: socket.socket
    only_plans: bool = False  # no data will come, so nothing is loaded for it


class Node:
    def __init__(self, config: NodeConfig, resources: Resources) -> None:
        self.config = config
        self.event_log = EventLog(config.name, config.unit)
        self.machine = self._new_machine(resources.state.terms, resources.state.limits)
        self._state = resources.state
        self._only_data = True  # among the messages since the last flush
        self.transfers = self._new_transfers(resources.inbox)
        if not resources.only_plans:
            self.transfers.prepare()
        self._context = new_context(len(config.links))
        # A sender is known by the key that it authenticated with, never by what it says.
        self._names = {str(number): link.name for number, link in enumerate(config.links)}
        self._listener = Listener(
            self._context,
            resources.port,
            config.secret_key,
            self._admitted(),
            on_message=self._receive,
            on_batch=self._flush_batch,
            on_refusal=self._drop,
            on_hangup=self._hung_up,
            on_caller=self._called,
        )
        self._neighbours = Neighbours(
            self._context, config, self.machine, self.flush, self._is_calling
        )
        self._data_problems: dict[str, str] = {}
        log.info("listening on %s; neighbours: %s", config.listen, ", ".join(self._names.values()))
        self.flush()

    def tick(self) -> None:
        self._listener.drain()  # whoever is waiting to be read is not silent
        self.machine.tick()
        self._neighbours.tick()
        self._note_data_problems()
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
        self._neighbours.follow_plan()
        self.transfers.flush()

    def flush_data(self) -> None:
        """For when nothing has happened that concerns planning, as is usual during a transfer."""
        self.transfers.flush()
        if self.machine.events:
            self.flush()

    def _flush_batch(self) -> None:
        only_data, self._only_data = self._only_data, True
        if only_data:
            self.flush_data()
        else:
            self.flush()

    def close(self) -> None:
        self._listener.close()
        self.transfers.close()
        self._neighbours.close()
        self._context.term()

    def _new_machine(self, links: dict[str, LinkTerms], limits: Limits) -> NodeMachine:
        return NodeMachine(self.config.name, links, limits, self.config.timing.patience, Random())

    def _new_transfers(self, inbox: Path) -> Transfers:
        return Transfers(self.config, self.machine, inbox, self)

    def _admitted(self) -> dict[str, str]:
        return {link.public_key: str(number) for number, link in enumerate(self.config.links)}

    def _receive(self, identity: str, route: bytes, data: memoryview) -> None:
        neighbour = self._names[identity]
        if data and data[0] == transfer.MARK:
            self.machine.channels[neighbour].hear()
            try:
                self.transfers.receive(neighbour, data)
            except ProtocolError as error:
                self._drop(f"dropped a message from {who(neighbour)}: {error}")
        else:
            self._receive_frame(neighbour, data)
            self.transfers.charge(neighbour, len(data), sent=False)

    def send_data(self, neighbour: str, data: bytes | memoryview, pace: float) -> bool:
        return self._neighbours.bulk(neighbour).send_paced(data, pace)

    def flows_freely(self, neighbour: str) -> bool:
        return self._neighbours.bulk(neighbour).flows_freely()

    def round_trip(self, neighbour: str) -> float:
        return self._neighbours.control[neighbour].round_trip

    def segment_bytes(self, neighbour: str) -> int:
        return self._neighbours.segment_bytes(neighbour)

    def _receive_frame(self, peer: str, data: memoryview) -> None:
        self._only_data = False
        try:
            frame = FRAMES.decode(data)
        except ProtocolError as error:
            self._drop(f"dropped a message from {who(peer)}: {error}")
            if isinstance(error, WrongVersion) and not self.machine.channels[peer].up:
                self.machine.problems[f"version {peer}"] = f"{who(peer)} has the {error}"
        else:
            self.machine.receive(peer, frame)

    def send_control(self, peer: str, data: bytes) -> None:
        self._neighbours.control[peer].send(data)  # the channel repeats what is lost
        self.transfers.charge(peer, len(data), sent=True)

    def _drop(self, complaint: str) -> None:
        self.machine.counters["dropped"] += 1
        self.event_log.complain(complaint)

    def _is_calling(self, neighbour: str) -> bool:
        return any(self._listener.is_connected(i) for i, n in self._names.items() if n == neighbour)

    def _called(self, identity: str) -> None:
        if identity in self._names:
            self._neighbours.hurry(self._names[identity])

    def _hung_up(self, identity: str | None) -> None:
        """ZeroMQ's only sign of a message far over the limit is that it closes the connection."""
        if identity is None or identity in self._names:
            peer = "a peer" if identity is None else who(self._names[identity])
            self.event_log.complain(
                f"lost a connection from {peer}: it left, or a message was oversize"
            )

    def _react(self, event: events.Event) -> None:
        self.event_log.record(event)
        if isinstance(event, events.PeerMissing):
            dialer = self._neighbours.control.get(event.peer)
            one_way = "it has not called back"
            where = f" ({dialer.remote.address}: {dialer.problem or one_way})" if dialer else ""
            log.warning("%s has not appeared%s; going on without it", who(event.peer), where)
        elif isinstance(event, events.PeerUp):
            self.machine.problems.pop(f"version {event.peer}", None)
        elif isinstance(event, events.PeerDown):
            self._neighbours.lose(event.peer)
        elif isinstance(event, events.LinkChanged | events.LimitsChanged):
            try:
                self._state.save(self.machine.terms, self.machine.limits)
                self.machine.problems.pop("state", None)
            except InputError as error:
                problem = f"a changed capacity will not survive a restart here: {error}"
                self.machine.problems["state"] = problem
                log.error("%s", problem)

    def _note_data_problems(self) -> None:
        for neighbour in self._data_problems:
            del self.machine.problems[f"data {neighbour}"]
        self._data_problems = self._neighbours.problems()
        for neighbour, problem in self._data_problems.items():
            self.machine.problems[f"data {neighbour}"] = problem
            self.event_log.complain(problem)
