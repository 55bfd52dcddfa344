"""Checks both bounds of a plan from the plan and the network alone.

The flows prove that `rate` can be reached: with network coding, receivers do not compete, so an
arc need only carry the largest of their flows. The weighted cuts prove that nothing above
`upper_bound` can. Nothing here is shared with the code that makes plans, so that one mistake
cannot both cause a wrong answer and pass it.

Each check states what must hold and rejects otherwise, because NaN fails every comparison.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import cast

from braidcast.network.model import Network
from braidcast.network.plan import Cut, Plan
from braidcast.network.spelling import quote
from braidcast.network.verifier.maxflow import find_starved

TOLERANCE = 1e-9

Pair = tuple[int, int]  # an arc: tail, head


class PlanRejected(ValueError):
    """The plan does not prove what it claims. The message is the reason, in one line."""


def check_plan(network: Network, plan: Plan) -> None:
    """Return if the plan proves both of its bounds on this network, else raise `PlanRejected`."""
    _check_claims(network, plan)
    graph = _Graph(network)
    served = _check_terminals(graph, plan)
    loads = _check_arcs(graph, plan)
    if plan.flows is None:
        _check_max_flows(graph, plan, served, loads)
    else:
        _check_flows(graph, plan, served, loads)
    prices = _check_cuts(graph, plan, served)
    if plan.distances:
        _check_distances(graph, plan, prices)
    _check_gap(plan)
    _check_verdict(plan)


class _Graph:
    """The network, by arc."""

    def __init__(self, network: Network) -> None:
        self.names = network.names
        self.numbers = cast(Mapping[Hashable, int], network.numbers)
        self.neighbours: list[list[int]] = [[] for _ in network.names]
        self.capacities: dict[Pair, tuple[float, float]] = {}  # fixed, shared
        for u, v, forward, backward, shared in network.links():
            self.neighbours[u].append(v)
            self.neighbours[v].append(u)
            self.capacities[u, v] = (forward, shared)
            self.capacities[v, u] = (backward, shared)

    def arc(self, tail: Hashable, head: Hashable) -> Pair:
        arc = (self.numbers.get(tail, -1), self.numbers.get(head, -1))
        if arc not in self.capacities:
            raise PlanRejected(f"the network has no link for the arc {quote(tail)} → {quote(head)}")
        return arc

    def show(self, arc: Pair) -> str:
        return f"{quote(self.names[arc[0]])} → {quote(self.names[arc[1]])}"

    def reached_from(self, source: int) -> set[int]:
        reached, stack = {source}, [source]
        while stack:
            u = stack.pop()
            for v in self.neighbours[u]:
                if v not in reached and any(self.capacities[u, v]):
                    reached.add(v)
                    stack.append(v)
        return reached


def _check_claims(network: Network, plan: Plan) -> None:
    if plan.unit not in (None, network.unit):
        theirs = f"is in {network.unit}" if network.unit else "has no unit"
        raise PlanRejected(f"the plan's unit is {quote(plan.unit)}, but the network {theirs}")
    for name, value in (("rate", plan.rate), ("upper bound", plan.upper_bound)):
        if not 0 <= value < math.inf:
            raise PlanRejected(f"the {name} is {value:.12g}")


def _check_terminals(graph: _Graph, plan: Plan) -> list[Hashable]:
    """Return the receivers that the plan serves."""
    if plan.source not in graph.numbers:
        raise PlanRejected(f"the source {quote(plan.source)} is not in the network")
    if not plan.receivers:
        raise PlanRejected("the plan has no receivers")
    receivers, unreachable = set(plan.receivers), set(plan.unreachable)
    if len(receivers) < len(plan.receivers) or len(unreachable) < len(plan.unreachable):
        raise PlanRejected("a receiver is repeated")
    if plan.source in receivers:
        raise PlanRejected(f"the source {quote(plan.source)} is also a receiver")
    for name in plan.unreachable:
        if name not in receivers:
            raise PlanRejected(f"{quote(name)} is listed as unreachable but is not a receiver")
    reached = graph.reached_from(graph.numbers[plan.source])
    for name in plan.receivers:
        # A running network's plan lists dead receivers, which its network no longer holds.
        if name not in graph.numbers and name not in unreachable:
            raise PlanRejected(f"receiver {quote(name)} is not in the network")
        if (graph.numbers.get(name) in reached) == (name in unreachable):
            truth = "can" if name in unreachable else "cannot"
            raise PlanRejected(
                f"the unreachable list is wrong: the source {truth} reach {quote(name)}"
            )
    return [name for name in plan.receivers if name not in unreachable]


def _check_arcs(graph: _Graph, plan: Plan) -> dict[Pair, float]:
    """Return what each arc carries. An arc that is not listed has no share and carries nothing."""
    shares: dict[Pair, float] = {}
    loads: dict[Pair, float] = {}
    for tail, head, share, load in plan.arcs:
        arc = graph.arc(tail, head)
        if arc in shares:
            raise PlanRejected(f"arc {graph.show(arc)} is repeated")
        fixed, shared = graph.capacities[arc]
        if not 0 <= share <= (fixed + shared) * (1 + TOLERANCE):
            raise PlanRejected(
                f"arc {graph.show(arc)} has a share of {share:.12g}, "
                f"outside its capacity of {fixed + shared:.12g}"
            )
        if not 0 <= load <= share + TOLERANCE * plan.rate:
            raise PlanRejected(
                f"arc {graph.show(arc)} carries {load:.12g}, outside its share of {share:.12g}"
            )
        if (reverse := arc[::-1]) in shares:
            both, capacity = share + shares[reverse], fixed + shared + graph.capacities[reverse][0]
            if not both <= capacity * (1 + TOLERANCE):
                raise PlanRejected(
                    f"the shares of {graph.show(reverse)} and its reverse add up to {both:.12g}, "
                    f"more than the link's capacity of {capacity:.12g}"
                )
        shares[arc], loads[arc] = share, load
    return loads


def _check_max_flows(
    graph: _Graph, plan: Plan, served: list[Hashable], loads: dict[Pair, float]
) -> None:
    source, receivers = graph.numbers[plan.source], [graph.numbers[name] for name in served]
    starved = find_starved(len(graph.names), loads, source, receivers, plan.rate * (1 - TOLERANCE))
    if starved is not None:
        raise PlanRejected(
            f"the arcs' flows bring at most {starved[1]:.12g} to {quote(graph.names[starved[0]])}, "
            f"less than the rate {plan.rate:.12g}"
        )


def _check_flows(
    graph: _Graph, plan: Plan, served: list[Hashable], loads: dict[Pair, float]
) -> None:
    flows, slack = plan.flows or {}, TOLERANCE * plan.rate
    for name in flows.keys() - set(served):
        if flows[name] or name not in plan.unreachable:
            raise PlanRejected(f"there is a flow to {quote(name)}, which is not a served receiver")
    largest: dict[Pair, float] = {}
    for name in served:
        if name not in flows:
            raise PlanRejected(f"receiver {quote(name)} has no flow")
        flow = {graph.arc(*ends): amount for ends, amount in flows[name].items()}
        for arc, amount in flow.items():
            if not 0 <= amount <= loads.get(arc, 0.0) + slack:
                raise PlanRejected(
                    f"the flow to {quote(name)} puts {amount:.12g} on arc {graph.show(arc)}, "
                    f"which carries {loads.get(arc, 0.0):.12g}"
                )
            if amount > largest.get(arc, 0.0):
                largest[arc] = amount
        _check_acyclic(name, flow)
        _check_conserved(graph, plan, name, flow)
    for arc, load in loads.items():
        if not load <= largest.get(arc, 0.0) + slack:
            raise PlanRejected(
                f"arc {graph.show(arc)} carries {load:.12g}, "
                f"but the largest flow on it is {largest.get(arc, 0.0):.12g}"
            )


def _check_acyclic(name: Hashable, flow: dict[Pair, float]) -> None:
    """Kahn's algorithm: peel off the nodes that nothing enters."""
    heads: defaultdict[int, list[int]] = defaultdict(list)
    entering: defaultdict[int, int] = defaultdict(int)
    for (u, v), amount in flow.items():
        if amount > 0:
            heads[u].append(v)
            entering[v] += 1
    free = [node for node in heads if node not in entering]
    while free:
        for v in heads[free.pop()]:
            entering[v] -= 1
            if not entering[v]:
                free.append(v)
    if any(entering.values()):
        raise PlanRejected(f"the flow to {quote(name)} has a cycle")


