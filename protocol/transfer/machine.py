"""Delivery at one node of a planned network, for its whole life: one transfer after another.

Messages go in with `receive`. `flush` sends what may go, and names the time at which to call it
again. At a receiver, the program empties `transfer.receiving.ready` onto its disk.
"""

import math
from collections.abc import Callable, Mapping
from typing import Literal

from braidcast.protocol.control.sending import Send, Sending
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning.epochs import epoch_count
from braidcast.protocol.planning.source import SourcePlanning
from braidcast.protocol.rate.bucket import FRAMING_BYTES
from braidcast.protocol.rate.controller import Controllers
from braidcast.protocol.rate.estimator import UPLOAD, Estimator
from braidcast.protocol.rate.padding import Filling
from braidcast.protocol.terms import Estimates, Experiment, Limits
from braidcast.protocol.transfer.coded import messages as m
from braidcast.protocol.transfer.coded.source import SourceTransfer
from braidcast.protocol.transfer.coded.transfer import Setting, Transfer

ORPHAN_TIMEOUTS = 12  # a transfer or a receiver of which nothing is heard for so long is lost
UNREACHABLE_TIMEOUTS = 2
LAPSE_SECONDS = 300.0  # without a transfer, after which estimates are forgotten
RIVAL_SECONDS = 2.0  # of an operator's silence, after which another may take its place
HOLD_SECONDS = 0.25  # the longest that the operator's question waits for news


class DeliveryMachine:
    def __init__(self, host: Setting) -> None:
        self.transfer: Transfer | None = None
        self._host, self._controllers = host, Controllers(host.connections)
        self._estimator = Estimator(self._controllers)
        self._estimates = self._estimator.estimates  # that the node plans with
        self._experiment: Experiment | None = None  # until it has begun
        self._filling: Filling | None = None
        self._lapses_at = math.inf
        host.machine.carrier = self

    @property
    def carrying(self) -> bool:
        return self.transfer is not None and not self.transfer.closed

    @property
    def bytes_sent(self) -> Mapping[str, int]:
        return self.transfer.bytes_sent if self.transfer else {}

    @property
    def findings(self) -> dict[str, float] | None:
        rates = self._filling.rates if self._filling else None
        return rates and {n: rate / self._host.bytes_per_unit for n, rate in rates.items()}

    def conduct(self, experiment: Experiment) -> None:
        self._experiment, self._filling = experiment, None

    def receive(self, neighbour: str, data: memoryview, now: float) -> None:
        """ProtocolError says why a message was dropped."""
        message, payload = m.decode(data)
        is_data = isinstance(message, m.Data | m.Padding)
        self._controllers.note_other(neighbour, len(data), sent=False, is_data=is_data)
        if isinstance(message, m.Chunk):
            raise ProtocolError("a chunk from a node")
        if isinstance(message, m.Padding):
            return
        # The source numbers transfers upwards, so a straggler cannot displace the current one.
        if not self.transfer or message.transfer > self.transfer.number:
            self._meet(message.transfer, now)
        transfer = self.transfer
        if transfer and transfer.number == message.transfer and not transfer.closed:
            transfer.receive(neighbour, message, payload, now)

    def note_control(self, neighbour: str, size: int, *, sent: bool) -> None:
        """Count a message that is not data against its link."""
        if self.transfer and self.carrying:
            self.transfer.bytes_sent[neighbour] += (size + FRAMING_BYTES) * sent
            self._controllers.note_other(neighbour, size, sent=sent)

    def flush(self, now: float) -> float:
        """Send what may go. Returns when to come back. The node's machine may then have news."""
        transfer, deadline = self.transfer, math.inf
        if transfer and self.carrying:
            self._filling, self._lapses_at = None, now + LAPSE_SECONDS
            if self._host.measures:
                deadline = self._estimator.flush(transfer.rate, transfer.shared, now)
            deadline = min(deadline, self._carry(now))
        elif self._experiment or (self._filling and self._filling.rates is None):
            deadline = self._fill(now)
        elif now > self._lapses_at and self._estimates:
            self._estimator.forget()
        if self._estimator.estimates is not self._estimates:
            self._publish()
            return now
        return deadline

    def _carry(self, now: float) -> float:
        assert self.transfer
        orphaned_at = self.transfer.heard_at + ORPHAN_TIMEOUTS * self._host.timeout
        if now >= orphaned_at:
            self.transfer.close()
        return min(orphaned_at, self.transfer.flush(now))

    def _fill(self, now: float) -> float:
        machine, per_unit = self._host.machine, self._host.bytes_per_unit
        if experiment := self._experiment:
            arcs, upload = {}, machine.limits.upload
            for head, most in experiment.arcs[machine.name].items():
                terms = machine.terms.get(head)
                if terms and upload != 0 and (rate := min(most, terms.outgoing + terms.shared)):
                    arcs[head] = rate * per_unit, 0.0
            self._controllers.follow(arcs, (upload or math.inf) * per_unit, now)
            self._filling = Filling(self._controllers, _padding, experiment.seconds, now)
            self._experiment = None
        return self._filling.flush(now) if self._filling else math.inf

    def _publish(self) -> None:
        self._estimates = self._estimator.estimates
        rates = {s: rate / self._host.bytes_per_unit for s, rate in self._estimates.items()}
        links = {subject: rate for subject, rate in rates.items() if subject is not UPLOAD}
        self._host.machine.estimate(Estimates(links=links, limits=Limits(upload=rates.get(UPLOAD))))

    def _meet(self, number: int, now: float) -> None:
        self._begin(Transfer(self._host, self._controllers, number, now))

    def _begin(self, transfer: Transfer) -> None:
        if self.transfer:
            self.transfer.close()
        self.transfer = transfer


