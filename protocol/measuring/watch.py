"""Noticing that an arc or a host carries less than planned. Rates are in bytes a second.

An arc's head sees the shortfall, and tells the tail, which blames its upload or the link. If most
of its inputs queue, and either badly or not for the first time, the head blames its own download.
"""

import math
from collections import defaultdict
from collections.abc import Mapping

from braidcast.protocol.delivery.arcs import connection_rate
from braidcast.protocol.delivery.pacing import HEADER_BYTES
from braidcast.protocol.delivery.transfer import Host
from braidcast.protocol.measuring.estimator import (
    DOWNLOAD,
    UPLOAD,
    Estimator,
    Subject,
    fall_together,
)
from braidcast.protocol.measuring.messages import CODEC, Shortfall
from braidcast.protocol.measuring.meter import Meter
from braidcast.protocol.measuring.strain import Strain
from braidcast.protocol.planning.changeover import InForce

LEAST_SECONDS = 1.0  # of queueing, before it is judged
BEHIND_SECONDS = 0.25  # of the planned flow, lost in one stretch of queueing: that is a shortfall
CROWDED_SECONDS = 2.5  # instead, on a crowded machine, whose pauses look just like a slow link
LEAST_TRIPS = 12  # or so many round trips, since TCP starts slowly
GATHER_SECONDS = 0.4  # that a tail waits for its other arcs to fall short too
HOST_SECONDS = 1.2  # the same, where there is reason to suspect a host
KEEPS_UP = 0.96  # of the plan; acknowledgements and control messages take the rest
NOTABLE, FAR = 0.03, 0.6  # of the multicast rate, lost; or of an arc's own load, left
BADLY = 0.75  # of the plan
AGAIN_SECONDS = 15.0
OVERHEAD_SECONDS = 0.4  # over which it is averaged


