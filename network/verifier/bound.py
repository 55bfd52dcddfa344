"""The upper bound: the weighted cuts, and what they charge the limits and links."""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import cast

from braidcast.network.plan import Cut, Plan
from braidcast.network.spelling import quote
from braidcast.network.verifier.graph import TOLERANCE, Graph, Pair, PlanRejected


def check_bound(graph: Graph, plan: Plan, served: list[Hashable]) -> None:
    tolls, prices = _check_cuts(graph, plan, served), _check_prices(graph, plan)
    unpaid = {
        (u, v): max(0.0, toll - prices["upload"].get(u, 0.0) - prices["download"].get(v, 0.0))
        for (u, v), toll in tolls.items()
    }
    earnings = [
        graph.limits[side][node] * price for side in prices for node, price in prices[side].items()
    ]
    # However a shared capacity is split, it earns at most the higher price of its two directions.
    for (u, v), price in unpaid.items():
        fixed, shared = graph.capacities[u, v]
        dearer = (price, u) > (unpaid.get((v, u), -1.0), v)
        earnings.append(price * (fixed + shared if dearer else fixed))
    bound = sum(sorted(earnings))  # unlike fsum, this overflows without raising
    if not math.isclose(bound, plan.upper_bound, rel_tol=TOLERANCE):
        proof = "the cuts and prices" if any(graph.limits.values()) else "the cuts"
        raise PlanRejected(
            f"{proof} give the upper bound {bound:.12g}, not {plan.upper_bound:.12g}"
        )
    if plan.distances:
        _check_distances(graph, plan, unpaid, tolls)


def _check_cuts(graph: Graph, plan: Plan, served: list[Hashable]) -> dict[Pair, float]:
    """Return each arc's toll: the weight of the cuts that it enters."""
    for number, cut in enumerate(plan.cuts, 1):
        if not 0 <= cut.weight <= 1 + TOLERANCE:
            raise PlanRejected(f"cut {number} has the weight {cut.weight:.12g}, outside 0 to 1")
    # A cut must let in the data of every source outside it.
    sources = set(plan.sources)
    outside = [len(sources.difference(cut.nodes)) if sources else 1 for cut in plan.cuts]
    total = math.fsum(cut.weight * count for cut, count in zip(plan.cuts, outside, strict=True))
    if not abs(total - 1) <= TOLERANCE:
        each = ", each times the sources outside it," * bool(sources)
        raise PlanRejected(f"the weights of the cuts{each} add up to {total:.12g}, not 1")

    # An unreachable receiver proves the bound 0, and says nothing about serving the others.
    witnesses = set(plan.receivers if plan.rate == plan.upper_bound == 0 else served)
    everyone = set(range(len(graph.names)))
    tolls: defaultdict[Pair, float] = defaultdict(float)
    for number, cut in enumerate(plan.cuts, 1):
        inside = _cut_nodes(graph, plan, number, cut)
        if witnesses.isdisjoint(cut.nodes):
            raise PlanRejected(f"cut {number} holds no served receiver")
        # Both sides border on the same links, so walk the smaller.
        side = inside if 2 * len(inside) <= len(everyone) else everyone - inside
        for node in side:
            if not side.issuperset(graph.neighbours[node]):
                for other in graph.neighbours[node]:
                    if other not in side:
                        tolls[(other, node) if side is inside else (node, other)] += cut.weight

    if plan.upper_bound == 0 and plan.unreachable and not sources:
        # A running network cannot list the nodes beyond a break. They have nothing to send.
        reached = graph.reached_from(graph.numbers[plan.source])
        tolls = defaultdict(float, {arc: t for arc, t in tolls.items() if arc[0] in reached})

    return tolls


def _check_prices(graph: Graph, plan: Plan) -> dict[str, dict[int, float]]:
    """Return the listed prices, by side and node."""
    prices: dict[str, dict[int, float]] = {"upload": {}, "download": {}}
    for name, side, capacity, price in plan.limits:
        node, what = graph.numbers.get(name, -1), f"the {side} of {quote(name)}"
        actual = graph.limits.get(side, {}).get(node)
        if actual is None:
            raise PlanRejected(f"the plan prices {what}, which the network does not limit")
        if node in prices[side]:
            raise PlanRejected(f"the price of {what} is repeated")
        if not math.isclose(capacity, actual, rel_tol=TOLERANCE):
            raise PlanRejected(f"the plan gives {what} as {capacity:.12g}, not {actual:.12g}")
        if not 0 <= price < math.inf:
            raise PlanRejected(f"{what} has the price {price:.12g}")
        prices[side][node] = price
    return prices


def _cut_nodes(graph: Graph, plan: Plan, number: int, cut: Cut) -> set[int]:
    inside = set(map(graph.numbers.get, cut.nodes))
    if None in inside:
        inside.remove(None)
        dead = set(plan.unreachable)
        for name in cut.nodes:
            if name not in graph.numbers and name not in dead:
                raise PlanRejected(f"cut {number} holds {quote(name)}, which is not in the network")
    if inside.issuperset(graph.numbers[source] for source in plan.senders):
        raise PlanRejected(f"cut {number} holds {'every' if plan.sources else 'the'} source")
    return cast(set[int], inside)


def _check_distances(
    graph: Graph, plan: Plan, prices: dict[Pair, float], tolls: dict[Pair, float]
) -> None:
    due: dict[tuple[Pair, str], float] = {}
    for arc, price in prices.items():
        fixed, shared = graph.capacities[arc]
        if fixed > 0:
            due[arc, "oneway"] = price
        if shared > 0:
            due[min(arc, arc[::-1]), "shared"] = max(price, prices.get(arc[::-1], 0.0))
    listed: dict[tuple[Pair, str], float] = {}
    for tail, head, kind, capacity, distance in plan.distances:
        arc = graph.arc(tail, head)
        key = (min(arc, arc[::-1]) if kind == "shared" else arc, kind)
        if key in listed:
            raise PlanRejected(f"the distance of {graph.show(arc)} is repeated")
        actual = graph.capacities[arc][kind == "shared"]
        if not math.isclose(capacity, actual, rel_tol=TOLERANCE):
            raise PlanRejected(
                f"the distances give {graph.show(arc)} a capacity of {capacity:.12g}, "
                f"not {actual:.12g}"
            )
        listed[key] = distance
    for link in due | listed:
        given, owed = listed.get(link, 0.0), due.get(link, 0.0)
        # What limits leave of a toll is a difference, and only as exact as the toll.
        toll = max(tolls.get(link[0], 0.0), tolls.get(link[0][::-1], 0.0) * (link[1] == "shared"))
        if not math.isclose(given, owed, abs_tol=TOLERANCE * toll):
            raise PlanRejected(
                f"the distance of {graph.show(link[0])} is {given:.12g}, "
                f"but the cuts give {owed:.12g}"
            )
