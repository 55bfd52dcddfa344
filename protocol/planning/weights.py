"""Table I, step 2, under the accelerated rule: the source's half, which weighs the cuts.

`accelerated.py` explains the method, and has its arithmetic.
"""

import math
from dataclasses import dataclass

from braidcast.protocol.planning import accelerated
from braidcast.protocol.planning.refinement import (
    FoundCut,
    Measure,
    Measured,
    Refinement,
    Requests,
    expect_sums,
)
from braidcast.protocol.planning.schedule import stopping_gap
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.planning.updates import Prepare, Sweep


@dataclass
class RememberedCut:
    found: FoundCut
    weight: float = 0.0
    idle_rounds: int = 0


class AcceleratedRefinement(Refinement):
    """Between two rounds of max-flows, cheap sweeps settle the shares on the remembered cuts."""

    FORGET_AFTER_ROUNDS = 5

    def __init__(self, settings: Settings, quantum: float, first: Measured, limited: bool) -> None:
        super().__init__(settings, quantum, first, limited)
        self.gap = stopping_gap(settings)
        self.scale = float(max(1, first.flow))  # about half the optimum, which sizes the steps
        self.rate = self.scale  # χ
        self.rate_step_size = 0.0
        self._gaps: list[float] = []
        self._stalled = False
        self._remembered: dict[int, RememberedCut] = {}  # by fingerprint

    def refine_orientation(self, step_size: float) -> Requests:
        for found in self.measured.cuts:
            self._remembered.setdefault(found.fingerprint, RememberedCut(found)).idle_rounds = 0
        cuts = list(self._remembered.values())
        if not cuts:
            return
        if self.limited:  # round 1 may have found far less than half the optimum
            self.scale = max(1.0, self.lower, min(self.rate, self.upper) / 2)
        weights = [cut.weight for cut in cuts]
        yield from self.settle([cut.found for cut in cuts], weights, step_size)
        for cut, weight in zip(cuts, weights, strict=True):
            cut.weight = weight
            cut.idle_rounds = 0 if weight > 0 else cut.idle_rounds + 1
            if cut.idle_rounds >= self.FORGET_AFTER_ROUNDS:
                del self._remembered[cut.found.fingerprint]

    def settle(self, cuts: list[FoundCut], weights: list[float], balance: float) -> Requests:
        """Prepare and make a round's sweeps. Small steps take their balance from the weights, in
        place of the schedule's."""
        numbers, balance = [cut.number for cut in cuts], accelerated.balance(weights)
        prepare = Prepare(cuts=numbers, scale=self.scale, balance=balance)
        sums = expect_sums((yield prepare), 2 * len(cuts))
        self.rate_step_size = accelerated.rate_step_size(self.scale, len(cuts), balance)
        table = []
        for cut, weight, crossing, reach in zip(
            cuts, weights, sums, sums[len(cuts) :], strict=False
        ):
            base = float(cut.base)
            sigma = accelerated.weight_step_size(self.scale, reach, balance)
            table.append([base, sigma, base + crossing, base + crossing, weight, weight])
        yield from self.sweep(numbers, table, weights)

    def sweep(self, numbers: list[int], table: list[list[float]], weights: list[float]) -> Requests:
        """A round's sweeps. Leaves the last w⁺ in `weights` and the last χ⁺ in `self.rate`."""
        rate = first_rate = self.rate
        for sweep in range(accelerated.sweep_limit(self.rounds)):
            sums = expect_sums((yield Sweep(weights=weights)), len(table) + 1 + self.limited)
            crossing, link_terms = sums[: len(table)], sums[len(table)]
            self.note_sweep(numbers, weights, accelerated.upper_bound(table, weights, link_terms))
            self.rate, smallest = accelerated.step_weights(
                table, crossing, weights, rate, self.rate_step_size, sweep
            )
            rate = accelerated.mix(rate, self.rate, first_rate, sweep)
            if self.swept_enough(smallest, sums):
                break

    def swept_enough(self, smallest_value: float, sums: list[int]) -> bool:
        """Fitting the shares to their limits may cost a cut all that they exceed them by."""
        excess = sums[-1] if self.limited else 0
        return accelerated.swept_enough(self.lower, self.upper, smallest_value - excess, self.gap)

    def note_sweep(self, numbers: list[int], weights: list[float], bound: float) -> None:
        self.steps += 1
        if bound < self.upper:
            self.upper, self.proof = bound, dict(zip(numbers, weights, strict=True))
            self.priced_at = self.steps

    def next_max_flows(self) -> Measure:
        return Measure(self.target(), self.growth())

    def target(self) -> int:
        """Only cuts below this are wanted, so most max-flows can stop early."""
        return math.ceil(min(self.upper, self.rate) if self.rate > self.lower else self.upper)

    def growth(self) -> float:
        """Asked once a round."""
        self._gaps.append(self.upper - self.lower)
        self._stalled |= accelerated.has_stalled(self._gaps)
        return accelerated.growth(self.measured.flow, self.target()) if self._stalled else 1.0


class OverlapRefinement(AcceleratedRefinement):
    """The accelerated rule as the nodes run it, to whom a sweep costs more than any arithmetic."""

    def growth(self) -> float:
        """Links make room from the start, since it is the early rounds that data waits for."""
        return max(1.1, accelerated.growth(self.measured.flow, self.target()))

    def settle(self, cuts: list[FoundCut], weights: list[float], balance: float) -> Requests:
        count, numbers = len(cuts), [cut.number for cut in cuts]
        if count > accelerated.MAX_OVERLAPPING_CUTS:
            yield from super().settle(cuts, weights, balance)
            return
        swept = count + 1 + self.limited
        prepare = Prepare(cuts=numbers, scale=self.scale, balance=balance, weights=weights)
        sums = expect_sums((yield prepare), count + accelerated.triangle(count) + swept)
        overlaps = accelerated.overlap_matrix(sums[count:-swept], count, self.scale, balance)
        bases = [[float(cut.base)] for cut in cuts]
        # A point is χ, then each cut's slack against it, then the weights.
        rate = min(max(self.rate, self.lower), self.upper)
        now = first = [rate, *_slacks(cuts, sums, rate), *weights]
        for sweep in range(accelerated.overlapping_sweep_limit(self.rounds)):
            sums = expect_sums((yield Sweep(weights=weights)), swept) if sweep else sums[-swept:]
            self.note_sweep(numbers, weights, accelerated.upper_bound(bases, weights, sums[count]))
            rate, old_slacks, old_weights = now[0], now[1:-count], now[-count:]
            self.rate = rate + balance * self.scale * (1 - sum(old_weights))
            slacks = _slacks(cuts, sums, self.rate)
            ahead = [2 * new - old for new, old in zip(slacks, old_slacks, strict=True)]
            weights[:] = accelerated.step_together(overlaps, old_weights, ahead)
            points = zip(now, [self.rate, *slacks, *weights], first, strict=True)
            now = [accelerated.mix(*point, sweep) for point in points]
            if self.swept_enough(self.rate + min(slacks), sums):
                break


def _slacks(cuts: list[FoundCut], crossing: list[int], rate: float) -> list[float]:
    return [cut.base + more - rate for cut, more in zip(cuts, crossing, strict=False)]
