"""Table I, steps 1 and 2: the source's own code and the schedule, with arrays for a network."""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from braidcast.protocol.planning import accelerated
from braidcast.protocol.planning.quantum import Scale
from braidcast.protocol.planning.refinement import (
    FoundCut,
    Measure,
    Measured,
    PaperRefinement,
    Refinement,
    Requests,
)
from braidcast.protocol.planning.schedule import Begin, Schedule, StepSize
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.planning.updates import Prepare, Step
from braidcast.protocol.planning.weights import AcceleratedRefinement
from braidcast.solver import cuts, initial, steps, sweeps
from braidcast.solver.compiled import Floats, Indices, Quanta
from braidcast.solver.graph import Adjacency, Links, by_link
from braidcast.solver.limits import NodeLimits, count_limits, fit_and_fill, make_room

AfterRound = Callable[[int, float, float], bool]


class Oriented(NamedTuple):
    """A round, as its max-flows found it."""

    shares: Floats  # by link
    capacity: Quanta  # by arc
    target: int
    cuts: list[int]  # their numbers in the store


class Rounds:
    def __init__(
        self,
        links: Links,
        arcs: Adjacency,
        node_limits: NodeLimits,
        source: int,
        receivers: Indices,
        settings: Settings,
    ) -> None:
        self.links, self.arcs, self.source, self.receivers = links, arcs, source, receivers
        self.node_limits, self.settings = node_limits, settings
        self.store = cuts.CutStore()
        self.history: list[tuple[float, float]] = []
        self.step: float | None = None  # the θ that the paper's rule took after the latest round
        self.sweeps = 0
        self.proof_prices: Floats = np.zeros(1)
        self._is_paper = settings.rule == "paper"
        self._random = np.random.default_rng(0)

    def run(
        self, scale: Scale, first_shares: Mapping[int, float], after_round: AfterRound
    ) -> Refinement:
        """`first_shares` are by link, and the other links start balanced. `after_round` gets the
        round and its bounds, and returns whether to stop there."""
        first = self._balanced_round(scale)
        if first_shares:
            self._start(initial.scale_for(first_shares, self.links, self.scale))
            initial.take(first_shares, self.links, self.scale, self.now.shares)
            first = self._measure(self.scale.top)
        limited, quantum = bool(len(self.limits.link)), self.scale.quantum
        refinement = (
            PaperRefinement(self.settings, quantum, first, limited)
            if self._is_paper
            else _CompiledRefinement(self, first, limited)
        )
        schedule = Schedule(Begin(settings=self.settings, limited=limited))
        requests = refinement.run()
        answer: Any = None
        while True:
            try:
                request = requests.send(answer)
            except StopIteration:
                request = None
            if self._is_paper and refinement.priced_at == refinement.steps:
                self.proof_prices = self._means.prices.copy()
            if request is None or isinstance(request, Measure):
                self.history.append((refinement.lower * quantum, refinement.upper * quantum))
                if after_round(len(self.history), *self.history[-1]) or request is None:
                    return refinement
                answer = self._next_round(request)
            elif isinstance(request, Prepare):
                answer = self._prepare(request)
            elif isinstance(request, Step):
                answer = self._step(request)
            elif request.kind == "bounds":
                answer = schedule.answer(request)
                if self._is_paper and isinstance(answer, StepSize):
                    self.step = answer.size

    def prices(self, refinement: Refinement) -> dict[int, float]:
        """Those of the proof: node n's upload under n, and its download under ~n."""
        prices = self.proof_prices[:-1].tolist() if refinement.priced_at else ()
        return dict(zip(self.limits.owner.tolist(), prices, strict=False))

    def _balanced_round(self, scale: Scale) -> Measured:
        links, settings = len(self.links.u), self.settings
        while True:
            self._start(scale)
            first = self._measure(scale.top)
            ceiling = min(cut.ceiling for cut in first.cuts) if len(self.limits.link) else 0
            finer = scale.finer(first.flow, links, settings.gap, ceiling, settings.rule)
            if finer is None:
                self.balanced_rate = first.flow * scale.quantum
                return first
            scale = finer

    def _next_round(self, request: Measure) -> Measured:
        target, self.step = int(min(request.target, self.scale.top)), None
        if request.growth > 1:
            self._make_room(request.growth, target)
        return self._measure(target)

    def _start(self, scale: Scale) -> None:
        """Count everything in quanta, and take the balanced orientation."""
        links, self.scale, self._lower = self.links, scale, -1
        limits = self.limits = count_limits(links, self.node_limits, self.source, scale)
        columns = np.stack((links.forward, links.backward, links.shared))
        columns[:, limits.link] = 0
        forward, backward, shared = np.minimum(columns / scale.quantum, scale.limit).astype(
            np.int64
        )
        entries = np.stack((limits.link, ~limits.link), axis=1).ravel()
        most = np.zeros(len(self.arcs.link) if len(entries) else 0, np.int64)
        most[entries] = limits.most
        self.capacities = cuts.Capacities(forward, backward, shared, most)
        places = np.empty(len(most), np.int32)
        places[self.arcs.link[: len(most)]] = np.arange(len(most))
        self._limited_arcs = places[entries]
        sizes = len(shared), len(entries), len(limits.capacity)
        self.now, self._means = (sweeps.Orientation(*map(np.zeros, sizes)) for _ in range(2))
        self.now.shares[:] = shared // 2

    def _measure(self, target: int) -> Measured:
        capacity = cuts.arc_capacities(self.arcs, self.capacities, self.now.shares)
        if len(self.limits.link):
            capacity[self._limited_arcs] = fitted = fit_and_fill(self.limits, self.now.arc_shares)
            if not self._is_paper or self._lower < 0:
                self.now.arc_shares[:] = fitted
        found = self._find_cuts(capacity, target)
        rows, self._loads = found.facts.tolist(), found.loads
        short = sorted(pairwise([[0] * 7, *rows]), key=lambda pair: pair[1][cuts.VALUE])
        flow = short[0][1][cuts.VALUE] if short else target
        reported = [
            FoundCut(
                number=self.store.add(found, before, facts),
                fingerprint=facts[cuts.FINGERPRINT],
                base=facts[cuts.BASE],
                ceiling=facts[cuts.CEILING],
            )
            for before, facts in short
        ]
        numbers = [cut.number for cut in reported]
        self.latest = Oriented(np.rint(self.now.shares), capacity, target, numbers)
        if flow > self._lower:
            self._lower, self.best = flow, self.latest
        return Measured(flow=flow, cuts=reported)

    def _find_cuts(self, capacity: Quanta, target: int) -> cuts.Cuts:
        arcs, source, receivers = self.arcs, self.source, self.receivers
        if self._is_paper:  # of tied cuts, the first receiver's smallest, as the nodes choose
            j = cuts.flow_values(arcs, capacity, source, receivers, target, False).argmin()
            receivers = receivers[j : j + 1]
        else:
            # A random order spreads the sources, which keeps the later flows short. One sequence
            # on one core measured faster than two halves on two.
            receivers = self._random.permutation(receivers)
        return cuts.find_cuts(
            arcs, self.capacities, capacity, source, receivers, target, self._is_paper
        )

    def _make_room(self, growth: float, target: int) -> None:
        forward, backward, shared, _ = self.capacities
        there, back = by_link(self.arcs, np.minimum(growth * self._loads, target))
        sweeps.make_room(
            self.prepared.links, shared, self.now.shares, there - forward, back - backward
        )
        if len(shares := self.now.arc_shares):
            swept = self.prepared.columns[self.prepared.columns < len(shares)]
            shares[:] = make_room(self.limits, shares, swept, there, back)

    def _prepare(self, order: Prepare) -> list[int]:
        crossing = [self.store.crossing[cut] for cut in order.cuts]
        ends = np.cumsum([len(entries) for entries in crossing])
        self.prepared, sums = sweeps.prepare(
            np.concatenate(crossing),
            ends,
            self.capacities.shared,
            self.limits,
            self.now,
            order.scale,
            order.balance,
        )
        return [int(total) for total in np.minimum(sums, cuts.LARGEST_SUM).tolist()]

    def _step(self, order: Step) -> list[int]:
        link_terms = steps.step(
            self.store.crossing[order.cut],
            self.capacities.shared,
            self.limits,
            self.now,
            self._means,
            order.size,
            order.weight,
            order.scale,
            order.projection == "5.3",
        )
        return [math.ceil(min(link_terms, cuts.LARGEST_SUM))]


