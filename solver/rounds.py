"""Table I, steps 1 and 2: the protocol's own pacer, with arrays in place of a network."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from braidcast.protocol.planning import accelerated
from braidcast.protocol.planning.instructions import (
    Begin,
    FoundCut,
    Measured,
    Prepare,
    Reply,
    Step,
    Summed,
)
from braidcast.protocol.planning.pacer import AcceleratedPacer, Instructions, Pacer, PaperPacer
from braidcast.protocol.planning.quantum import Scale
from braidcast.protocol.planning.settings import Settings
from braidcast.solver import cuts, steps, sweeps
from braidcast.solver.compiled import Floats, Indices, Quanta
from braidcast.solver.graph import Adjacency, Links, by_link
from braidcast.solver.limits import NodeLimits, count_limits, fit_and_fill, make_room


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
        self.sweeps = 0
        self.proof_prices: Floats = np.zeros(1)
        self._random = np.random.default_rng(0)

    def run(self, bound: float, after_round: Callable[[int, float, float], bool]) -> Pacer:
        """`after_round` gets the round and its bounds, and returns whether to stop there."""
        first = self._first_round(Scale.above(bound))
        begin = Begin(
            settings=self.settings,
            quantum=self.scale.quantum,
            first=first,
            limited=bool(len(self.limits.link)),
        )
        pacer = PaperPacer(begin) if self.settings.rule == "paper" else _CompiledPacer(begin, self)
        pacing = pacer.run()
        instruction = next(pacing)
        while True:
            reply: Reply
            if instruction.kind == "prepare":
                reply = self._prepare(instruction)
            elif instruction.kind == "step":
                reply = self._step(instruction)
            else:
                self.history.append((pacer.lower * pacer.quantum, pacer.upper * pacer.quantum))
                if (
                    after_round(len(self.history), *self.history[-1])
                    or instruction.kind != "measure"
                ):
                    return pacer
                target = min(instruction.target, self.scale.top)
                if instruction.growth > 1:
                    self._make_room(instruction.growth, target)
                reply = self._measure(target)
            instruction = pacing.send(reply)
            if isinstance(pacer, PaperPacer) and pacer.priced_at == pacer.steps:
                self.proof_prices = self._means.prices.copy()

    def prices(self, pacer: Pacer) -> dict[int, float]:
        """Those of the pacer's proof: node n's upload under n, and its download under ~n."""
        prices = self.proof_prices[:-1].tolist() if pacer.priced_at else ()
        return dict(zip(self.limits.owner.tolist(), prices, strict=False))

    def _first_round(self, scale: Scale) -> Measured:
        while True:
            self._start(scale)
            first = self._measure(scale.top)
            ceiling = min(cut.ceiling for cut in first.cuts) if len(self.limits.link) else 0
            finer = scale.finer(first.flow, len(self.links.u), self.settings.gap, ceiling)
            if finer is None:
                self.balanced_rate = first.flow * scale.quantum
                return first
            scale = finer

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
            if self.settings.rule != "paper" or self._lower < 0:
                self.now.arc_shares[:] = fitted
        # A random order spreads the sources, which keeps the later flows short. One sequence on
        # one core measured faster than two halves on two.
        order = self._random.permutation(self.receivers)
        found = cuts.find_cuts(self.arcs, self.capacities, capacity, self.source, order, target)
        rows, self._loads = found.facts.tolist(), found.loads
        short = sorted(pairwise([[0] * 7, *rows]), key=lambda pair: pair[1][cuts.VALUE])
        flow = short[0][1][cuts.VALUE] if short else target
        if flow > self._lower:
            self._lower, self.best_shares = flow, np.rint(self.now.shares)
            self.best_capacity: Quanta = capacity
        reported = [
            FoundCut(
                number=self.store.add(found, before, facts),
                fingerprint=facts[cuts.FINGERPRINT],
                base=facts[cuts.BASE],
                ceiling=facts[cuts.CEILING],
            )
            for before, facts in (short[:1] if self.settings.rule == "paper" else short)
        ]
        return Measured(flow=flow, cuts=reported)

    def _make_room(self, growth: float, target: int) -> None:
        forward, backward, shared, _ = self.capacities
        there, back = by_link(self.arcs, np.minimum(growth * self._loads, target))
        sweeps.make_room(
            self.prepared.links, shared, self.now.shares, there - forward, back - backward
        )
        if len(shares := self.now.arc_shares):
            swept = self.prepared.columns[self.prepared.columns < len(shares)]
            shares[:] = make_room(self.limits, shares, swept, there, back)

    def _prepare(self, order: Prepare) -> Summed:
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
        return Summed(sums=np.minimum(sums, cuts.LARGEST_SUM).astype(np.int64).tolist())

    def _step(self, order: Step) -> Summed:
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
        return Summed(sums=[math.ceil(min(link_terms, cuts.LARGEST_SUM))])


class _CompiledPacer(AcceleratedPacer):
    """Runs a round's sweeps in one call, where the protocol needs a broadcast for each."""

    def __init__(self, begin: Begin, rounds: Rounds) -> None:
        super().__init__(begin)
        self._arrays = rounds

    def sweep(
        self, numbers: list[int], table: list[list[float]], weights: list[float]
    ) -> Instructions:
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
