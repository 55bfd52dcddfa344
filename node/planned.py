"""A node of a planned network: the actor, with planning, and with the scheduler that codes."""

import asyncio
import socket
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Any, NamedTuple

from braidcast.files.receive.partials import remove_expired
from braidcast.network.errors import InputError
from braidcast.network.spelling import count
from braidcast.network.units import bits_per_unit
from braidcast.node.actor import Node
from braidcast.node.config import NodeConfig
from braidcast.node.datapath import LateCoder, load_data_path
from braidcast.node.descriptors import for_node, require_descriptors
from braidcast.node.links.connection import CONTROL, DATA, Connection
from braidcast.node.links.handshake import link_secret
from braidcast.node.links.links import OPENING_TRIPS
from braidcast.node.log import EventLog, log, who
from braidcast.node.memory import release_memory
from braidcast.node.state import State
from braidcast.node.worker import Worker
from braidcast.protocol import events, wire
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.frames import Frame
from braidcast.protocol.machine import NodeMachine
from braidcast.protocol.terms import Limits, LinkTerms
from braidcast.protocol.transfer.coded.messages import is_tagged
from braidcast.protocol.transfer.coded.scheduler import CodedScheduler, new_scheduler
from braidcast.protocol.transfer.coded.transfer import Setting, Transfer
from braidcast.protocol.transfer.pieces import Buffer

if TYPE_CHECKING:
    from braidcast.node.inbox import Inbox

FRAMES: wire.Decoder[Frame] = wire.Decoder(Frame)

TIDY_SECONDS = 3600


class Resources(NamedTuple):
    """What a node is given besides its config."""

    state: State
    inbox: Path | None  # the folder for all transfers; None at a node that is never a receiver
    port: socket.socket
    only_plans: bool = False  # no data will come, so nothing is loaded for it
    addresses: Mapping[str, Sequence[str]] = {}  # of neighbours, to try instead of the config's


