"""The cost that a plan states is that of its arcs. Whether any plan is cheaper is not checked."""

import math
from collections.abc import Hashable

from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.network.spelling import quote
from braidcast.network.verifier.graph import TOLERANCE, PlanRejected


def check_cost(network: Network, plan: Plan) -> None:
    """Raises `InputError` if the network's own costs are unusable."""
    prices: dict[tuple[Hashable, Hashable], float] = {}
    for u, v, there, back in zip(network.u, network.v, *network.arc_costs(), strict=True):
        prices[network.names[u], network.names[v]] = there
        prices[network.names[v], network.names[u]] = back
    paid = []
    for tail, head, _, flow in plan.arcs:
        if (tail, head) not in prices:
            raise PlanRejected(f"the network has no link for the arc {quote(tail)} → {quote(head)}")
        paid.append(prices[tail, head] * flow)
    total, stated = math.fsum(paid), math.nan if plan.cost is None else plan.cost
    if not abs(stated - total) <= TOLERANCE * total:
        raise PlanRejected(f"the cost is given as {stated:.12g}, but the arcs cost {total:.12g}")
    ordinary = plan.ordinary_cost
    if ordinary is not None and not stated * (1 - TOLERANCE) <= ordinary < math.inf:
        raise PlanRejected(
            f"the least cost is given as {stated:.12g}, but the ordinary plan's as {ordinary:.12g}"
        )
