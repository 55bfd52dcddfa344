"""The pacer turns sums into step sizes and decides when to stop.

It sees flow values, cut values and bounds; never a link, a capacity or a share. The same code runs
in the coordinator, in a source that has none, and under the solver. Its methods are generators:
each `yield` is an instruction for the network, and evaluates to the reply.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning import accelerated, subgradient
from braidcast.protocol.planning.instructions import (
    Begin,
    Finish,
    FoundCut,
    Instruction,
    Measure,
    Measured,
    Prepare,
    Reply,
    Step,
    Summed,
    Sweep,
)

Instructions = Generator[Instruction, Reply, None]


class Pacer:
    """The two bounds, the proof of the upper one, and the loop of Table I's step 2."""

    def __init__(self, begin: Begin) -> None:
        self.settings = begin.settings
        self.quantum = begin.quantum
        # The plan's bound is worked out again from unrounded capacities: leave room for that.
        self.gap = 0.9 * begin.settings.gap
        self.rounds = 1
        self.lower = 0
        self.upper = math.inf
        self.proof: dict[int, float] = {}
        self.priced_at = 0  # the sweep or step whose prices belong to the proof
        self.steps = 0  # or sweeps, so far
        self.limited = begin.limited
        self.measured = begin.first
        self.scale = float(max(1, begin.first.flow))

    def run(self) -> Instructions:
        self._note(self.measured)
        while not self.converged and self.rounds < self.settings.max_rounds:
            yield from self.refine_orientation()
            if not self.converged:
                self.rounds += 1
                reply = yield Measure(target=self.target(), upper=self.upper, growth=self.growth())
                if not isinstance(reply, Measured):
                    raise ProtocolError("the pacer expected the outcome of max-flows")
                self._note(reply)
        yield Finish(proof=self.proof, upper=self.upper, priced_at=self.priced_at)

    @property
    def converged(self) -> bool:
        return self.upper - self.lower <= self.gap * self.upper

    def refine_orientation(self) -> Instructions:
        raise NotImplementedError

    def target(self) -> int:
        """The rate at which the next max-flows may stop."""
        return math.ceil(self.upper)

    def growth(self) -> float:
        return 1.0

    def _note(self, measured: Measured) -> None:
        self.measured = measured
        self.lower = max(self.lower, measured.flow)
        for cut in measured.cuts:
            if cut.ceiling < self.upper:
                self.upper, self.proof = float(cut.ceiling), {cut.number: 1.0}
                self.priced_at = 0
        if not self.proof:
            raise ProtocolError("the first round must find a cut")


class PaperPacer(Pacer):
    """One minimum cut a round. The upper bound weighs each cut by the steps taken along it."""

    def __init__(self, begin: Begin) -> None:
        super().__init__(begin)
        a = self.settings.step_a
        self._a = 10 * self.scale if a is None else a / self.quantum
        self._numbers: dict[int, int] = {}  # fingerprint → the number under which it first came
        self._steps: dict[int, float] = {}
        self._total = 0.0
        self._base = 0.0

    def refine_orientation(self) -> Instructions:
        if not self.measured.cuts:
            return
        cut, settings = self.measured.cuts[0], self.settings
        size = subgradient.step_size(self._a, settings.step_b, settings.step_c, self.steps)
        self.steps += 1
        number = self._numbers.setdefault(cut.fingerprint, cut.number)
        self._steps[number] = self._steps.get(number, 0.0) + size
        self._total += size
        weight = size / self._total
        self._base += weight * (cut.base - self._base)
        scale = float(max(1, self.lower))
        step = Step(
            cut=number, size=size, weight=weight, projection=settings.projection, scale=scale
        )
        (link_terms,) = _sums((yield step), 1)
        if self._base + link_terms < self.upper:
            self.upper, self.priced_at = self._base + link_terms, self.steps
            self.proof = {number: steps / self._total for number, steps in self._steps.items()}

    def target(self) -> int:
        """Only the smallest cut is wanted, so most max-flows can stop early.

        If none falls short, the round has raised the lower bound and takes no step.
        """
        return math.ceil(min(self.upper, 1.02 * self.lower + 1))


@dataclass
class RememberedCut:
    found: FoundCut
    weight: float = 0.0
    idle_rounds: int = 0


