"""One node of a planned network for its whole life: one coded transfer after another."""

import math
from collections.abc import Callable, Mapping
from typing import Literal

from braidcast.protocol.control.requests import TransferBrief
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
from braidcast.protocol.transfer.session import GRACE_SECONDS, Status

LAPSE_SECONDS = 300.0  # without a transfer, after which estimates are forgotten
RIVAL_SECONDS = 2.0  # of a sender's silence, after which another may take its place
TELL_SECONDS = 0.02  # between two messages that tell the sender of its receivers, at the least

SENDER_GONE = "the sender went away"


class CodedScheduler:
    def __init__(self, host: Setting) -> None:
        self.transfer: Transfer | None = None
        self._host, self._controllers = host, Controllers(host.connections)
        self._estimator = Estimator(
            self._controllers,
            host.timeout,
            lambda neighbour: host.machine.channels[neighbour].is_talking,
            measures=host.measures,
        )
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

    def brief(self) -> TransferBrief | None:
        """How the transfer stands, which only the source knows."""
        return None

    def conduct(self, experiment: Experiment) -> None:
        self._experiment, self._filling = experiment, None

    def describe(self, status: Status) -> Status:
        receiving = self.transfer.receiving if self.transfer else None
        return receiving.describe(status) if receiving else status

    def reconnected(self, peer: str) -> None:
        """Nothing is to be done: every message is repeated, or overtaken by a later one."""

    def receive(self, peer: str, data: memoryview, now: float) -> None:
        message, payload = m.decode(data)
        is_data = isinstance(message, m.Data | m.Padding)
        self._controllers.note_other(peer, len(data), sent=False, is_data=is_data)
        if isinstance(message, m.Send | m.Sending | m.Pull):
            raise ProtocolError("a sender's message from a node")
        if isinstance(message, m.Padding):
            return
        # The source numbers transfers upwards, so a straggler cannot displace the current one.
        if not self.transfer or message.transfer > self.transfer.number:
            self._join(message.transfer, now)
        transfer = self.transfer
        if transfer and transfer.number == message.transfer and not transfer.closed:
            transfer.receive(peer, message, payload, now)

    def note_control(self, neighbour: str, size: int, *, sent: bool) -> None:
        """Count a message that is not data against its link."""
        if self.transfer and self.carrying:
            if sent:
                self.transfer.bytes_sent[neighbour] += size + FRAMING_BYTES
            self._controllers.note_other(neighbour, size, sent=sent)

    def flush(self, now: float) -> float:
        """Send what may go. Returns when to come back. The node's machine may then have events."""
        transfer, deadline = self.transfer, math.inf
        if transfer and self.carrying:
            self._filling, self._lapses_at = None, now + LAPSE_SECONDS
            deadline = self._estimator.flush(transfer.rate, transfer.shared, now)
            abandoned_at = transfer.heard_at + transfer.timeout + GRACE_SECONDS
            if now >= abandoned_at:
                self._abandon()
            deadline = min(deadline, abandoned_at, transfer.flush(now))
        elif self._experiment or (self._filling and self._filling.rates is None):
            deadline = self._fill(now)
        elif now > self._lapses_at and self._estimates:
            self._estimator.forget()
        if not self.carrying:
            self._estimator.retry_broken_arcs()
        if self._estimator.estimates is not self._estimates:
            self._publish()
            return now
        return deadline

    def close(self) -> None:
        if self.transfer:
            self.transfer.close()

    def _abandon(self) -> None:
        """Nothing has been heard of the transfer for longer than its sender would wait."""
        self.close()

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

    def _join(self, number: int, now: float) -> None:
        self.close()
        self.transfer = Transfer(self._host, self._controllers, number, now)


def _padding(size: int) -> bytes:
    return m.encode(m.Padding(), bytes(size))


