"""The rounds of a traced plan, as views for the page's slider.

Each has its shares as `arcs`, its narrowest `cut` if it found one, and the smallest of its
max-flows as `flows`: pairs of a receiver's number and a rate.
"""

from collections.abc import Iterator

from braidcast.network.plan import Round
from braidcast.network.spelling import count, some
from braidcast.report.page.views import View, Views, view_of

FLOWS_SHOWN = 12
SAME = 1e-5  # of a rate: five digits do not show a smaller difference


def round_views(views: Views) -> Iterator[View]:
    trace, numbers = views.plan.trace or (), views.network.numbers
    for place, this in enumerate(trace):
        flows = [(numbers[n], x) for t, x in this.flows.items() if (n := str(t)) in numbers]
        yield view_of(
            "round",
            f"{_outcome(views, place, this)}{_next_step(views, place, this)}.",
            arcs=views.amounts(this.shares),
            cut=views.cut(this.cuts[0])[0] if this.cuts else None,
            flows=sorted(flows, key=lambda flow: flow[1])[:FLOWS_SHOWN],
        )


def _outcome(views: Views, place: int, this: Round) -> str:
    """What the round's shares carry, and what holds that back."""
    trace, rate = views.plan.trace or (), views.rate(this.rate)
    before = trace[place - 1].rate
    if place == 0:
        balanced = views.plan.balanced_rate is not None
        words = f"The {'first, balanced' if balanced else 'first'} shares carry {rate}"
    elif abs(this.rate - before) <= SAME * before:
        words = f"These shares still carry {rate}"
    else:
        change = "up" if this.rate > before else "down"
        words = f"These shares carry {rate}, {change} from {views.rate(before)}"
    if not this.cuts:
        return f"{words}: every receiver gets all that the round aimed at"
    behind = [t for t in this.cuts[0] if t in this.flows]
    return f"{words}: the purple cut lets no more through to {some(behind, 3)}"


def _next_step(views: Views, place: int, this: Round) -> str:
    plan = views.plan
    if place == len(plan.history) - 1:
        bound = views.rate(plan.upper_bound)
        if plan.converged:
            return f", and the bounds have met: no shares can carry more than {bound}"
        return f", and the rounds end with the optimum between {views.rate(plan.rate)} and {bound}"
    if this.step is not None:
        return f", so the shares of its links turn inwards by a step of {views.rate(this.step)}"
    if len(this.cuts) > 1:
        return f", so shares turn into it and {count(len(this.cuts) - 1, 'other narrow cut')}"
    return ", so shares turn into it" if this.cuts else ", so the next one aims higher"
