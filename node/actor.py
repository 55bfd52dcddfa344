"""A node: the adapter between its state machine and its links."""

import socket
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from random import Random
from typing import NamedTuple

from braidcast.network.errors import InputError
from braidcast.node.config import NodeConfig
from braidcast.node.links.connection import CONTROL, DATA, Connection
from braidcast.node.links.handshake import link_secret
from braidcast.node.links.links import OPENING_TRIPS, Links
from braidcast.node.log import EventLog, log, who
from braidcast.node.state import State
from braidcast.node.transfers import Transfers
from braidcast.protocol import events, wire
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.frames import Frame
from braidcast.protocol.machine import NodeMachine
from braidcast.protocol.rate.ports import Carried
from braidcast.protocol.terms import Limits, LinkTerms
from braidcast.protocol.transfer.coded import messages as transfer

FRAMES: wire.Decoder[Frame] = wire.Decoder(Frame)


class Resources(NamedTuple):
    state: State
    inbox: Path | None  # None at a node that is never a receiver
    port: socket.socket
    only_plans: bool = False  # no data will come, so nothing is loaded for it
    addresses: Mapping[str, Sequence[str]] = {}  # of neighbours, to try instead of the config's


class Node:
    def __init__(self, config: NodeConfig, resources: Resources) -> None:
        self.config = config
        self.event_log = EventLog(config.name, config.unit)
        self.machine = self._new_machine(resources.state.terms, resources.state.limits)
        self._state = resources.state
        self._only_data = True  # among the messages since the last flush
        self._ticked_at = time.monotonic()
        self._absent: set[str] = set()  # the peers that have been named as missing or down
        secrets = [link_secret(config.secret_key, link.public_key) for link in config.links]
        self._links = Links(
            config.name,
            resources.port,
            len(config.links),
            config.timing.timeout,
            on_message=self._receive,
            on_change=self._changed,
            on_batch=self._flush_batch,
            on_failure=self._failed,
            on_refusal=self._drop,
            relayed=config.emulated,
        )
        for link, secret in zip(config.links, secrets, strict=True):
            addresses = resources.addresses.get(link.name, [link.address])
            self._links.add(link.name, secret, addresses, first=config.name < link.name)
        self._addresses = {link.name: link.address for link in config.links}
        self.transfers = self._new_transfers(resources.inbox)
        if not resources.only_plans:
            self.transfers.prepare()
        log.info("listening on %s; neighbours: %s", config.listen, ", ".join(self._addresses))

    def tick(self) -> None:
        self._links.drain()  # whoever is waiting to be read is not silent
        for peer, channel in self.machine.channels.items():
            link = self._links.peers[peer]
            channel.slack_ticks = int(OPENING_TRIPS * link.rtt / self.config.timing.tick)
            if link.heard_at > self._ticked_at:
                channel.hear()
        self._ticked_at = time.monotonic()
        self.machine.tick()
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
        self.transfers.close()
        self._links.close()

    def _new_machine(self, links: dict[str, LinkTerms], limits: Limits) -> NodeMachine:
        return NodeMachine(self.config.name, links, limits, self.config.timing.patience, Random())

    def _new_transfers(self, inbox: Path | None) -> Transfers:
        return Transfers(self.config, self.machine, inbox, self)

    def send_control(self, peer: str, data: bytes) -> None:
        self._links.peers[peer].send(CONTROL, data)  # the channel repeats what is lost
        if peer in self._addresses:
            self.transfers.charge(peer, len(data), sent=True)

    def send_data(self, neighbour: str, data: bytes) -> bool:
        return self._links.peers[neighbour].send(DATA, data)

    def pace(self, neighbour: str, rate: float) -> None:
        self._links.peers[neighbour].pace(rate)

    def carried(self, neighbour: str) -> Carried:
        return self._links.peers[neighbour].carried()

    def rtt(self, neighbour: str) -> float:
        return self._links.peers[neighbour].rtt

    def mss(self, neighbour: str) -> int:
        return self._links.peers[neighbour].mss

    def _receive(self, connection: Connection, data: memoryview) -> None:
        peer = connection.peer
        is_neighbour = peer in self._addresses
        try:
            if is_neighbour and data and data[0] == transfer.MARK:
                self.machine.channels[peer].hear()
                self.transfers.receive(peer, data)
                return
            frame = FRAMES.decode(data)
        except ProtocolError as error:
            self._drop(f"dropped a message from {who(peer)}: {error}")
            return
        self._only_data = False
        self.machine.receive(peer, frame)
        if is_neighbour:
            self.transfers.charge(peer, len(data), sent=False)

    def _drop(self, complaint: str) -> None:
        self.machine.counters["dropped"] += 1
        self.event_log.complain(complaint)

    def _changed(self, peer: str) -> None:
        if peer in self.machine.channels:
            self._only_data = False
            self.machine.reconnected(peer)
            self.machine.problems.pop(f"link {peer}", None)

    def _failed(self, neighbour: str) -> None:
        link, key = self._links.peers[neighbour], f"link {neighbour}"
        if link.is_gone:
            self.machine.give_up(neighbour, "it closed its connection and its port")
            self.flush()
        if link.has_wrong_version:
            self.machine.problems[key] = f"{who(neighbour)} has the {link.problem}"
            self.event_log.complain(self.machine.problems[key])
        elif problem := link.data_problem:
            self.machine.problems[key] = f"no connection for data to {neighbour}: {problem}"
            self.event_log.complain(self.machine.problems[key])
        elif link.problem and neighbour in self._absent:
            self.machine.problems[key] = f"no connection to {neighbour}: {link.problem}"

    def _react(self, event: events.Event) -> None:
        self.event_log.record(event)
        if isinstance(event, events.PeerMissing):
            self._absent.add(event.peer)
            problem = self._links.peers[event.peer].problem or "it has not answered yet"
            where = f" ({at}: {problem})" if (at := self._addresses.get(event.peer)) else ""
            log.warning("%s has not appeared%s; going on without it", who(event.peer), where)
        elif isinstance(event, events.PeerDown):
            self._absent.add(event.peer)
        elif isinstance(event, events.PeerUp):
            self._absent.discard(event.peer)
        elif isinstance(event, events.LinkChanged | events.LimitsChanged):
            try:
                self._state.save(self.machine.terms, self.machine.limits)
                self.machine.problems.pop("state", None)
            except InputError as error:
                problem = f"a changed capacity will not survive a restart here: {error}"
                self.machine.problems["state"] = problem
                log.error("%s", problem)
