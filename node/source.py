"""The source: a node that also admits the coordinator and the operator."""

import time
from pathlib import Path
from random import Random

from braidcast.node.actor import Node, Resources
from braidcast.node.config import NodeConfig, SourceConfig
from braidcast.node.handoff import fetch
from braidcast.node.transfers import SourceTransfers
from braidcast.protocol import events, wire
from braidcast.protocol.control.questions import MAX_WAVES, Ask
from braidcast.protocol.control.requests import Brief, Peek, Request
from braidcast.protocol.control.sending import Send, Sending
from braidcast.protocol.delivery.messages import MARK
from braidcast.protocol.errors import ProtocolError, WrongVersion
from braidcast.protocol.planning.events import EpochStarted, PlanInForce, Planned
from braidcast.protocol.schema import COORDINATOR
from braidcast.protocol.source import SourceMachine
from braidcast.protocol.terms import Limits, LinkTerms

REQUESTS: wire.Decoder[Request] = wire.Decoder(Request)

MAX_ROUNDS_IN_BRIEF = 1000


class Source(Node):
    machine: SourceMachine
    transfers: SourceTransfers

    def __init__(self, config: NodeConfig, role: SourceConfig, resources: Resources) -> None:
        self._role = role
        self._coordinator_route = b""
        self._askers: dict[int, bytes] = {}  # a question's number → the route to its operator
        self._planning_since = time.monotonic()
        self._planning_seconds = 0.0
        self._rate_in_force: float | None = None
        super().__init__(config, resources)

    def flush(self) -> None:
        super().flush()
        for answer in self.machine.take_answers():
            if route := self._askers.get(answer.number):
                self._listener.reply(route, wire.encode(answer))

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

    def _new_transfers(self, inbox: Path) -> SourceTransfers:
        return SourceTransfers(self.config, self.machine, inbox, self)

    def _admitted(self) -> dict[str, str]:
        admitted = super()._admitted() | {self._role.operator_key: "operator"}
        if self._role.coordinator_key:
            admitted[self._role.coordinator_key] = "coordinator"
        return admitted

    def _receive(self, identity: str, route: bytes, data: memoryview) -> None:
        if identity == "coordinator":
            if route != self._coordinator_route:
                self._coordinator_route = route
                self.machine.reconnected(COORDINATOR)
            self._receive_frame(COORDINATOR, data)
        elif identity == "operator":
            try:
                if data and data[0] == MARK:
                    self.transfers.take(data)
                else:
                    self._serve(route, REQUESTS.decode(data))
            except ProtocolError as error:
                if data == wire.VERSION_QUERY:
                    return
                self._drop(f"dropped a message from the operator: {error}")
                if isinstance(error, WrongVersion):  # any message shows it our version
                    self._listener.reply(route, wire.probe(0.0))
        else:
            super()._receive(identity, route, data)

    def _called(self, identity: str) -> None:
        super()._called(identity)
        if identity == "coordinator":  # it is on its way, however long its link may be
            self.machine.channels[COORDINATOR].slack_ticks = self.config.timing.patience.timeout

    def send_control(self, peer: str, data: bytes) -> None:
        if peer != COORDINATOR:
            super().send_control(peer, data)
        elif self._coordinator_route:
            self._listener.reply(self._coordinator_route, data)

    def _serve(self, route: bytes, request: Request) -> None:
        if isinstance(request, Ask):
            if len(self._askers) == MAX_WAVES:
                del self._askers[next(iter(self._askers))]
            self._askers[request.number] = route
            self.machine.ask(request)
            self._only_data = False
        elif isinstance(request, Peek):
            self._listener.reply(route, wire.encode(self._brief(request)))
        elif isinstance(request, Send):
            news = {"fetched": request.trial is not None and fetch(request.trial) is not None}

            def respond(sending: Sending) -> None:
                self._listener.reply(route, wire.encode(sending.model_copy(update=news)))

            self.transfers.serve(request, respond)
        elif chunk := fetch(request):
            self.transfers.take(memoryview(chunk))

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
        )

    def _react(self, event: events.Event) -> None:
        super()._react(event)
        if isinstance(event, EpochStarted):
            self._planning_since = time.monotonic()
        elif isinstance(event, PlanInForce):
            self._rate_in_force = event.rate
        elif isinstance(event, events.PeerUp) and event.peer == COORDINATOR:
            self.machine.channels[COORDINATOR].slack_ticks = 0
        elif isinstance(event, Planned):
            self._planning_seconds = time.monotonic() - self._planning_since