class SourceScheduler(CodedScheduler):
    """At the source, which also admits one sender at a time."""

    transfer: SourceTransfer | None

    def __init__(self, host: Setting, planning: SourcePlanning) -> None:
        super().__init__(host)
        self._planning = planning
        self._unreachable_since: dict[str, float] = {}
        self._rival = -1, 0.0  # the ticket of another sender, and since when it has waited
        self._tell_at = -math.inf

    def brief(self) -> TransferBrief | None:
        if not (transfer := self.transfer) or transfer.closed:
            return None
        received = {x.name: x.received for x in transfer.recipients.all if x.is_awaited}
        return TransferBrief(size=transfer.send.size, received=received)

    def serve(self, data: memoryview, reply: Callable[[bytes], bool], now: float) -> None:
        """Take a message from a sender. `reply` sends on the connection that it came by."""
        message, payload = m.decode(data)
        if not isinstance(message, m.Send | m.Pull):
            raise ProtocolError("a node's message from a sender")
        transfer = self.transfer
        if transfer and transfer.send.ticket == message.ticket:
            if isinstance(message, m.Send):
                transfer.hear_sender(message, reply, now)
                self._tell(transfer, now)
            elif not transfer.closed:
                transfer.hear_pull(payload, now)
        elif isinstance(message, m.Send):
            if refusal := self._why_not(message, now):
                reply(self._sending(message, *refusal, now))
            else:
                self._tell(self._start(message, reply, now), now)

    def flush(self, now: float) -> float:
        since, unreachable = self._unreachable_since, self._planning.unreachable
        if since.keys() != set(unreachable):
            self._unreachable_since = {name: since.get(name, now) for name in unreachable}
        deadline = super().flush(now)
        if (transfer := self.transfer) and transfer.recipients.has_news:
            if now < self._tell_at:
                return min(deadline, self._tell_at)
            self._tell(transfer, now)
        return deadline

    def _start(self, send: m.Send, reply: Callable[[bytes], bool], now: float) -> SourceTransfer:
        # Epochs rise even across a restart of the source, and so these numbers do too.
        after_last = self.transfer.number + 1 if self.transfer else 0
        number = max(after_last, epoch_count(self._planning.epoch) << 20)
        self.transfer = SourceTransfer(self._host, self._controllers, number, send, reply, now)
        return self.transfer

    def _why_not(
        self, send: m.Send, now: float
    ) -> tuple[Literal["waiting", "busy", "ended"], str] | None:
        """A new sender waits to see whether the last one still speaks, or was killed."""
        name, old = self._host.machine.name, self.transfer
        if send.started or send.ended:
            return "ended", f"source {name} has restarted, or has taken another sender's transfer"
        if old and not old.closed:
            if now <= old.heard_at + RIVAL_SECONDS + 4 * old.send.rtt:
                if self._rival[0] != send.ticket:
                    self._rival = send.ticket, now
                is_alive = old.heard_at > self._rival[1] + old.send.rtt
                state: Literal["waiting", "busy"] = "busy" if is_alive else "waiting"
                return state, f"source {name} is sending something else"
            old.end(SENDER_GONE)
        if not self._planning.changeover.in_force:
            return "waiting", "the network has no plan yet"
        return None

    def _tell(self, transfer: SourceTransfer, now: float) -> None:
        self._tell_at = now + TELL_SECONDS
        state: Literal["running", "ended"] = "ended" if transfer.closed else "running"
        transfer.sender.reply(
            self._sending(transfer.send, state, transfer.end_reason, now, transfer)
        )

    def _sending(
        self,
        send: m.Send,
        state: Literal["waiting", "busy", "running", "ended"],
        reason: str,
        now: float,
        transfer: SourceTransfer | None = None,
    ) -> bytes:
        receivers, since = self._planning.receivers, self._unreachable_since
        unreachable = {
            number: now - since[name]
            for number, name in enumerate(receivers)
            if name in since and not self._planning.may_yet_serve(name)
        }
        sending = m.Sending(
            send.ticket, state, reason, [] if send.started else receivers, unreachable
        )
        if transfer:
            sending = sending._replace(
                heard=transfer.recipients.take_heard(),
                progress=transfer.progress,
                planned_rates=transfer.rates,
                is_limited=self._planning.is_limited,
            )
        return m.encode(sending)

    def _abandon(self) -> None:
        if self.transfer:
            self.transfer.end(SENDER_GONE)

    def _join(self, number: int, now: float) -> None:
        """Ignore it: such a message belongs to an earlier life of this source."""


def new_scheduler(host: Setting) -> CodedScheduler:
    planning = host.machine.planning
    if isinstance(planning, SourcePlanning):
        return SourceScheduler(host, planning)
    return CodedScheduler(host)
