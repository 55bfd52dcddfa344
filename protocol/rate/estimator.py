"""Noticing that a link or an upload carries less than planned, and that it has recovered.

What an arc delivers while it has a backlog is its capacity. If most of a node's arcs have one
together, their sum is its upload. To see whether there is more again, the arcs hold their data back
for a moment and then send it at once. That is a *trial*.

An arc that delivers nothing at all while its neighbour talks is *broken*, as where full-size
packets vanish. It is estimated at 0, so that the plan does without it, and is tried again later.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Container
from dataclasses import dataclass

from braidcast.protocol.rate.bucket import BURST_SECONDS, payload_part
from braidcast.protocol.rate.controller import FASTEST, Controllers
from braidcast.protocol.rate.ports import Carried

UPLOAD = None  # as the subject of an estimate. The others are links, by the neighbour's name

REVIEW_SECONDS = 0.5
LAG_SECONDS = 2.0  # an arc has fallen short once it is so far behind: about what a replan costs
NOTABLE = 0.03  # of the multicast rate. Delivery makes up for less at a lower cost than a replan
SAFETY = 0.98  # of what was measured is planned with, so that queues drain
LEAST_KEPT = 0.6  # of an estimate that falls again: the old backlog and the replan blur a reading
TRIAL_SECONDS = 6.0  # between trials; it doubles when one misleads
EXPIRY_SECONDS = 60.0  # of an estimate, since a thin or a long line may show nothing in a trial
HOLD_SECONDS, HOLD_TRIPS = 0.25, 8
# An arc is broken after this part of a node's timeout, before its connection is replaced.
BROKEN_PART = 0.6
RECOVERED = 1.4  # times the estimate, in a trial


@dataclass
class _Trial:
    subject: str | None
    hold_seconds: float
    at: float  # of its next step
    before: dict[str, Carried] | None = None  # once the data is let go


class Estimator:
    def __init__(
        self,
        controllers: Controllers,
        timeout: float,
        is_talking: Callable[[str], bool],
        *,
        measures: bool,
    ) -> None:
        """Unless it `measures`, it only looks for broken arcs."""
        self._is_talking, self._measures = is_talking, measures
        self.estimates: dict[str | None, float] = {}
        self._controllers, self._timeout = controllers, timeout
        self._review_at, self._overhead = -math.inf, 0
        self._arrived: deque[Counter[str]] = deque(maxlen=5)  # at the last reviews
        self._trial: _Trial | None = None
        self._trial_at: dict[str | None, float] = {}
        self._expires_at: dict[str | None, float] = {}
        self._waits: dict[str | None, float] = {}

    def forget(self) -> None:
        self.estimates, self._waits, self._trial = {}, {}, None

    def retry_broken_arcs(self) -> None:
        """Between transfers nothing shows whether they are still broken."""
        for subject in [subject for subject, rate in self.estimates.items() if not rate]:
            self._drop(subject)

    def flush(self, rate: float, shared: Container[str], now: float) -> float:
        """During a transfer at this `rate`, with these neighbours over `shared` links."""
        if (trial := self._trial) and now >= trial.at:
            self._go_on(trial, now)
        if now >= self._review_at:
            self._review_at = now + REVIEW_SECONDS
            self._review(rate, shared, now)
        return min(self._review_at, self._trial.at if self._trial else math.inf)

    def _review(self, rate: float, shared: Container[str], now: float) -> None:
        for subject in [s for s in self.estimates if now > self._expires_at[s]]:
            self._drop(subject)
        arcs, overhead = self._controllers.arcs, self._controllers.overhead
        readings = {n: arc.read(now) for n, arc in arcs.items()}
        for neighbour, reading in readings.items():
            is_stuck = reading.stuck_seconds > BROKEN_PART * self._timeout + 4 * arcs[neighbour].rtt
            if is_stuck and self._is_talking(neighbour):
                self._lower(neighbour, 0.0, now)
        if not self._measures:
            return
        full = [n for n, reading in readings.items() if reading.is_full]
        short = {n: readings[n].rate for n in full if readings[n].lag_seconds > LAG_SECONDS}
        self._arrived.append(self._controllers.arrived.copy())
        besides, self._overhead = (overhead - self._overhead) / REVIEW_SECONDS, overhead
        if sum(arcs[n].load - carried for n, carried in short.items()) <= NOTABLE * rate:
            due = (s for s in self.estimates if now >= self._trial_at[s] and self._arcs_of(s))
            for subject in () if self._trial else due:
                self._hold(subject, now)
                break
        elif len(full) > 1 and 2 * sum(arcs[n].load for n in full) > self._load(UPLOAD):
            self._lower(UPLOAD, sum(reading.rate for reading in readings.values()) + besides, now)
        else:
            for neighbour, carried in short.items():
                back = self._arrival_rate(neighbour) if neighbour in shared else 0.0
                self._lower(neighbour, carried + back, now)

    def _arrival_rate(self, neighbour: str) -> float:
        """What really comes back over a thin link is less than planned too."""
        size = self._arrived[-1][neighbour] - self._arrived[0][neighbour]
        return size / REVIEW_SECONDS / max(1, len(self._arrived) - 1)

    def _lower(self, subject: str | None, measured: float, now: float) -> None:
        if subject not in self.estimates:
            wait = 2 * self._waits.get(subject, TRIAL_SECONDS / 2)
            self._waits[subject] = min(wait, EXPIRY_SECONDS)
        if measured < self.estimates.get(subject, math.inf):
            least = LEAST_KEPT * self.estimates.get(subject, 0.0) if measured else 0.0
            self.estimates = self.estimates | {subject: max(SAFETY * measured, least)}
        self._trial, self._trial_at[subject] = None, now + self._waits[subject]
        for arc in self._controllers.arcs.values():
            arc.try_pace(None)
        # A broken arc can have no trial, so it gets its chance when the estimate expires.
        lasts = EXPIRY_SECONDS if measured else self._waits[subject]
        self._expires_at[subject] = now + lasts + self._waits[subject]

    def _hold(self, subject: str | None, now: float) -> None:
        arcs = [self._controllers.arcs[n] for n in self._arcs_of(subject)]
        seconds = max(HOLD_SECONDS, HOLD_TRIPS * max(arc.rtt for arc in arcs))
        self._trial_at[subject] = now + self._waits[subject] + seconds / (1 - SAFETY) / 2
        for arc in arcs:
            arc.bucket.hold(seconds, now)
        if subject is UPLOAD:
            self._controllers.upload.hold(seconds, now)
        release = min(arc.bucket.free_at for arc in arcs) - BURST_SECONDS  # one may go so early
        self._trial = _Trial(subject, seconds, release)

    def _go_on(self, trial: _Trial, now: float) -> None:
        arcs = {n: self._controllers.arcs[n] for n in self._arcs_of(trial.subject)}
        carried = {n: arc.carried() for n, arc in arcs.items()}
        # The load may be far below the estimate, as on a shared link that is used both ways.
        needed = RECOVERED * self.estimates.get(trial.subject, math.inf)
        load = self._load(trial.subject)
        for arc in arcs.values():
            arc.try_pace(None if trial.before else min(2 * needed * arc.load / load, FASTEST))
        if trial.before is None:
            trial.before, trial.at = carried, now + trial.hold_seconds
            return
        self._trial, rate = None, 0.0
        for neighbour in carried.keys() & trial.before.keys():
            after, before = carried[neighbour], trial.before[neighbour]
            if busy_seconds := after.busy_seconds - before.busy_seconds:
                size = (after.delivered - before.delivered) / payload_part(arcs[neighbour].mss)
                rate += size / busy_seconds
        if rate > needed:
            self._drop(trial.subject)

    def _drop(self, subject: str | None) -> None:
        self.estimates = {s: rate for s, rate in self.estimates.items() if s != subject}

    def _arcs_of(self, subject: str | None) -> list[str]:
        return [n for n in self._controllers.arcs if subject in (n, UPLOAD)]

    def _load(self, subject: str | None) -> float:
        return sum(self._controllers.arcs[n].load for n in self._arcs_of(subject))
