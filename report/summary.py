"""A plan in a few lines that a person can read."""

from collections.abc import Sequence

from braidcast.network.plan import Distance, Limit, Plan
from braidcast.network.spelling import count, some, table
from braidcast.network.units import format_rate

BOTTLENECKS_SHOWN = 6
NEGLIGIBLE_PART = 1e-3  # of the largest term of the bound: the trace of a weight not quite 0


def summarise(plan: Plan, title: str) -> list[str]:
    def rate(value: float) -> str:
        return format_rate(value, plan.unit)

    lines = [f"{title}: from {plan.source} to {some(plan.receivers)}"]
    if plan.asked_rate is not None:
        lines.append(f"Answer       {verdict(plan)}")
        return lines + (_limited_by(plan) if plan.feasible is False else [])
    lines.append(f"Rate         {rate(plan.rate)}")
    if plan.unreachable:
        rest = "; the others are served" if plan.rate else ""
        lines.append(f"Unreachable  {some(plan.unreachable, 20)}{rest}")
    proof = f"no rate above {rate(plan.upper_bound)} is possible, by {count(len(plan.cuts), 'cut')}"
    lines.append(f"Proof        {proof} ({describe_gap(plan)})")
    if plan.balanced_rate:
        gain = max(0.0, plan.rate / plan.balanced_rate - 1)
        balanced = rate(plan.balanced_rate)
        lines.append(f"Gain         {gain:.1%} over the balanced orientation's {balanced}")
    lines += _limited_by(plan)
    if work := _work(plan):
        lines.append(f"Work         {work}")
    return lines


def describe_gap(plan: Plan) -> str:
    gap = f"gap {plan.gap:.1e}" if plan.gap else "gap 0"
    return gap if plan.converged else f"{gap}, not converged"


def verdict(plan: Plan) -> str:
    """Theorem 1's yes or no."""
    assert plan.asked_rate is not None
    values = (plan.asked_rate, plan.rate, plan.upper_bound)
    asked, lower, upper = (format_rate(value, plan.unit) for value in values)
    if plan.feasible:
        return f"yes, {asked} is feasible: the plan holds a routing at that rate"
    if asked in (lower, upper):  # five digits do not tell them apart
        asked, lower, upper = (f"{value:.12g} {plan.unit or ''}".strip() for value in values)
    if plan.feasible is None:
        return f"undecided whether {asked} is feasible: the optimum is from {lower} to {upper}"
    if plan.unreachable:
        return f"no, {asked} is infeasible: {some(plan.unreachable)} cannot be reached"
    proof = "prices" if plan.limits else "distances"
    return f"no, {asked} is infeasible: the plan's {proof} allow at most {upper}"


def bottlenecks(
    distances: Sequence[Distance], limits: Sequence[Limit]
) -> tuple[list[Distance], list[Limit]]:
    """Those that matter to the bound. A limit of 0 adds nothing to it, so its price decides."""
    terms = [d.capacity * d.distance for d in distances] + [x.capacity * x.price for x in limits]
    least = NEGLIGIBLE_PART * max(terms, default=0.0)
    return [d for d in distances if d.capacity * d.distance > least], [
        x
        for x in limits
        if (x.capacity * x.price > least if x.capacity else x.price > NEGLIGIBLE_PART)
    ]


def _limited_by(plan: Plan) -> list[str]:
    links, limits = bottlenecks(plan.distances, plan.limits)
    priced = [(f"{x.node}'s {x.side}", x.capacity, x.price) for x in limits] + [
        (f"{d.tail} {'--' if d.kind == 'shared' else '->'} {d.head}", d.capacity, d.distance)
        for d in links
    ]
    if not priced:
        return []
    priced.sort(key=lambda entry: (-round(entry[2], 3), -entry[1]))
    rows = [
        [name, format_rate(capacity, plan.unit), f"price {price:.3g}"]
        for name, capacity, price in priced[:BOTTLENECKS_SHOWN]
    ]
    counts = {"host": len({limit.node for limit in limits}), "link": len(links)}
    what = " and ".join(count(number, noun) for noun, number in counts.items() if number)
    heading = f"{what}; a unit more capacity adds at most its price to the rate"
    lines = [f"Limited by   {heading}", *table(rows, " " * 15)]
    if len(priced) > len(rows):
        lines.append(f"{'':15}and {len(priced) - len(rows):,} more")
    return lines


def _work(plan: Plan) -> str:
    stats = plan.stats
    # A deployed network counts messages over its whole life, not for one plan.
    nouns = ["round", "sweep"] + ["message"] * (stats.get("method") != "deployed")
    parts = [count(stats[f"{noun}s"], noun) for noun in nouns if stats.get(f"{noun}s")]
    if stats.get("method") == "processes":
        parts.append(count(stats["nodes"], "node process", "node processes"))
        parts[-1] += " and a coordinator" * (stats["paced_by"] == "coordinator")
    elif stats.get("method") == "simulator":
        parts.append(count(stats["nodes"], "simulated node"))
    if stats.get("seconds"):
        parts.append(f"{stats['seconds']:.3g} s")
    return ", ".join(parts)