def _padding(size: int) -> bytes:
    return m.encode(m.Padding(), bytes(size))


class SourceDeliveryMachine(DeliveryMachine):
    transfer: SourceTransfer | None

    def __init__(self, host: Setting, planning: SourcePlanning) -> None:
        super().__init__(host)
        self._planning = planning
        self._unreachable_since: dict[str, float] = {}
        self._told_of_end = False
        self._rival = -1, 0.0  # the ticket of another operator, and since when it has waited
        self._question: tuple[Send, Callable[[Sending], object], float] | None = None

    def take(self, data: memoryview, now: float) -> None:
        chunk, payload = m.decode(data)
        if not isinstance(chunk, m.Chunk):
            raise ProtocolError("malformed message: the operator sends only chunks")
        if self.transfer and self.transfer.ticket == chunk.ticket and not self.transfer.closed:
            self.transfer.take(chunk, payload, now)

    def serve(self, request: Send, respond: Callable[[Sending], object], now: float) -> None:
        """The answer comes once there is news, or after a moment."""
        old = self.transfer
        if not (old and old.ticket == request.transfer):
            if request.started or request.cancel:
                respond(Sending(number=request.number, state="forgotten"))
                return
            if old and (state := self._why_not(old, request, now)):
                respond(Sending(number=request.number, state=state))
                return
            if not self._planning.changeover.in_force:
                respond(Sending(number=request.number, state="planning"))
                return
            # Epochs rise even across a restart of the source, and so these numbers do too.
            number = max(old.number + 1 if old else 0, epoch_count(self._planning.epoch) << 20)
            self._begin(
                SourceTransfer(self._host, self._controllers, number, request.transfer, now)
            )
            self._told_of_end = False
        assert self.transfer
        self.transfer.operator_heard_at, self.transfer.operator_rtt = now, request.rtt
        if request.cancel:
            self.transfer.give_up("the transfer was cancelled")
        self._question = request, respond, now + HOLD_SECONDS

    def flush(self, now: float) -> float:
        since = self._unreachable_since
        if since.keys() != set(self._planning.unreachable):
            since = self._unreachable_since = {
                name: since.get(name, now) for name in self._planning.unreachable
            }
        transfer, deadline = self.transfer, super().flush(now)
        if transfer and self._question:
            request, respond, due = self._question
            if now < due and not transfer.has_news(request):
                return min(deadline, due)
            self._question, answer = None, transfer.describe(request)
            self._told_of_end = answer.state == "finished"
            respond(answer)
        return deadline

    def _carry(self, now: float) -> float:
        assert self.transfer
        timeout, since = self._host.timeout, self._unreachable_since
        patience = UNREACHABLE_TIMEOUTS * timeout
        for recipient in self.transfer.recipients:
            name = recipient.name
            is_lost = now - since.get(name, now) > patience
            if is_lost and recipient.waiting and not self._planning.may_yet_serve(name):
                how = "cannot" if recipient.life is None else "can no longer"
                recipient.fail(f"the source {how} reach it")
            note = recipient.check(recipient.cause, ORPHAN_TIMEOUTS * timeout, now)
            if name in since and not self._planning.may_yet_serve(name):
                note = f"waiting up to {patience:g} s for {name}, which the source cannot reach"
            recipient.note = note or recipient.note
        return self.transfer.flush(now)

    def _why_not(
        self, old: SourceTransfer, request: Send, now: float
    ) -> Literal["busy", "planning"] | None:
        """A newcomer waits to see whether the last operator still asks, or was killed."""
        if old.closed and self._told_of_end:
            return None
        if now > old.operator_heard_at + RIVAL_SECONDS + 4 * old.operator_rtt:
            old.give_up("the sender went away")
            return None if old.closed else "planning"
        if self._rival[0] != request.transfer:
            self._rival = request.transfer, now
        is_alive = old.operator_heard_at > self._rival[1] + old.operator_rtt
        return "busy" if is_alive and not old.closed else "planning"

    def _meet(self, number: int, now: float) -> None:
        """Such a message belongs to an earlier life of this source."""


def new_delivery(host: Setting) -> DeliveryMachine:
    planning = host.machine.planning
    if isinstance(planning, SourcePlanning):
        return SourceDeliveryMachine(host, planning)
    return DeliveryMachine(host)
