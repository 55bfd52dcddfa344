"""Checks both bounds of a plan from the plan and the network alone.

The flows prove that `rate` can be reached: with network coding, receivers do not compete, so an
arc need only carry the largest of their flows. The weighted cuts prove that nothing above
`upper_bound` can. Nothing here is shared with the code that makes plans, so that one mistake
cannot both cause a wrong answer and pass it.

Each check states what must hold and rejects otherwise, because NaN fails every comparison.
"""

import math
from collections.abc import Hashable

from braidcast.network.flows import are_too_many
from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.network.spelling import quote
from braidcast.network.terminals import network_for
from braidcast.network.verifier.bound import check_bound
from braidcast.network.verifier.cost import check_cost
from braidcast.network.verifier.graph import TOLERANCE, Graph, PlanRejected
from braidcast.network.verifier.rate import check_arcs, check_flows, check_max_flows
from braidcast.network.verifier.sources import check_sources
from braidcast.network.verifier.trees import check_trees

__all__ = ["TOLERANCE", "PlanRejected", "check_plan"]


def check_plan(network: Network, plan: Plan) -> None:
    """Return if the plan proves both of its bounds on this network, else raise `PlanRejected`."""
    network = network_for(network, plan.source, plan.receivers, plan.sources)
    _check_claims(network, plan)
    graph = Graph(network)
    served = check_sources(graph, plan) if plan.sources else _check_terminals(graph, plan)
    loads = check_arcs(graph, plan)
    if plan.flows is None or are_too_many(plan.flows):
        check_max_flows(graph, plan, served, loads)
    else:
        check_flows(graph, plan, served, loads)
    check_bound(graph, plan, served)
    _check_gap(plan)
    _check_verdict(plan)
    if plan.trees is not None:
        check_trees(graph, plan)
    if plan.cost is not None:
        check_cost(network, plan)


def _check_claims(network: Network, plan: Plan) -> None:
    has_capacity = any(map(any, (network.forward, network.backward, network.shared)))
    if has_capacity and plan.unit not in (None, network.unit):  # 0 is 0 in any unit
        theirs = f"is in {network.unit}" if network.unit else "has no unit"
        raise PlanRejected(f"the plan's unit is {quote(plan.unit)}, but the network {theirs}")
    for name, value in (("rate", plan.rate), ("upper bound", plan.upper_bound)):
        if not 0 <= value < math.inf:
            raise PlanRejected(f"the {name} is {value:.12g}")
    if plan.trees is None and (plan.trees_proved or plan.single_tree_rate is not None):
        raise PlanRejected("the plan makes claims about trees, but has none")
    if plan.cost is None and plan.ordinary_cost is not None:
        raise PlanRejected("the plan has an ordinary cost, but no cost")


def _check_terminals(graph: Graph, plan: Plan) -> list[Hashable]:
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
