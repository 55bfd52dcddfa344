"""The source: a node that also admits the coordinator and the operator."""

import time
from collections.abc import Callable
from random import Random

from braidcast.node.config import NodeConfig, SourceConfig
from braidcast.node.links.connection import Connection
from braidcast.node.links.handshake import link_secret
from braidcast.node.planned import PlannedNode, Resources
from braidcast.protocol import events, wire
from braidcast.protocol.control.questions import MAX_WAVES, Ask
from braidcast.protocol.control.requests import OPERATOR, Brief, Peek, Request
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning.events import EpochStarted, PlanInForce, Planned
from braidcast.protocol.schema import COORDINATOR
from braidcast.protocol.source import SourceMachine
from braidcast.protocol.terms import Limits, LinkTerms
from braidcast.protocol.transfer.coded.messages import is_tagged
from braidcast.protocol.transfer.coded.scheduler import SourceScheduler

REQUESTS: wire.Decoder[Request] = wire.Decoder(Request)

MAX_ROUNDS_IN_BRIEF = 1000


class Source(PlannedNode):
    machine: SourceMachine
    scheduler: SourceScheduler

    def __init__(self, config: NodeConfig, role: SourceConfig, resources: Resources) -> None:
        self._role = role
        self._askers: dict[int, Connection] = {}  # by a question's number
        self._planning_since = time.monotonic()
        self._planning_seconds = 0.0
        self._rate_in_force: float | None = None
        super().__init__(config, resources)
        for peer, key in ((OPERATOR, role.operator_key), (COORDINATOR, role.coordinator_key)):
            if key:
                self.links.add(peer, link_secret(config.secret_key, key), [], first=False)

    def serve_sender(self, data: memoryview, reply: Callable[[bytes], bool]) -> None:
        """Take a message from a sender that runs in this very process."""
        self.scheduler.serve(data, reply, time.monotonic())
        self.wake()

    def _flush_planning(self) -> None:
        super()._flush_planning()
        for answer in self.machine.take_answers():
            if (asker := self._askers.get(answer.number)) and not asker.send(wire.encode(answer)):
                del self._askers[answer.number]  # the rest would pass for the whole

    def _new_machine(self, links: dict[str, LinkTerms], limits: Limits) -> SourceMachine:
        return SourceMachine(
            self.config.name,
            links,
            limits,
            self.config.timing.patience,
            Random(),
            receivers=self._role.receivers,
            settings=self._role.settings,
            coordinator=self._role.coordinator_key is not None,
        )

    def _receive(self, connection: Connection, data: memoryview) -> None:
        if connection.peer != OPERATOR:
            super()._receive(connection, data)
            return
        try:
            if is_tagged(data):
                self.scheduler.serve(data, connection.send, time.monotonic())
            else:
                self._serve(connection, REQUESTS.decode(data))
        except ProtocolError as error:
            self._drop(f"dropped a message from the operator: {error}")

    def _serve(self, asker: Connection, request: Request) -> None:
        """All operators have the one key, so an answer goes to the connection that asked."""
        if isinstance(request, Ask):
            if len(self._askers) == MAX_WAVES:
                del self._askers[next(iter(self._askers))]
            self._askers[request.number] = asker
            self.machine.ask(request)
            self._is_planning_due = True
        else:
            asker.send(wire.encode(self._brief(request)))

    def _brief(self, peek: Peek) -> Brief:
        machine = self.machine
        history = machine.planning.history
        planning = time.monotonic() - self._planning_since
        expected = self._role.coordinator_key is not None
        return Brief(
            number=peek.number,
            source=self.config.name,
            epoch=machine.planning.epoch,
            planned=machine.planning.outcome is not None,
            seconds=self._planning_seconds if machine.planning.outcome else planning,
            rounds=history[peek.known_rounds :][:MAX_ROUNDS_IN_BRIEF],
            bounds=list(history[-1]) if history else [],
            rate_in_force=self._rate_in_force,
            coordinator="up" if machine.coordinator_is_up else "down" if expected else "none",
            transfer=self.scheduler.brief(),
        )

    def _react(self, event: events.Event) -> None:
        super()._react(event)
        if isinstance(event, EpochStarted):
            self._planning_since = time.monotonic()
        elif isinstance(event, PlanInForce):
            self._rate_in_force = event.rate
        elif isinstance(event, Planned):
            self._planning_seconds = time.monotonic() - self._planning_since
