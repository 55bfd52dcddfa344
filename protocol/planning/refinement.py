"""Table I, step 2, at the source: the loop, its two bounds, and the paper's way to take a step.

This sees flow values, cut values and sums; never a link, a capacity or a share. So the same code
runs over a network and, in the solver, over arrays. The methods are generators: each `yield` is a
request, and evaluates to its answer. Rates are in quanta.
"""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning.schedule import Bounds, StepSize, have_met
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.planning.updates import Prepare, Step, Sweep


class FoundCut(NamedTuple):
    number: int
    fingerprint: int  # equal for equal cuts
    base: int  # its value when every share is 0
    ceiling: int  # its value when every share is in its favour: an upper bound


class Measure(NamedTuple):
    """Run the max-flows under the new shares, each stopped at `target`."""

    target: float
    growth: float  # above 1: first make room for the last flows to grow by this factor


class Measured(NamedTuple):
    """The outcome of a round's max-flows."""

    flow: int  # the smallest of them
    cuts: list[FoundCut]  # of receivers that fell short of the target, the smallest first


# The schedule answers Bounds, max-flows answer Measure, and the links answer the rest with sums.
Requests = Generator[Bounds | Measure | Prepare | Sweep | Step, Any, None]


class Refinement:
    """The two bounds, and the cuts that prove the upper one. Subclasses move the shares."""

    def __init__(self, settings: Settings, quantum: float, first: Measured, limited: bool) -> None:
        self.settings, self.quantum, self.limited = settings, quantum, limited
        self.rounds = 1
        self.lower = 0
        self.upper = math.inf
        self.proof: dict[int, float] = {}  # the cuts' weights
        self.priced_at = 0  # the sweep or step, from 1, whose prices belong to the proof
        self.steps = 0  # or sweeps, so far
        self._note(first)

    def run(self) -> Requests:
        """Starts with round 1's max-flows done, and ends when the schedule says so."""
        while isinstance(step := (yield self._bounds()), StepSize):
            yield from self.refine_orientation(step.size)
            if not have_met(self.lower, self.upper, self.settings):
                self.rounds += 1
                self._note((yield self.next_max_flows()))

    def refine_orientation(self, step_size: float) -> Requests:
        raise NotImplementedError

    def next_max_flows(self) -> Measure:
        raise NotImplementedError

    def _bounds(self) -> Bounds:
        lower, upper = self.lower * self.quantum, self.upper * self.quantum
        return Bounds(round=self.rounds, lower=lower, upper=upper)

    def _note(self, measured: Measured) -> None:
        self.measured = measured
        self.lower = max(self.lower, measured.flow)
        for cut in measured.cuts:
            if cut.ceiling < self.upper:
                self.upper, self.proof = float(cut.ceiling), {cut.number: 1.0}
                self.priced_at = 0
        if not self.proof:
            raise ProtocolError("the first round must find a cut")


class PaperRefinement(Refinement):
    """Section V-B: full max-flows, the smallest of their minimum cuts, and one step along it.

    The paper has no upper bound. This one weighs each cut by the steps taken along it.
    """

    def __init__(self, settings: Settings, quantum: float, first: Measured, limited: bool) -> None:
        super().__init__(settings, quantum, first, limited)
        self._numbers: dict[int, int] = {}  # fingerprint → the number under which it first came
        self._steps: dict[int, float] = {}
        self._total = 0.0
        self._base = 0.0

    def refine_orientation(self, step_size: float) -> Requests:
        if not step_size:
            return
        cut, size = self.measured.cuts[0], step_size / self.quantum
        self.steps += 1
        number = self._numbers.setdefault(cut.fingerprint, cut.number)
        self._steps[number] = self._steps.get(number, 0.0) + size
        self._total += size
        weight = size / self._total
        self._base += weight * (cut.base - self._base)
        scale, projection = float(max(1, self.lower)), self.settings.projection
        step = Step(cut=number, size=size, weight=weight, projection=projection, scale=scale)
        (link_terms,) = expect_sums((yield step), 1)
        if self._base + link_terms < self.upper:
            self.upper, self.priced_at = self._base + link_terms, self.steps
            self.proof = {number: steps / self._total for number, steps in self._steps.items()}

    def next_max_flows(self) -> Measure:
        return Measure(target=math.inf, growth=1.0)


def expect_sums(sums: list[int], count: int) -> list[int]:
    """Sums that are all 0 come empty."""
    if len(sums) not in (0, count):
        raise ProtocolError(f"{len(sums)} sums in place of {count}")
    return sums or [0] * count
