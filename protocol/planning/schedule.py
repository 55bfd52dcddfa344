"""The step-size schedule, and the test for convergence: all that a coordinator does.

It hears each round's two bounds, and answers with the next step size or with the end. The same code
runs in the coordinator, in a source that has none, and in the solver. Rates here are in the
network's own unit.
"""

from typing import Annotated, Literal

from pydantic import Field

from braidcast.protocol.planning import accelerated, subgradient
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import Amount, Model


class Begin(Model):
    """Starts a schedule. Round 1's bounds follow."""

    kind: Literal["begin"] = "begin"
    settings: Settings
    limited: bool  # some node has an upload or a download


class Bounds(Model):
    """Sent after a round's max-flows, and once more if its step has made the bounds meet."""

    kind: Literal["bounds"] = "bounds"
    round: Annotated[int, Field(ge=1, lt=2**63)]
    lower: Amount
    upper: Amount


class StepSize(Model):
    """θ[k] under the paper's rule. Under the accelerated one, where each link has a step size of
    its own, a factor on all of those."""

    kind: Literal["step size"] = "step size"
    size: Amount


class Stop(Model):
    kind: Literal["stop"] = "stop"
    converged: bool


ScheduleMessage = Begin | Bounds | StepSize | Stop


def stopping_gap(settings: Settings) -> float:
    """The plan's bound is worked out again from unrounded capacities: leave room for that."""
    return 0.9 * settings.gap


def have_met(lower: float, upper: float, settings: Settings) -> bool:
    return upper - lower <= stopping_gap(settings) * upper


class Schedule:
    def __init__(self, begin: Begin) -> None:
        self.settings, self._limited = begin.settings, begin.limited
        self._a = begin.settings.step_a
        self._gaps: list[float] = []
        self._stalled = False

    def answer(self, bounds: Bounds) -> StepSize | Stop:
        settings, k = self.settings, bounds.round - 1
        converged = have_met(bounds.lower, bounds.upper, settings)
        out_of_steps = settings.steps is not None and k >= len(settings.steps)
        if converged or out_of_steps or bounds.round >= settings.max_rounds:
            return Stop(converged=converged)
        if settings.rule == "accelerated":
            return StepSize(size=self._balance(bounds))
        if settings.steps is not None:
            return StepSize(size=settings.steps[k])
        if self._a is None:  # no link is shared, so there is no capacity to go by
            self._a = 10 * (bounds.lower or bounds.upper)
        return StepSize(size=subgradient.step_size(self._a, settings.step_b, settings.step_c, k))

    def _balance(self, bounds: Bounds) -> float:
        self._gaps.append(1 - bounds.lower / bounds.upper)
        self._stalled |= self._limited and accelerated.has_stalled(self._gaps)
        return accelerated.stalled_balance(self._gaps[-1], bounds.round) if self._stalled else 1.0
