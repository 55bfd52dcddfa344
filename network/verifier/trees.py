"""The rate without coding: each tree spans the receivers, and together they fit the network."""

import math
from collections import defaultdict

from braidcast.network.plan import Plan, Tree
from braidcast.network.spelling import quote
from braidcast.network.verifier.graph import TOLERANCE, Graph, Pair, PlanRejected


def check_trees(graph: Graph, plan: Plan) -> None:
    """Unlike the receivers' flows, trees compete: an arc carries the sum of their rates."""
    loads: defaultdict[Pair, float] = defaultdict(float)
    total = 0.0
    for number, tree in enumerate(plan.trees or (), 1):
        if not 0 <= tree.rate < math.inf:
            raise PlanRejected(f"tree {number} has the rate {tree.rate:.12g}")
        for arc in _check_tree(graph, plan, number, tree):
            loads[arc] += tree.rate
        total += tree.rate
    _check_links(graph, loads)
    _check_limits(graph, loads)
    if not total <= plan.upper_bound * (1 + TOLERANCE):
        raise PlanRejected(
            f"the trees carry {total:.12g}, above the upper bound {plan.upper_bound:.12g}"
        )
    single = plan.single_tree_rate
    if single is not None and not 0 <= single <= total * (1 + TOLERANCE):
        raise PlanRejected(
            f"the single tree's rate is {single:.12g}, outside 0 to the {total:.12g} of all trees"
        )


def _check_tree(graph: Graph, plan: Plan, number: int, tree: Tree) -> list[Pair]:
    """Return its arcs."""
    arcs, source = [graph.arc(*ends) for ends in tree.arcs], graph.numbers[plan.source]
    children: defaultdict[int, list[int]] = defaultdict(list)
    entered = {source}
    for u, v in arcs:
        if not any(graph.capacities[u, v]):
            raise PlanRejected(f"tree {number} uses {graph.show((u, v))}, which has no capacity")
        if v in entered:
            raise PlanRejected(f"tree {number} returns to {quote(graph.names[v])}")
        entered.add(v)
        children[u].append(v)
    stack = [source]
    while stack:
        stack += children.pop(stack.pop(), ())
    for node in children:
        raise PlanRejected(
            f"tree {number} leaves {quote(graph.names[node])}, but does not lead there "
            "from the source"
        )
    for name in plan.receivers:
        if graph.numbers.get(name) not in entered:
            raise PlanRejected(f"tree {number} does not reach {quote(name)}")
    return arcs


def _check_links(graph: Graph, loads: dict[Pair, float]) -> None:
    for arc, load in loads.items():
        fixed, shared = graph.capacities[arc]
        fixed_back, back = graph.capacities[arc[::-1]][0], loads.get(arc[::-1], 0.0)
        if not load <= (fixed + shared) * (1 + TOLERANCE):
            raise PlanRejected(
                f"the trees put {load:.12g} on arc {graph.show(arc)}, "
                f"more than its capacity of {fixed + shared:.12g}"
            )
        if not load + back <= (fixed + shared + fixed_back) * (1 + TOLERANCE):
            raise PlanRejected(
                f"the trees put {load + back:.12g} on {graph.show(arc)} and its reverse, "
                f"more than the link's capacity of {fixed + shared + fixed_back:.12g}"
            )


def _check_limits(graph: Graph, loads: dict[Pair, float]) -> None:
    for end, side in enumerate(("upload", "download")):
        used: defaultdict[int, float] = defaultdict(float)
        for arc, load in loads.items():
            used[arc[end]] += load
        for node, limit in graph.limits[side].items():
            if not used[node] <= limit * (1 + TOLERANCE):
                raise PlanRejected(
                    f"the trees need {used[node]:.12g} of the {side} of "
                    f"{quote(graph.names[node])}, which is {limit:.12g}"
                )
