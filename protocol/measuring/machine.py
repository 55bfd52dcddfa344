"""Measuring at one node for its whole life. It wraps delivery, and is driven just as that is."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from braidcast.protocol.delivery import messages as delivery
from braidcast.protocol.delivery.arcs import UNSTATED
from braidcast.protocol.delivery.machine import Delivery, SourceDelivery
from braidcast.protocol.delivery.pacing import cost, on_the_wire
from braidcast.protocol.delivery.transfer import Host
from braidcast.protocol.measuring import messages as m
from braidcast.protocol.measuring.estimator import DOWNLOAD, UPLOAD, Estimator, Subject
from braidcast.protocol.measuring.strain import ProcessorTime, Strain
from braidcast.protocol.measuring.trials import AFTERMATH_SECONDS, FIRST_SECONDS, Trials
from braidcast.protocol.measuring.watch import Watch
from braidcast.protocol.source import SourceMachine
from braidcast.protocol.terms import Estimates, Experiment, Limits

LAPSE_SECONDS = 300.0  # without a transfer, after which estimates are forgotten
FLOWING_SECONDS = 1.0  # since the last data; estimates are tried only while it flows
REVIEW_SECONDS = 0.5


class Measuring:
    def __init__(self, host: Host, clock: Callable[[], ProcessorTime] = ProcessorTime) -> None:
        self._strain = Strain(clock)
        self._host, self._machine, self._connections = host, host.machine, host.connections
        self.send_control = host.connections.send_control
        self.flows_freely = host.connections.flows_freely
        self.round_trip = host.connections.round_trip
        self.segment_bytes = host.connections.segment_bytes
        wrapped, machine = replace(host, connections=self), host.machine
        self.delivery = (
            SourceDelivery(wrapped, machine.planning)
            if isinstance(machine, SourceMachine)
            else Delivery(wrapped)
        )
        self._estimator = Estimator(host.random)
        self._watch = Watch(host, self._estimator, self._strain)
        self._trials = Trials(host, self._estimator, self._watch)
        self._experiment: Experiment | None = None
        self._now = self._flowed_at = self._review_at = -math.inf

    def send_data(self, neighbour: str, data: bytes, pace: float) -> bool:
        if self._trials.probe:
            pace = max(pace, self._trials.probe.pace(neighbour))
        if not self._connections.send_data(neighbour, data, pace):
            return False
        self._flowed_at = self._now
        if self._trials.probe:
            size = cost(len(data), self.segment_bytes(neighbour))
            self._trials.probe.charge(neighbour, size, self._now)
        return True

    def note_control(self, peer: str, size: int, *, sent: bool) -> None:
        """Count a message that is neither data nor padding."""
        self.delivery.note_control(peer, size, sent=sent)
        there, back = on_the_wire(size, self.segment_bytes(peer))
        self._note_overhead(there if sent else back)

    def receive(self, neighbour: str, data: memoryview, now: float) -> None:
        """ProtocolError says why a message was dropped."""
        message, payload = m.CODEC.decode(data)
        if isinstance(message, delivery.Data | m.Padding):
            self._note_arrival(neighbour, message, len(data), len(payload), now)
        else:
            self.note_control(neighbour, len(data), sent=False)
        if isinstance(message, m.Receipt):
            if self._trials.probe:
                self._trials.probe.hear(neighbour, message, now)
        elif isinstance(message, m.Shortfall):
            if self._host.measures:
                self._watch.hear(neighbour, message, now)
        elif isinstance(message, m.Invitation):
            if self._host.measures and not self._trials.busy:
                self._trials.fill([neighbour], message.seconds, now)
        elif not isinstance(message, m.Padding):
            self.delivery.receive(neighbour, message, payload, now)

    def flush(self, now: float) -> float:
        """Send what may go. Returns when to come back. The node's machine may then have news."""
        self._now = now
        deadline = self.delivery.flush(now)
        transfer = self.delivery.transfer
        carrying = self._machine.carrying = transfer is not None and not transfer.closed
        if (experiment := self._machine.experiment) is not self._experiment and experiment:
            self._begin(experiment, now)
        if carrying and self._host.measures:
            if now >= self._review_at:
                self._look_at_processor(now)
                self._review_at = now + REVIEW_SECONDS
                if not self._trials.busy:
                    self._review(now)
            deadline = min(deadline, self._review_at, self._watch.flush(now))
        elif now > self._flowed_at + LAPSE_SECONDS:
            self._estimator.forget()
        deadline = min(deadline, self._trials.flush(now))
        if not self._estimator.changed:
            return deadline
        self._publish()
        return now

    def _note_arrival(
        self,
        neighbour: str,
        message: delivery.Data | m.Padding,
        size: int,
        payload: int,
        now: float,
    ) -> None:
        there, back = on_the_wire(size, self.segment_bytes(neighbour))
        self._note_overhead(back)
        if isinstance(message, m.Padding):
            self._watch.overlook(now + AFTERMATH_SECONDS)
        else:
            self._flowed_at = now
        plan = message.plan if isinstance(message, delivery.Data) else None
        self._watch.note_arrival(neighbour, plan, message.sent_at, there + back, now)
        receipt = None
        if isinstance(message, m.Padding):
            receipt = m.Receipt(message.sent_at, payload, now, self._watch.meters[neighbour].total)
        self._trials.note_arrival(neighbour, there + back, receipt, now)

    def _note_overhead(self, size: int) -> None:
        self._watch.note_overhead(size, self._now)
        if self._trials.probe:
            self._trials.probe.charge(None, size, self._now)

    def _start_from(self, rates: Mapping[str, float], now: float) -> None:
        """If the processor set the pace, the line may well carry more."""
        upload = self._watch.upload(rates, now) * (2 if self._strain.is_busy else 1)
        silent = dict.fromkeys(self._machine.usable_links(), 0.0)
        self._estimator.start_from({**silent, **rates}, upload, now)

    def _look_at_processor(self, now: float) -> None:
        """A node that its processor holds up blames no link."""
        self._strain.look(self._review_at, now)
        if self._strain.is_busy or self._strain.is_late:
            self._watch.overlook(now + AFTERMATH_SECONDS)

    def _review(self, now: float) -> None:
        """Begin the probe that is most needed, if any is."""
        links, watch = self._machine.usable_links(), self._watch
        per_unit = self._host.bytes_per_unit
        unbounded = any((x.outgoing + x.shared) * per_unit > UNSTATED for x in links.values())
        if unbounded and self._machine.usable_limits().upload is None:
            self._flowed_at = now
            self._trials.fill(links, FIRST_SECONDS, now, self._start_from)
        elif now < self._flowed_at + FLOWING_SECONDS:
            uses = {UPLOAD: sum(watch.loads_out.values()), DOWNLOAD: sum(watch.loads_in.values())}
            for n, terms in links.items():
                back = watch.loads_in.get(n, 0.0) if terms.shared else 0.0
                uses[Subject("link", n)] = watch.loads_out.get(n, 0.0) + back
            for subject, estimate in self._estimator.due(uses, now):
                if subject in uses:
                    self._trials.try_for_more(subject, estimate, now)
                    return

    def _begin(self, experiment: Experiment, now: float) -> None:
        """The operator's experiment takes the place of whatever the node was trying."""
        machine, per_unit, self._experiment = self._machine, self._host.bytes_per_unit, experiment

        def conclude(rates: Mapping[str, float], _: float) -> None:
            machine.findings = {neighbour: rate / per_unit for neighbour, rate in rates.items()}

        heads = [n for n in experiment.arcs[machine.name] if n in machine.terms]
        self._trials.fill(heads, experiment.seconds, now, conclude)

    def _publish(self) -> None:
        self._estimator.changed, per_unit = False, self._host.bytes_per_unit
        rates = {subject: rate / per_unit for subject, rate in self._estimator.rates().items()}
        limits = Limits(upload=rates.pop(UPLOAD, None), download=rates.pop(DOWNLOAD, None))
        links = {subject.neighbour: rate for subject, rate in rates.items()}
        self._machine.estimate(Estimates(links=links, limits=limits))
