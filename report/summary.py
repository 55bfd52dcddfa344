"""A plan in a few lines that a person can read."""

from collections.abc import Sequence

from braidcast.network.plan import Distance, Limit, Plan
from braidcast.network.spelling import count, some, table
from braidcast.network.units import format_rate

BOTTLENECKS_SHOWN = 6
LOOSE_GAP = 5e-4  # from which on it would show in a percentage
NEGLIGIBLE_PART = 1e-3  # of the largest price and term: the trace of a weight not quite 0


def summarise(plan: Plan, title: str) -> list[str]:
    def rate(value: float) -> str:
        return format_rate(value, plan.unit)

    lines = [f"{title}: from {describe_terminals(plan)}"]
    if plan.asked_rate is not None:
        lines.append(f"Answer       {verdict(plan)}")
        return lines + _trees(plan) + _cost(plan) + _limited_by(plan) * (plan.feasible is False)
    lines.append(f"Rate         {rate(plan.rate)}")
    if len(plan.senders) > 1:
        lines[-1] += f" {describe_sources(plan)}"
    if plan.unreachable:
        rest = "; the others are served" if plan.rate else ""
        lines.append(f"Unreachable  {some(plan.unreachable, 20)}{rest}")
    proof = f"no rate above {rate(plan.upper_bound)} is possible, by {count(len(plan.cuts), 'cut')}"
    lines.append(f"Proof        {proof} ({describe_gap(plan)})")
    if plan.balanced_rate:
        gain = max(0.0, plan.rate / plan.balanced_rate - 1)
        balanced = rate(plan.balanced_rate)
        lines.append(f"Gain         {gain:.1%} over the balanced orientation's {balanced}")
    lines += _trees(plan) + _cost(plan) + _limited_by(plan)
    if work := _work(plan):
        lines.append(f"Work         {work}")
    return lines


def describe_terminals(plan: Plan) -> str:
    gathered = len(plan.senders) > 1 and set(plan.senders) == set(plan.receivers)
    return f"{some(plan.senders)} to {'each other' if gathered else some(plan.receivers)}"


def describe_sources(plan: Plan) -> str:
    total = format_rate(len(plan.senders) * plan.rate, plan.unit)
    return f"from each of {len(plan.senders):,} sources, {total} in all"


def describe_best(proved: bool | None) -> str:
    return "proved the best" if proved else "the best found, not proved"


def describe_trees(plan: Plan) -> str:
    best = describe_best(plan.trees_proved)
    if plan.trees_proved and (gap := _loose_gap(plan)):
        best = f"proved within {gap:.1%} of the best"
    return f"{count(len(plan.trees or ()), 'tree')}, {best}"


def describe_coding(plan: Plan) -> str:
    """An unproved packing may be short of the best, so coding may gain less than it seems to."""
    if not plan.tree_rate:
        return "no tree carries anything"
    if _loose_gap(plan):
        return f"coding gains at most {plan.upper_bound / plan.tree_rate - 1:.1%}"
    gain = f"{max(0.0, plan.rate / plan.tree_rate - 1):.1%}"
    if gain == "0.0%":
        return "coding gains nothing" if plan.converged else "coding has gained nothing so far"
    return f"coding gains {gain}" if plan.trees_proved else f"coding gains at most {gain}"


def _loose_gap(plan: Plan) -> float:
    """By how much proved trees may still be short of the best, if that is enough to see."""
    short = 1 - (plan.tree_rate or 0.0) / plan.upper_bound if plan.upper_bound else 0.0
    gap: float = min(short, plan.stats.get("gap") or 0.0)
    return gap if gap >= LOOSE_GAP else 0.0


def unit_cost(plan: Plan, cost: float) -> float:
    """Of bringing one unit to all receivers, in the prices' own terms, such as dollars a GB."""
    return cost / plan.rate if plan.rate else 0.0