class Watch:
    def __init__(self, host: Host, estimator: Estimator, strain: Strain) -> None:
        self.meters: defaultdict[str, Meter] = defaultdict(Meter)
        self.loads_out: dict[str, float] = {}
        self.loads_in: dict[str, float] = {}
        self._host, self._estimator, self._strain = host, estimator, strain
        self._plan: InForce | None = None
        self._short: dict[str, float] = {}
        self._judge_at = math.inf
        self._deaf_until = self._fell_together_at = -math.inf
        self._overhead, self._overhead_at = 0.0, -math.inf

    def note_overhead(self, size: int, now: float) -> None:
        """Bytes that the upload carries beside data: control messages and acknowledgements."""
        fading = (
            math.exp(min(0.0, self._overhead_at - now) / OVERHEAD_SECONDS) if self._overhead else 0
        )
        self._overhead, self._overhead_at = fading * self._overhead + size / OVERHEAD_SECONDS, now

    def upload(self, rates: Mapping[str, float], now: float) -> float:
        """What the upload carries while its arcs carry these, acknowledgements included."""
        self.note_overhead(0, now)
        segment = self._host.connections.segment_bytes
        there = (rate * (1 - HEADER_BYTES / 2 / segment(n)) for n, rate in rates.items())
        return sum(there) + self._overhead

    def note_arrival(
        self, neighbour: str, plan: int | None, sent_at: float, size: int, now: float
    ) -> None:
        """What was sent under another `plan` than the one in force kept to another pace."""
        meter, load = self.meters[neighbour], self.loads_in.get(neighbour, 0.0)
        meter.note(sent_at, size, load, now)
        if now < self._deaf_until or not self._plan or plan != self._plan.number:
            meter.forget()
        elif meter.is_queued and self._falls_short(neighbour):
            # Thin arcs take longer to show that they have fallen too.
            alone = sum(self.meters[other].is_queued for other in self.loads_in) == 1
            if alone or meter.queued_rate(self._least_seconds(neighbour) + HOST_SECONDS):
                self._judge_inputs(now)

    def hear(self, neighbour: str, shortfall: Shortfall, now: float) -> None:
        expected = KEEPS_UP * self.loads_out.get(neighbour, 0.0)
        is_short = now >= self._deaf_until and 0 < shortfall.rate < expected
        if is_short and not self._host.connections.flows_freely(neighbour):
            self._short[neighbour] = shortfall.rate
            is_host = self._host.machine.usable_limits().upload is not None
            self._judge_at = min(
                self._judge_at, now + (HOST_SECONDS if is_host else GATHER_SECONDS)
            )

    def overlook(self, until: float) -> None:
        """Data is squeezed for a moment, by padding or by a busy processor."""
        self._deaf_until = max(self._deaf_until, until)

    def flush(self, now: float) -> float:
        plan = self._host.machine.planning.changeover.in_force
        if plan is not self._plan:
            self._follow(plan)
        if now >= self._judge_at:
            self._judge_outputs(now)
        return self._judge_at

    def _follow(self, plan: InForce | None) -> None:
        """An arc that is held under its load is judged by what it is allowed."""
        if not (plan and self._plan and plan.number == self._plan.number):
            self._short.clear()
            for meter in self.meters.values():
                meter.forget()
        self._plan, per_unit = plan, self._host.bytes_per_unit
        links = [x for x in plan.part.links if x.neighbour in plan.allowances] if plan else []
        self.loads_in = {x.neighbour: x.load_in * per_unit for x in links if x.load_in}
        self.loads_out = {
            x.neighbour: min(
                min(x.load, plan.allowances[x.neighbour]) * per_unit,
                connection_rate(plan, x, self._host.connections, per_unit),
            )
            for x in links
            if plan and x.load
        }

    def _falls_short(self, neighbour: str) -> bool:
        planned, least = KEEPS_UP * self.loads_in[neighbour], self._least_seconds(neighbour)
        behind = CROWDED_SECONDS if self._strain.is_crowded else BEHIND_SECONDS
        return self.meters[neighbour].falls_short(planned, least, behind)

    def _judge_inputs(self, now: float) -> None:
        queued = {
            other: rate
            for other, load in self.loads_in.items()
            if (rate := self.meters[other].queued_rate(LEAST_SECONDS / 2))
            and rate < KEEPS_UP * load
        }
        total, planned = sum((self.loads_in | queued).values()), sum(self.loads_in.values())
        together = fall_together(queued, self.loads_in)
        if together and (total < BADLY * planned or now < self._fell_together_at + AGAIN_SECONDS):
            self._estimator.lower(DOWNLOAD, total, now)
        else:
            for tail, rate in queued.items():
                self._host.connections.send_control(tail, CODEC.encode(Shortfall(rate)))
        for tail in queued:
            self.meters[tail].forget()
        if together:
            self._fell_together_at = now

    def _judge_outputs(self, now: float) -> None:
        short, self._short, self._judge_at = self._short, {}, math.inf
        short = {n: rate for n, rate in short.items() if n in self.loads_out}
        if not self._matters(short):
            return
        machine, total = self._host.machine, self.upload(self.loads_out | short, now)
        upload = machine.usable_limits().upload
        is_full = upload is not None and total > 0.7 * upload * self._host.bytes_per_unit
        if short and self._estimator.blames_upload(short, self.loads_out, upload_is_full=is_full):
            self._estimator.lower(UPLOAD, total, now)
            self.overlook(now + 2 * LEAST_SECONDS)  # the other heads are about to say the same
            return
        for neighbour, rate in short.items():
            back = self.loads_in.get(neighbour, 0.0) if machine.terms[neighbour].shared else 0.0
            if (back_rate := self.meters[neighbour].queued_rate(LEAST_SECONDS / 2)) is not None:
                back = min(back, back_rate)
            self._estimator.lower(Subject("link", neighbour), rate + back, now)

    def _matters(self, short: Mapping[str, float]) -> bool:
        """Delivery makes up for a thin arc that lags a little, at less cost than a replan."""
        rate = self._plan.part.rate * self._host.bytes_per_unit if self._plan else 0.0
        lacking = sum(self.loads_out[n] - x for n, x in short.items())
        return lacking > NOTABLE * rate or any(
            x < FAR * self.loads_out[n] for n, x in short.items()
        )

    def _least_seconds(self, neighbour: str) -> float:
        return max(LEAST_SECONDS, LEAST_TRIPS * self._host.connections.round_trip(neighbour))