def _check_conserved(graph: _Graph, plan: Plan, name: Hashable, flow: dict[Pair, float]) -> None:
    gains: defaultdict[int, float] = defaultdict(float)
    for (u, v), amount in flow.items():
        gains[u] -= amount
        gains[v] += amount
    value = gains.pop(graph.numbers[name], 0.0)
    gains.pop(graph.numbers[plan.source], None)  # it loses what the others gain
    for node, gain in gains.items():
        if not abs(gain) <= TOLERANCE * plan.rate:
            raise PlanRejected(
                f"the flow to {quote(name)} is not conserved at {quote(graph.names[node])}: "
                f"what enters less what leaves is {gain:.12g}"
            )
    if not abs(value - plan.rate) <= TOLERANCE * plan.rate:
        raise PlanRejected(
            f"the flow to {quote(name)} has the value {value:.12g}, not the rate {plan.rate:.12g}"
        )


def _check_cuts(graph: _Graph, plan: Plan, served: list[Hashable]) -> dict[Pair, float]:
    """Return each arc's price: the weight of the cuts that it enters."""
    for number, cut in enumerate(plan.cuts, 1):
        if not 0 <= cut.weight <= 1 + TOLERANCE:
            raise PlanRejected(f"cut {number} has the weight {cut.weight:.12g}, outside 0 to 1")
    total = math.fsum(cut.weight for cut in plan.cuts)
    if not abs(total - 1) <= TOLERANCE:
        raise PlanRejected(f"the weights of the cuts add up to {total:.12g}, not 1")

    # An unreachable receiver proves the bound 0, and says nothing about serving the others.
    witnesses = set(plan.receivers if plan.rate == plan.upper_bound == 0 else served)
    everyone = set(range(len(graph.names)))
    prices: defaultdict[Pair, float] = defaultdict(float)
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
                        prices[(other, node) if side is inside else (node, other)] += cut.weight

    if plan.upper_bound == 0 and plan.unreachable:
        # A running network cannot list the nodes beyond a break. They have nothing to send.
        reached = graph.reached_from(graph.numbers[plan.source])
        prices = defaultdict(float, {arc: p for arc, p in prices.items() if arc[0] in reached})

    # However a shared capacity is split, it earns at most the higher price of its two directions.
    earnings = []
    for (u, v), price in prices.items():
        fixed, shared = graph.capacities[u, v]
        dearer = (price, u) > (prices.get((v, u), -1.0), v)
        earnings.append(price * (fixed + shared if dearer else fixed))
    bound = math.fsum(earnings)
    if not math.isclose(bound, plan.upper_bound, rel_tol=TOLERANCE):
        raise PlanRejected(
            f"the cuts give the upper bound {bound:.12g}, not {plan.upper_bound:.12g}"
        )
    return dict(prices)


