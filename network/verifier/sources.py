"""The terminals of a plan with several sources."""

from collections.abc import Hashable

from braidcast.network.plan import Plan
from braidcast.network.spelling import quote
from braidcast.network.verifier.graph import Graph, PlanRejected


def check_sources(graph: Graph, plan: Plan) -> list[Hashable]:
    """Return the receivers that the plan serves. Its flows show that all sources reach them."""
    for role, names in (("source", plan.sources), ("receiver", plan.receivers)):
        if not names:
            raise PlanRejected(f"the plan has no {role}s")
        if len(set(names)) < len(names):
            raise PlanRejected(f"a {role} is repeated")
        for name in names:
            if name not in graph.numbers:
                raise PlanRejected(f"{role} {quote(name)} is not in the network")
    if plan.source != plan.sources[0]:
        raise PlanRejected(f"the source {quote(plan.source)} is not the first of the sources")
    if plan.trees is not None:
        raise PlanRejected("trees are for one source, and the plan has several")
    lost: set[Hashable] = set()
    for source in plan.sources if plan.unreachable or not plan.upper_bound else ():
        reached = graph.reached_from(graph.numbers[source])
        lost.update(name for name in plan.receivers if graph.numbers[name] not in reached)
    if sorted(map(str, lost)) != sorted(map(str, plan.unreachable)):
        raise PlanRejected("the unreachable list is not that of the receivers that a source misses")
    if lost and plan.upper_bound:
        raise PlanRejected("a receiver is unreachable, yet the upper bound is not 0")
    return [name for name in plan.receivers if name not in lost]