class _CompiledRefinement(AcceleratedRefinement):
    """Runs a round's sweeps in one call, where the protocol needs a broadcast for each."""

    def __init__(self, rounds: Rounds, first: Measured, limited: bool) -> None:
        super().__init__(rounds.settings, rounds.scale.quantum, first, limited)
        # A user's own first orientation may carry far less than the balanced one, or nothing.
        self.scale = self.rate = max(self.scale, rounds.balanced_rate / self.quantum)
        self._arrays = rounds

    def sweep(self, numbers: list[int], table: list[list[float]], weights: list[float]) -> Requests:
        arrays, stepped = self._arrays, np.array(weights)
        swept = sweeps.sweep(
            arrays.prepared,
            arrays.limits,
            arrays.now,
            np.array(table),
            stepped,
            accelerated.sweep_limit(self.rounds),
            self.rate,
            self.rate_step_size,
            float(self.lower),
            self.upper,
            self.gap,
        )
        arrays.sweeps = self.steps = self.steps + swept.sweeps
        weights[:], self.rate = stepped.tolist(), swept.rate
        if swept.upper < self.upper:
            self.upper, self.priced_at, arrays.proof_prices = swept.upper, self.steps, swept.prices
            self.proof = dict(zip(numbers, swept.proof.tolist(), strict=True))
        yield from ()
