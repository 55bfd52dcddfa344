"""One entry to both methods, for the highest rate or for Theorem 1's yes or no."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

from braidcast.network.model import Multicast
from braidcast.network.plan import Plan, Progress
from braidcast.network.solution import make_plan
from braidcast.protocol.planning.settings import MIN_GAP, Settings

Method = Literal["subgradient", "lp"]


def answer(
    multicast: Multicast,
    settings: Settings,
    *,
    method: Method = "subgradient",
    rate: float | None = None,
    flows: bool = True,
    progress: Progress | None = None,
    interrupted: Callable[[], bool] = lambda: False,
) -> Plan:
    """With a `rate`, stop as soon as either bound decides it."""
    multicast.check_bounded()

    def after_round(number: int, lower: float, upper: float) -> bool:
        if progress:
            progress(number, lower, upper)
        # The margin covers the rounding by which the plan's own bound can exceed this one.
        decided = rate is not None and (lower >= rate or upper * (1 + MIN_GAP / 2) < rate)
        return decided or interrupted()

    # Each method loads a large library, so only the one in use is imported.
    if method == "lp":
        from braidcast.solver.lp import solve_lp

        solution = solve_lp(multicast, flows=flows)
    else:
        from braidcast.solver.solve import solve_by_rounds

        # A rate close to the optimum is decided only by bounds that are as close.
        exact = settings if rate is None else settings.model_copy(update={"gap": MIN_GAP})
        solution = solve_by_rounds(multicast, exact, flows=flows, after_round=after_round)
    plan = make_plan(multicast, solution, settings.gap)
    return plan if rate is None else _decide(plan, rate, settings.gap)


def _decide(plan: Plan, rate: float, gap: float) -> Plan:
    if plan.rate <= rate:
        too_high = plan.upper_bound * (1 + 1e-12) < rate
        close_enough = plan.rate >= rate * (1 - MIN_GAP)
        return replace(plan, asked_rate=rate, feasible=False if too_high else close_enough or None)
    part = rate / plan.rate
    flows = plan.flows and {
        receiver: {arc: amount * part for arc, amount in flow.items()}
        for receiver, flow in plan.flows.items()
    }
    return replace(
        plan,
        asked_rate=rate,
        feasible=True,
        rate=rate,
        converged=plan.upper_bound - rate <= gap * plan.upper_bound,
        arcs=tuple(arc._replace(flow=arc.flow * part) for arc in plan.arcs),
        flows=flows,
    )