class PlannedNode(Node[CodedScheduler]):
    def __init__(
        self,
        config: NodeConfig,
        resources: Resources,
        worker: Worker | None = None,
        inbox: "Inbox | None" = None,
    ) -> None:
        """An agent gives its own `worker` and `inbox`, and itself reports how that stands."""
        self.config = config
        self.event_log = EventLog(config.name, config.unit)
        self.machine = self._new_machine(resources.state.terms, resources.state.limits)
        self._state, self._folder = resources.state, resources.inbox
        self._agents_inbox, self._owns_worker = inbox, worker is None
        self._inbox: Inbox | None = None  # that it has opened for the present transfer
        self._is_planning_due = True  # something has happened that concerns planning
        self._transfer: Transfer | None = None  # that was under way at the last flush
        self._ticked_at = time.monotonic()
        self._absent: set[str] = set()  # the peers that have been named as missing or down
        self._addresses = {link.name: link.address for link in config.links}
        secrets = [link_secret(config.secret_key, link.public_key) for link in config.links]
        super().__init__(
            config.name,
            resources.port,
            len(config.links),
            worker or Worker(),
            self._new_scheduler,
            config.timing.timeout,
            relayed=config.emulated,
        )
        for link, secret in zip(config.links, secrets, strict=True):
            addresses = resources.addresses.get(link.name, [link.address])
            self.links.add(link.name, secret, addresses, first=config.name < link.name)
        self._tidy_folder()
        if not resources.only_plans:  # in the background, so the first transfer is as quick as any
            self.worker.submit(load_data_path)
        log.info("listening on %s; neighbours: %s", config.listen, ", ".join(self._addresses))

    def tick(self) -> None:
        self.links.drain()  # whoever is waiting to be read is not silent
        for peer, channel in self.machine.channels.items():
            link = self.links.peers[peer]
            channel.slack_ticks = int(OPENING_TRIPS * link.rtt / self.config.timing.tick)
            if link.heard_at > self._ticked_at:
                channel.hear()
        self._ticked_at = time.monotonic()
        self.machine.tick()
        self._is_planning_due = True
        self.flush()

    def flush(self) -> None:
        """During a transfer most messages do not concern planning, which is then left alone."""
        if self._is_planning_due:
            self._flush_planning()
        super().flush()
        if self.machine.events:  # an estimate has changed
            self._is_planning_due = True
            self.wake()
        if self._transfer and self._transfer.closed:
            self._conclude(self._transfer)
        self._transfer = self.scheduler.transfer if self.scheduler.carrying else None

    def close(self) -> None:
        super().close()
        if self._owns_worker:
            self.worker.close(*([self._inbox.close_now] if self._inbox else []))

    def send_control(self, peer: str, data: bytes) -> bool:
        """On a line that is full of data, a lost connection can take many seconds to replace."""
        if peer in self._addresses:
            self.scheduler.note_control(peer, len(data), sent=True)
        return self._send(CONTROL if self.links.peers[peer].lanes[CONTROL] else DATA, peer, data)

    def _send(self, lane: int, peer: str, *parts: Buffer) -> bool:
        return self.links.peers[peer].send(lane, *parts)

    def _new_machine(self, links: dict[str, LinkTerms], limits: Limits) -> NodeMachine:
        return NodeMachine(self.config.name, links, limits, self.config.timing.patience, Random())

    def _new_scheduler(self, _: Node[Any]) -> CodedScheduler:
        setting = Setting(
            machine=self.machine,
            connections=self,
            coder=LateCoder(),
            bytes_per_unit=bits_per_unit(self.config.unit) / 8,
            timeout=self.config.timing.timeout,
            measures=self.config.measure,
            random=Random(),
            open_inbox=self._open_inbox,
            reports_status=self._agents_inbox is None,
        )
        return new_scheduler(setting)

    def _open_inbox(self) -> "Inbox | None":
        if not self._folder:
            return self._agents_inbox
        from braidcast.files.receive.receiver import Receiver
        from braidcast.node.inbox import Inbox

        self._inbox = Inbox(Receiver(self._folder), self.worker)
        self._inbox.start()
        return self._inbox

    def _conclude(self, transfer: Transfer) -> None:
        if transfer.end_reason:
            log.warning("gave up a transfer: %s", transfer.end_reason)
        if not self.scheduler.carrying:
            self._inbox = None
        log.info("a transfer has ended")
        if self._folder:  # after the jobs that still hold its data
            self.worker.submit(lambda: None, lambda _: release_memory())

    def _tidy_folder(self) -> None:
        if self._folder:
            self.worker.submit(partial(remove_expired, self._folder))
            asyncio.get_running_loop().call_later(TIDY_SECONDS, self._tidy_folder)

    def _flush_planning(self) -> None:
        self._is_planning_due = False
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
            self.send_control(peer, data)  # the channel repeats what is lost

    def _after_batch(self) -> None:
        self.flush()

    def _receive(self, connection: Connection, data: memoryview) -> None:
        peer = connection.peer
        is_neighbour = peer in self._addresses
        try:
            if is_neighbour and is_tagged(data):
                self.machine.channels[peer].hear()
                self.scheduler.receive(peer, data, time.monotonic())
                return
            frame = FRAMES.decode(data)
        except ProtocolError as error:
            self._drop(f"dropped a message from {who(peer)}: {error}")
            return
        self._is_planning_due = True
        self.machine.receive(peer, frame)
        if is_neighbour:
            self.scheduler.note_control(peer, len(data), sent=False)

    def _drop(self, complaint: str) -> None:
        self.machine.counters["dropped"] += 1
        self.event_log.complain(complaint)

    def _connection_changed(self, peer: str) -> None:
        if peer in self.machine.channels:
            self._is_planning_due = True
            self.machine.reconnected(peer)
            self.machine.problems.pop(f"link {peer}", None)

    def _dialling_failed(self, neighbour: str) -> None:
        link, key = self.links.peers[neighbour], f"link {neighbour}"
        if link.is_gone:
            self.machine.give_up(neighbour, "it closed its connection and its port")
            self._is_planning_due = True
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
            problem = self.links.peers[event.peer].problem or "it has not answered yet"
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


def start_for_copy(
    told: dict[str, Any],
    addresses: dict[str, list[str]],
    port: socket.socket,
    worker: Worker,
    inbox: "Inbox | None",
) -> PlannedNode:
    """Start the node of an agent, which is told its config and its neighbours' likely addresses."""
    config, neighbours = NodeConfig.model_validate(told), count(len(addresses), "neighbour")
    require_descriptors(for_node(len(addresses), only_plans=False), f"a host with {neighbours}")
    resources = Resources(State(None, config), None, port, addresses=addresses)
    node = PlannedNode(config, resources, worker, inbox)
    node.flush()
    return node
