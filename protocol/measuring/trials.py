"""Finding out that there is more: a node's probes, one at a time. Rates are in bytes a second.

An estimate is tried in stages, each under a higher ceiling, until one is not reached. So a try that
finds nothing takes little from the data, and no stage passes a stated capacity.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from braidcast.protocol.delivery.pacing import FASTEST, Pace
from braidcast.protocol.delivery.transfer import Host
from braidcast.protocol.measuring.estimator import (
    DOWNLOAD,
    NEAR_ENOUGH,
    UPLOAD,
    Estimator,
    Subject,
)
from braidcast.protocol.measuring.messages import CODEC, Invitation, Receipt
from braidcast.protocol.measuring.prober import BURST_SECONDS, Probe
from braidcast.protocol.measuring.watch import Watch

FIRST_SECONDS = 1.2  # of the probe by a node that knows nothing
STAGE_SECONDS, STAGE_BYTES = 1.0, 500_000  # at the least: a few messages would show too little
LEAST_TRIPS = 14  # in any probe, since its window and TCP's have to open
FIRST_STEP, LATER_STEP = 1.2, 1.7  # from the estimate to the first ceiling, and on to each next
DOUBT = 0.88  # of what a stage showed, if the next did not show as much
AFTERMATH_SECONDS = 0.5


@dataclass
class _Running:
    ends_at: Callable[[], float]
    conclude: Callable[[float], None]  # given the time


class Trials:
    def __init__(self, host: Host, estimator: Estimator, watch: Watch) -> None:
        self.probe: Probe | None = None
        self._host, self._estimator, self._watch = host, estimator, watch
        self._running: _Running | None = None
        # A download is kept to its ceiling by holding back receipts, without which no more comes.
        self._intake = Pace(FASTEST, BURST_SECONDS, 0.0)
        self._intake_ceiling, self._padded_until = FASTEST, -math.inf
        self._receipts: deque[tuple[float, str, Receipt]] = deque()

    @property
    def busy(self) -> bool:
        return self._running is not None

    def note_arrival(self, neighbour: str, size: int, receipt: Receipt | None, now: float) -> None:
        if self.probe and self._host.machine.terms[neighbour].shared:
            self.probe.charge(neighbour, size, now, sent=False)
        if not (receipt or self._running or now < self._padded_until):
            return
        self._intake.rate = min(self._intake_ceiling, self._stated(DOWNLOAD))
        self._intake.spend(size, now)
        self._intake.free_at = min(self._intake.free_at, now + 1)  # data may run it into debt
        if receipt:
            self._padded_until = now + STAGE_SECONDS
            self._receipts.append((self._intake.free_at, neighbour, receipt))

    def flush(self, now: float) -> float:
        while self._receipts and self._receipts[0][0] <= now:
            _, neighbour, receipt = self._receipts.popleft()
            self._host.connections.send_control(neighbour, CODEC.encode(receipt))
        if (running := self._running) and now >= running.ends_at():
            self.stop()
            running.conclude(now)
        deadline = self._receipts[0][0] if self._receipts else math.inf
        if self._running:
            self._watch.overlook(now + AFTERMATH_SECONDS)
            deadline = min(deadline, self._running.ends_at())
        return min(deadline, self.probe.flush(now)) if self.probe else deadline

    def stop(self) -> None:
        self._running, self.probe, self._intake_ceiling = None, None, FASTEST

    def fill(
        self,
        neighbours: Iterable[str],
        seconds: float,
        now: float,
        then: Callable[[Mapping[str, float], float], None] = lambda rates, now: None,
        ceiling: float = FASTEST,
        parts: Mapping[str, float] | None = None,
    ) -> None:
        """Fill these arcs together, up to what is stated. `then` gets their rates, and the time.

        With `parts`, each arc keeps to its part of the `ceiling`, so that none sends in bursts.
        """
        ceilings = {n: rate for n in neighbours if (rate := self._stated(Subject("link", n)))}
        if parts:
            ceilings = {n: min(rate, ceiling * parts[n]) for n, rate in ceilings.items()}
        if not (total := min(ceiling, self._stated(UPLOAD))):
            ceilings, total = {}, 1.0
        seconds = self._long_enough(seconds, ceilings)
        probe = self.probe = Probe(self._host.connections, ceilings, total, seconds, now)
        self._running = _Running(lambda: probe.ends_at, lambda at: then(probe.rates(), at))

    def try_for_more(self, subject: Subject, estimate: float, now: float) -> None:
        self._stage(subject, FIRST_STEP * estimate, 0.0, now)

    def _stage(self, subject: Subject, ceiling: float, best: float, began_at: float) -> None:
        stated, watch = self._stated(subject), self._watch
        ceiling, inputs = max(1.0, min(ceiling, stated)), list(watch.loads_in)
        if subject != DOWNLOAD:
            link = self._host.machine.terms.get(subject.neighbour)
            inputs = [subject.neighbour] if link and link.shared else []
        seconds = min(max(STAGE_SECONDS, STAGE_BYTES / ceiling), 3 * STAGE_SECONDS)
        before = sum(watch.meters[n].total for n in inputs)

        def conclude(rates: Mapping[str, float], now: float) -> None:
            arrived = sum(watch.meters[n].total for n in inputs) - before
            sent = watch.upload(rates, now) if subject == UPLOAD else sum(rates.values())
            measured = min(ceiling, sent + arrived / (now - began_at))
            if NEAR_ENOUGH * ceiling <= measured and ceiling < stated:
                self._stage(subject, LATER_STEP * ceiling, measured, now)
            else:
                self._estimator.tried(subject, max(DOUBT * best, measured), stated, now)

        if subject == DOWNLOAD:
            seconds = self._long_enough(seconds, inputs)
            for neighbour in inputs:
                self._host.connections.send_control(neighbour, CODEC.encode(Invitation(seconds)))
            self._intake_ceiling = ceiling
            self._running = _Running(lambda: began_at + seconds, lambda now: conclude({}, now))
        elif subject == UPLOAD:
            loads = watch.loads_out or dict.fromkeys(self._host.machine.usable_links(), 1.0)
            parts = {n: load / sum(loads.values()) for n, load in loads.items()}
            self.fill(parts, seconds, began_at, conclude, ceiling, parts)
        else:  # what comes back over a shared link counts against the ceiling too
            back = sum(watch.loads_in.get(n, 0.0) for n in inputs)
            others = sum(rate for n, rate in watch.loads_out.items() if n != subject.neighbour)
            room = max(ceiling - back, ceiling / 10) + others
            parts = {subject.neighbour: 1 - others / room}
            self.fill(parts, seconds, began_at, conclude, room, parts)

    def _stated(self, subject: Subject) -> float:
        machine = self._host.machine
        if subject.kind == "link":
            terms = machine.terms[subject.neighbour]
            rate: float | None = terms.outgoing + terms.shared
        else:
            rate = getattr(machine.limits, subject.kind)
        return FASTEST if rate is None else min(FASTEST, max(rate * self._host.bytes_per_unit, 0.0))

    def _long_enough(self, seconds: float, neighbours: Iterable[str]) -> float:
        longest = max(map(self._host.connections.round_trip, neighbours), default=0.0)
        return min(60.0, max(seconds, LEAST_TRIPS * longest))
