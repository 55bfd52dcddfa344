"""The lower bound: shares fit the links and limits, and flows fit the shares."""

from collections import defaultdict
from collections.abc import Hashable

from braidcast.network.plan import Plan
from braidcast.network.spelling import quote
from braidcast.network.verifier.graph import TOLERANCE, Graph, Pair, PlanRejected
from braidcast.network.verifier.maxflow import find_starved


def check_arcs(graph: Graph, plan: Plan) -> dict[Pair, float]:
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
    _check_limits(graph, shares)
    return loads


def _check_limits(graph: Graph, shares: dict[Pair, float]) -> None:
    """Every flow fits its share, so shares that fit the limits make flows that do."""
    for end, (side, direction) in enumerate((("upload", "out of"), ("download", "into"))):
        limits = graph.limits[side]
        used = dict.fromkeys(limits, 0.0)
        for arc, share in shares.items() if limits else ():
            if arc[end] in used:
                used[arc[end]] += share
        for node, limit in limits.items():
            if not used[node] <= limit * (1 + TOLERANCE):
                raise PlanRejected(
                    f"the shares of the arcs {direction} {quote(graph.names[node])} add up to "
                    f"{used[node]:.12g}, more than its {side} of {limit:.12g}"
                )


def check_max_flows(
    graph: Graph, plan: Plan, served: list[Hashable], loads: dict[Pair, float]
) -> None:
    """A further node feeds each source at the rate, and every receiver must get all of that."""
    hub, receivers = len(graph.names), [graph.numbers[name] for name in served]
    feeds = {(hub, graph.numbers[source]): plan.rate for source in plan.senders}
    others = plan.rate * (len(feeds) - 1)
    needed = others + plan.rate * (1 - TOLERANCE)
    if starved := find_starved(hub + 1, loads | feeds, hub, receivers, needed):
        raise PlanRejected(
            f"the arcs' flows bring at most {starved[1]:.12g} to {quote(graph.names[starved[0]])}, "
            f"less than {f'{len(feeds)} times ' * bool(others)}the rate {plan.rate:.12g}"
        )


def check_flows(graph: Graph, plan: Plan, served: list[Hashable], loads: dict[Pair, float]) -> None:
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


def _check_conserved(graph: Graph, plan: Plan, name: Hashable, flow: dict[Pair, float]) -> None:
    gains: defaultdict[int, float] = defaultdict(float)
    for (u, v), amount in flow.items():
        gains[u] -= amount
        gains[v] += amount
    value, due = gains.pop(graph.numbers[name], 0.0), 0.0
    for source in plan.senders:
        if source != name:
            gains[graph.numbers[source]] += plan.rate
            due += plan.rate
    if not plan.sources:
        del gains[graph.numbers[plan.source]]  # it loses what the others gain
    for node, gain in gains.items():
        if not abs(gain) <= TOLERANCE * plan.rate:
            own = ", with its own data at the rate," * (graph.names[node] in plan.sources)
            raise PlanRejected(
                f"the flow to {quote(name)} is not conserved at {quote(graph.names[node])}: "
                f"what enters{own} less what leaves is {gain:.12g}"
            )
    if not abs(value - due) <= TOLERANCE * due:
        what = "the sources' rates" if plan.sources else "the rate"
        raise PlanRejected(
            f"the flow to {quote(name)} has the value {value:.12g}, not {what} {due:.12g}"
        )
