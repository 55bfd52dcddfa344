"""The source: a node that also admits the coordinator and the operator."""

import time
from random import Random
from typing import TYPE_CHECKING

from braidcast.node.actor import Node, Premises
from braidcast.node.config import NodeConfig, SourceConfig
from braidcast.protocol import events, wire
from braidcast.protocol.control.questions import MAX_WAVES
from braidcast.protocol.control.requests import Brief, Chunk, Peek, Request, Send, Sending
from braidcast.protocol.delivery import messages as transfer
from braidcast.protocol.machine import COORDINATOR
from braidcast.protocol.planning.messages import Ask
from braidcast.protocol.schema import ProtocolError
from braidcast.protocol.source import SourceMachine, epoch_count
from braidcast.protocol.terms import LinkTerms

if TYPE_CHECKING:
    from braidcast.node.dispatch import Dispatch

REQUESTS: wire.Decoder[Request] = wire.Decoder(Request)

MAX_ROUNDS_IN_BRIEF = 1000


class Source(Node):
    machine: SourceMachine

    def __init__(self, config: NodeConfig, role: SourceConfig, premises: Premises) -> None:
        self._role = role
        self._coordinator_route = b""
        self._askers: dict[int, bytes] = {}  # a question's number → the route to its operator
        self._planning_since = time.monotonic()
        self._planning_seconds = 0.0
        self._dispatch: Dispatch | None = None
        self._transfers = 0
        super().__init__(config, premises)

    def tick(self) -> None:
        if self._dispatch and not self._dispatch.closed:
            self._dispatch.tick()
        super().tick()

    def flush(self) -> None:
        super().flush()
        for answer in self.machine.take_answers():
            if route := self._askers.get(answer.number):
                self._listener.reply(route, wire.encode(answer))

    def _new_machine(self, links: dict[str, LinkTerms]) -> SourceMachine:
        return SourceMachine(
            self.config.name,
            links,
            self.config.timing.patience,
            Random(),
            receivers=self._role.receivers,
            settings=self._role.settings,
            coordinator=self._role.coordinator_key is not None,
        )

    def _admitted(self) -> dict[str, str]:
        admitted = super()._admitted() | {self._role.operator_key: "operator"}
        if self._role.coordinator_key:
            admitted[self._role.coordinator_key] = "coordinator"
        return admitted

    def _receive(self, identity: str, route: bytes, data: memoryview) -> None:
        if identity == "coordinator":
            self._coordinator_route = route
            self._receive_frame(COORDINATOR, data)
        elif identity == "operator":
            try:
                self._serve(route, REQUESTS.decode(data))
            except ProtocolError as error:
                self._drop(f"dropped a message from the operator: {error}")
        else:
            super()._receive(identity, route, data)

    def _send(self, peer: str, data: bytes) -> None:
        if peer != COORDINATOR:
            super()._send(peer, data)
        elif self._coordinator_route:
            self._listener.reply(self._coordinator_route, data)

    def _serve(self, route: bytes, request: Request) -> None:
        if isinstance(request, Ask):
            if len(self._askers) == MAX_WAVES:
                del self._askers[next(iter(self._askers))]
            self._askers[request.number] = route
            self.machine.ask(request)
        elif isinstance(request, Peek):
            self._listener.reply(route, wire.encode(self._brief(request)))
        elif isinstance(request, Send):
            self._listener.reply(route, wire.encode(self._sending(request)))
        elif isinstance(request, Chunk) and self._dispatch:
            self._dispatch.take(request)

    def _sending(self, request: Send) -> Sending:
        dispatch, outcome = self._dispatch, self.machine.outcome
        if dispatch and dispatch.ticket == request.transfer:
            return dispatch.serve(request)
        if request.started:
            return Sending(number=request.number, state="forgotten")
        if dispatch and not dispatch.may_be_replaced:
            return Sending(number=request.number, state="busy")
        if outcome is None or request.cancel:
            return Sending(number=request.number, state="planning")
        from braidcast.node.dispatch import Dispatch

        # Epochs rise even across a restart of the source, and so these numbers do too.
        self._transfers = max(self._transfers + 1, epoch_count(self.machine.epoch) << 20)
        timeout = self.config.timing.timeout
        self._dispatch = Dispatch(self._post(), self._transfers, request, outcome, timeout)
        self._hire(self._dispatch)
        return self._dispatch.serve(request)

    def _may_begin(self, message: transfer.Data | transfer.Window) -> bool:
        return False

    def _brief(self, peek: Peek) -> Brief:
        machine = self.machine
        history = machine.conductor.history if machine.conductor else []
        planning = time.monotonic() - self._planning_since
        expected = self._role.coordinator_key is not None
        return Brief(
            number=peek.number,
            source=self.config.name,
            epoch=machine.epoch,
            planned=machine.outcome is not None,
            seconds=self._planning_seconds if machine.outcome else planning,
            rounds=history[peek.known_rounds :][:MAX_ROUNDS_IN_BRIEF],
            coordinator="up" if machine.coordinator_is_up else "down" if expected else "none",
        )

    def _react(self, event: events.Event) -> None:
        super()._react(event)
        if isinstance(event, events.EpochStarted):
            self._planning_since = time.monotonic()
        elif isinstance(event, events.Planned):
            self._planning_seconds = time.monotonic() - self._planning_since