def _cut_nodes(graph: _Graph, plan: Plan, number: int, cut: Cut) -> set[int]:
    inside = set(map(graph.numbers.get, cut.nodes))
    if None in inside:
        inside.remove(None)
        dead = set(plan.unreachable)
        for name in cut.nodes:
            if name not in graph.numbers and name not in dead:
                raise PlanRejected(f"cut {number} holds {quote(name)}, which is not in the network")
    if graph.numbers[plan.source] in inside:
        raise PlanRejected(f"cut {number} holds the source")
    return cast(set[int], inside)


def _check_distances(graph: _Graph, plan: Plan, prices: dict[Pair, float]) -> None:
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
        if not math.isclose(given, owed, rel_tol=TOLERANCE):
            raise PlanRejected(
                f"the distance of {graph.show(link[0])} is {given:.12g}, "
                f"but the cuts give {owed:.12g}"
            )


def _check_gap(plan: Plan) -> None:
    rate, bound = plan.rate, plan.upper_bound
    if not rate <= bound * (1 + TOLERANCE):
        raise PlanRejected(f"the rate {rate:.12g} is above the upper bound {bound:.12g}")
    gap = plan.stats.get("gap")
    if plan.converged and gap is not None and not bound - rate <= (gap + TOLERANCE) * bound:
        raise PlanRejected(
            f"the plan claims to have converged to a gap of {gap:g}, "
            f"but its bounds are {rate:.12g} and {bound:.12g}"
        )


def _check_verdict(plan: Plan) -> None:
    asked = math.nan if plan.asked_rate is None else plan.asked_rate
    if plan.feasible is True and not plan.rate >= asked * (1 - 2 * TOLERANCE):
        raise PlanRejected(f"the plan calls {asked:.12g} feasible, but reaches {plan.rate:.12g}")
    if plan.feasible is False and not plan.upper_bound < asked:
        raise PlanRejected(
            f"the plan calls {asked:.12g} infeasible, but its bound is {plan.upper_bound:.12g}"
        )
