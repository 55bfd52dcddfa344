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
from braidcast.protocol.planning.pacer import AcceleratedPacer, Pacer, Pacing, PaperPacer
from braidcast.protocol.planning.quantum import Scale
from braidcast.protocol.planning.settings import Settings
from braidcast.solver import cuts, sweeps
from braidcast.solver.compiled import Indices, Quanta
from braidcast.solver.graph import Arcs, Links, by_link


class Rounds:
    def __init__(
        self,
        links: Links,
        arcs: Arcs,
        source: int,
        receivers: Indices,
        settings: Settings,
    ) -> None:
        self.links, self.arcs, self.source, self.receivers = links, arcs, source, receivers
        self.settings = settings
        self.store = cuts.CutStore()
        self.history: list[tuple[float, float]] = []
        self.sweeps = 0
        self._random = np.random.default_rng(0)

    def run(self, bound: float, after_round: Callable[[int, float, float], bool]) -> Pacer:
        """`after_round` gets the round and its bounds, and returns whether to stop there."""
        first = self._first_round(Scale.above(bound))
        begin = Begin(settings=self.settings, quantum=self.scale.quantum, first=first)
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

    def _first_round(self, scale: Scale) -> Measured:
        links = self.links
        while True:
            self.scale, self._lower = scale, -1
            counted = (
                np.minimum(column / scale.quantum, scale.limit).astype(np.int64)
                for column in (links.forward, links.backward, links.shared)
            )
            self.capacities = cuts.Capacities(*counted)
            self.shares = (self.capacities.shared // 2).astype(np.float64)  # balanced
            self._mean_signs = np.zeros(len(self.shares))
            first = self._measure(scale.top)
            finer = scale.finer(first.flow, len(links.u), self.settings.gap)
            if finer is None:
                self.balanced_rate = first.flow * scale.quantum
                return first
            scale = finer

    def _measure(self, target: int) -> Measured:
        capacity = cuts.arc_capacities(self.arcs, self.capacities, self.shares)
        # A random order spreads the sources, which keeps the later flows short. One sequence on
        # one core measured faster than two halves on two.
        order = self._random.permutation(self.receivers)
        found = cuts.find_cuts(self.arcs, self.capacities, capacity, self.source, order, target)
        rows, self._loads = found.facts.tolist(), found.loads
        short = sorted(pairwise([[0] * 7, *rows]), key=lambda pair: pair[1][cuts.VALUE])
        flow = short[0][1][cuts.VALUE] if short else target
        if flow > self._lower:
            self._lower, self.best_shares = flow, np.rint(self.shares)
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
        forward, backward, shared = self.capacities
        there, back = by_link(self.arcs, np.minimum(growth * self._loads, target))
        sweeps.make_room(self.prepared.links, shared, self.shares, there - forward, back - backward)

    def _prepare(self, order: Prepare) -> Summed:
        crossing = [self.store.crossing[cut] for cut in order.cuts]
        ends = np.cumsum([len(entries) for entries in crossing])
        self.prepared, sums = sweeps.prepare(
            np.concatenate(crossing),
            ends,
            self.capacities.shared,
            self.shares,
            order.scale,
            order.balance,
        )
        return Summed(sums=sums.tolist())

    def _step(self, order: Step) -> Summed:
        link_terms = sweeps.step(
            self.store.crossing[order.cut],
            self.capacities.shared,
            self.shares,
            self._mean_signs,
            order.size,
            order.weight,
            order.projection == "5.3",
        )
        return Summed(sums=[math.ceil(link_terms)])


class _CompiledPacer(AcceleratedPacer):
    """Runs a round's sweeps in one call, where the protocol needs a broadcast for each."""

    def __init__(self, begin: Begin, rounds: Rounds) -> None:
        super().__init__(begin)
        self._arrays = rounds

    def sweep(self, numbers: list[int], table: list[list[float]], weights: list[float]) -> Pacing:
        arrays, stepped = self._arrays, np.array(weights)
        swept = sweeps.sweep(
            arrays.prepared,
            arrays.shares,
            np.array(table),
            stepped,
            accelerated.sweep_limit(self.rounds),
            self.rate,
            self.rate_step_size,
            float(self.lower),
            self.upper,
            self.gap,
        )
        arrays.sweeps += swept.sweeps
        weights[:], self.rate = stepped.tolist(), swept.rate
        if swept.upper < self.upper:
            self.upper = swept.upper
            self.proof = dict(zip(numbers, swept.proof.tolist(), strict=True))
        yield from ()
