"""One entry to both methods, for every question that `solve` answers."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal

from braidcast.network.errors import InputError
from braidcast.network.flows import map_flows
from braidcast.network.model import Multicast
from braidcast.network.plan import Plan, Progress
from braidcast.network.solution import Solution, make_plan
from braidcast.protocol.planning.settings import MIN_GAP, Settings

Method = Literal["subgradient", "lp"]
AfterRound = Callable[[int, float, float], bool]

USUAL_GAP = Settings().gap
_EXPORTS = "export_primal", "export_dual"  # which are the paper's programs alone
APART = {
    "trees": ("least_cost", "sources", "rate", *_EXPORTS),
    "least_cost": ("sources", *_EXPORTS),
    "sources": ("source", "trace", "initial", *_EXPORTS),
}


def answer(
    multicast: Multicast,
    settings: Settings,
    *,
    method: Method = "subgradient",
    rate: float | None = None,
    trees: bool = False,
    least_cost: bool = False,
    flows: bool = True,
    trace: bool = False,
    initial: Mapping[tuple[int, int], float] | None = None,
    progress: Progress | None = None,
    interrupted: Callable[[], bool] = lambda: False,
) -> Plan:
    """With a `rate`, stop as soon as either bound decides it."""
    multicast.check_bounded(always=trees or least_cost or bool(multicast.sources))
    if least_cost:
        from braidcast.solver.lp.cost import cheapest, check_costs

        check_costs(multicast)

    def after_round(number: int, lower: float, upper: float) -> bool:
        if progress:
            progress(number, lower, upper)
        # The margin covers the rounding by which the plan's own bound can exceed this one.
        decided = rate is not None and (lower >= rate or upper * (1 + MIN_GAP / 2) < rate)
        return decided or interrupted()

    def solve(question: Multicast, gap: float, flows: bool, after: AfterRound) -> Solution:
        """Each method loads a large library, so only the one in use is imported."""
        if method == "lp":
            from braidcast.solver.lp import solve_lp

            return solve_lp(question, flows=flows)
        from braidcast.solver.solve import solve_by_rounds

        chosen = settings.model_copy(update={"gap": gap})
        return solve_by_rounds(
            question, chosen, flows=flows, trace=trace, initial=initial, after_round=after
        )

    # A rate close to the optimum is decided only by bounds that are as close, and the last
    # millionth of a rate can be the dearest.
    gap = (
        MIN_GAP if rate is not None or (least_cost and settings.gap <= USUAL_GAP) else settings.gap
    )
    if multicast.sources:
        from braidcast.solver.sources import solve_sources

        each = partial(solve, flows=False, after=lambda *_: interrupted())
        solution = solve_sources(multicast, gap, each, flows=flows, after_solve=after_round)
    else:
        solution = solve(multicast, gap, flows, after_round)
    plan = make_plan(multicast, solution, settings.gap)
    plan = plan if rate is None else _decide(plan, rate, settings.gap)
    started = time.perf_counter()
    if trees:
        from braidcast.solver.trees import with_trees

        plan = with_trees(multicast, plan, settings.gap, progress=progress, interrupted=interrupted)
    elif least_cost and (rate is None or plan.feasible):
        plan = cheapest(multicast, plan, flows=flows)
    else:
        return plan
    seconds = plan.stats.get("seconds", 0.0) + time.perf_counter() - started
    return replace(plan, stats=plan.stats | {"seconds": seconds})


def check_question(asked: Mapping[str, object], spell: Callable[[str], str]) -> None:
    """Refuse what does not go together. `spell` gives an option's name as the caller writes it."""
    given = {name for name, value in asked.items() if value is not None and value is not False}
    for name in ("trace", "initial"):
        if name in given and asked.get("method") == "lp":
            raise InputError(f"{spell(name)} is about rounds, and the method lp has none")
    for first, others in APART.items():
        for other in others:
            if first in given and other in given:
                raise InputError(f"{spell(first)} and {spell(other)} cannot be combined")


def _decide(plan: Plan, rate: float, gap: float) -> Plan:
    if plan.rate <= rate:
        too_high = plan.upper_bound * (1 + 1e-12) < rate
        close_enough = plan.rate >= rate * (1 - MIN_GAP)
        return replace(plan, asked_rate=rate, feasible=False if too_high else close_enough or None)
    part = rate / plan.rate
    flows = plan.flows and map_flows(
        plan.flows, lambda flow: {arc: amount * part for arc, amount in flow.items()}
    )
    return replace(
        plan,
        asked_rate=rate,
        feasible=True,
        rate=rate,
        converged=plan.upper_bound - rate <= gap * plan.upper_bound,
        arcs=tuple(arc._replace(flow=arc.flow * part) for arc in plan.arcs),
        flows=flows,
    )