class AcceleratedPacer(Pacer):
    """Between two rounds of max-flows, cheap sweeps settle the shares on the remembered cuts."""

    FORGET_AFTER_ROUNDS = 5

    def __init__(self, begin: Begin) -> None:
        super().__init__(begin)
        self.rate = self.scale  # χ
        self.rate_step_size = 0.0
        self._gaps: list[float] = []
        self._stalled = False
        self._remembered: dict[int, RememberedCut] = {}  # by fingerprint

    def refine_orientation(self) -> Instructions:
        for found in self.measured.cuts:
            self._remembered.setdefault(found.fingerprint, RememberedCut(found)).idle_rounds = 0
        cuts = list(self._remembered.values())
        if not cuts:
            return
        if self.limited:  # round 1 may have found far less than half the optimum
            self.scale = max(1.0, self.lower, min(self.rate, self.upper) / 2)
        weights = [cut.weight for cut in cuts]
        yield from self.settle([cut.found for cut in cuts], weights)
        for cut, weight in zip(cuts, weights, strict=True):
            cut.weight = weight
            cut.idle_rounds = 0 if weight > 0 else cut.idle_rounds + 1
            if cut.idle_rounds >= self.FORGET_AFTER_ROUNDS:
                del self._remembered[cut.found.fingerprint]

    def settle(self, cuts: list[FoundCut], weights: list[float]) -> Instructions:
        """Prepare and make a round's sweeps."""
        numbers, balance = [cut.number for cut in cuts], accelerated.balance(weights)
        prepare = Prepare(cuts=numbers, scale=self.scale, balance=balance)
        sums = _sums((yield prepare), 2 * len(cuts))
        self.rate_step_size = accelerated.rate_step_size(self.scale, len(cuts), balance)
        table = []
        for cut, weight, crossing, reach in zip(
            cuts, weights, sums, sums[len(cuts) :], strict=False
        ):
            base = float(cut.base)
            sigma = accelerated.weight_step_size(self.scale, reach, balance)
            table.append([base, sigma, base + crossing, base + crossing, weight, weight])
        yield from self.sweep(numbers, table, weights)

    def sweep(
        self, numbers: list[int], table: list[list[float]], weights: list[float]
    ) -> Instructions:
        """A round's sweeps. Leaves the last w⁺ in `weights` and the last χ⁺ in `self.rate`."""
        rate = first_rate = self.rate
        for sweep in range(accelerated.sweep_limit(self.rounds)):
            sums = _sums((yield Sweep(weights=weights)), len(table) + 1 + self.limited)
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

    def target(self) -> int:
        return math.ceil(min(self.upper, self.rate) if self.rate > self.lower else self.upper)

    def growth(self) -> float:
        """Asked once a round."""
        self._gaps.append(self.upper - self.lower)
        self._stalled |= accelerated.has_stalled(self._gaps)
        return accelerated.growth(self.measured.flow, self.target()) if self._stalled else 1.0


class OverlapPacer(AcceleratedPacer):
    """The accelerated rule as the nodes run it, to whom a sweep costs more than any arithmetic."""

    def growth(self) -> float:
        """Links make room from the start, since it is the early rounds that data waits for."""
        return max(1.1, accelerated.growth(self.measured.flow, self.target()))

    def settle(self, cuts: list[FoundCut], weights: list[float]) -> Instructions:
        count, numbers = len(cuts), [cut.number for cut in cuts]
        if count > accelerated.MAX_OVERLAPPING_CUTS:
            yield from super().settle(cuts, weights)
            return
        swept = count + 1 + self.limited
        self._gaps.append(1 - self.lower / self.upper)
        self._stalled |= self.limited and accelerated.has_stalled(self._gaps)
        balance = accelerated.stalled_balance(self._gaps[-1], self.rounds) if self._stalled else 1.0
        prepare = Prepare(cuts=numbers, scale=self.scale, balance=balance, weights=weights)
        sums = _sums((yield prepare), count + accelerated.triangle(count) + swept)
        overlaps = accelerated.overlap_matrix(sums[count:-swept], count, self.scale, balance)
        bases = [[float(cut.base)] for cut in cuts]
        # A point is χ, then each cut's slack against it, then the weights.
        rate = min(max(self.rate, self.lower), self.upper)
        now = first = [rate, *_slacks(cuts, sums, rate), *weights]
        for sweep in range(accelerated.overlapping_sweep_limit(self.rounds)):
            sums = _sums((yield Sweep(weights=weights)), swept) if sweep else sums[-swept:]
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


def new_pacer(begin: Begin) -> Pacer:
    return (PaperPacer if begin.settings.rule == "paper" else OverlapPacer)(begin)


def _slacks(cuts: list[FoundCut], crossing: list[int], rate: float) -> list[float]:
    return [cut.base + more - rate for cut, more in zip(cuts, crossing, strict=False)]


def _sums(reply: Reply, count: int) -> list[int]:
    if not isinstance(reply, Summed) or len(reply.sums) not in (0, count):
        raise ProtocolError(f"the pacer expected {count} sums")
    return reply.sums or [0] * count