def describe_saving(plan: Plan) -> str:
    if plan.cost is None or not plan.ordinary_cost:
        return "for each unit sent; nothing saved"
    saved = f"{max(0.0, 1 - plan.cost / plan.ordinary_cost):.1%}"
    against = f"saved against the ordinary plan's {unit_cost(plan, plan.ordinary_cost):.5g}"
    return f"for each unit sent; {'nothing' if saved == '0.0%' else saved} {against}"


def describe_gap(plan: Plan) -> str:
    gap = f"gap {plan.gap:.1e}" if plan.gap else "gap 0"
    return gap if plan.converged else f"{gap}, not converged"


def verdict(plan: Plan) -> str:
    """Theorem 1's yes or no."""
    assert plan.asked_rate is not None
    values = (plan.asked_rate, plan.rate, plan.upper_bound)
    asked, lower, upper = (format_rate(value, plan.unit) for value in values)
    each = " from each source" * (len(plan.senders) > 1)
    if plan.feasible:
        return f"yes, {asked}{each} is feasible: the plan holds a routing at that rate"
    if asked in (lower, upper):  # five digits do not tell them apart
        asked, lower, upper = (f"{value:.12g} {plan.unit or ''}".strip() for value in values)
    asked += each
    if plan.feasible is None:
        return f"undecided whether {asked} is feasible: the optimum is from {lower} to {upper}"
    if plan.unreachable:
        return f"no, {asked} is infeasible: {some(plan.unreachable)} cannot be reached"
    proof = "prices" if plan.limits else "distances"
    return f"no, {asked} is infeasible: the plan's {proof} allow at most {upper}"


def bottlenecks(
    distances: Sequence[Distance], limits: Sequence[Limit]
) -> tuple[list[Distance], list[Limit]]:
    """Those that matter: by their price, however thin they are, or by their part of the bound."""
    priced = [(d.capacity, d.distance) for d in distances] + [(x.capacity, x.price) for x in limits]
    least_price = NEGLIGIBLE_PART * max((price for _, price in priced), default=0.0)
    least_term = NEGLIGIBLE_PART * max((size * price for size, price in priced), default=0.0)

    def matters(capacity: float, price: float) -> bool:
        return price > least_price or capacity * price > least_term

    links = [d for d in distances if matters(d.capacity, d.distance)]
    return links, [x for x in limits if matters(x.capacity, x.price)]


def _trees(plan: Plan) -> list[str]:
    if plan.tree_rate is None:
        return []
    packed = format_rate(plan.tree_rate, plan.unit)
    lines = [f"Trees        {packed} by {describe_trees(plan)}; {describe_coding(plan)}"]
    if plan.single_tree_rate is not None:
        single = format_rate(plan.single_tree_rate, plan.unit)
        lines.append(
            f"Single tree  {single}, {describe_best(plan.stats.get('single_tree_proved'))}"
        )
    return lines


def _cost(plan: Plan) -> list[str]:
    if plan.cost is None:
        return []
    return [f"Cost         {unit_cost(plan, plan.cost):.5g} {describe_saving(plan)}"]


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
    raised = "rate" if plan.converged else "bound"
    heading = f"{what}; a unit more capacity adds at most its price to the {raised}"
    lines = [f"Limited by   {heading}", *table(rows, " " * 15)]
    if len(priced) > len(rows):
        lines.append(f"{'':15}and {len(priced) - len(rows):,} more")
    return lines


def _work(plan: Plan) -> str:
    stats = plan.stats
    # A deployed network counts messages over its whole life, not for one plan.
    nouns = ["solve", "round", "sweep"] + ["message"] * (stats.get("method") != "deployed")
    parts = [count(stats[f"{noun}s"], noun) for noun in nouns if stats.get(f"{noun}s")]
    if stats.get("method") == "processes":
        parts.append(count(stats["nodes"], "node process", "node processes"))
        parts[-1] += " and a coordinator" * (stats["paced_by"] == "coordinator")
    elif stats.get("method") == "simulator":
        parts.append(count(stats["nodes"], "simulated node"))
    if stats.get("seconds"):
        parts.append(f"{stats['seconds']:.3g} s")
    return ", ".join(parts)
