"""Of all the plans of one rate, the cheapest (Lun and others, 2006)."""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from braidcast.network.errors import InputError, RunError
from braidcast.network.model import Multicast
from braidcast.network.plan import Arc, Plan
from braidcast.solver.lp.arcs import ArcTable
from braidcast.solver.lp.flows import common_flows
from braidcast.solver.lp.formulation import cheapest_within
from braidcast.solver.lp.highs import optimize
from braidcast.solver.lp.program import Floats

MAX_SIZE = 100_000  # receivers times arcs

# HiGHS's tolerances are absolute, and as wide as the verifier's. So it sees the rate as this,
_RATE = 1024.0
# and costs as multiples of the cheapest plan's so far, up to this.
_DEAREST = 1e9
_RESOLVED = 1e-2  # a plan that costs less than this part of the last one gets a closer look
_DUST = 1e-14  # of the rate: round-off, which a dear arc would multiply into the cost
_SLACK = 2e-10  # of a rate or a cost: well within what the verifier allows
_AT_FLOOR = 1e-8  # of a cost: what the gap of a rate leaves on the arcs


def check_costs(multicast: Multicast) -> None:
    """Raise `InputError` if the costs are unusable, or the problem is too large."""
    multicast.network.arc_costs()
    arcs, receivers = ArcTable.of(multicast.network), len(multicast.receivers)
    size, parts = max((len(arcs), "arcs"), (arcs.nodes, "nodes"))
    if receivers * size > MAX_SIZE:
        raise InputError(
            f"too large for --least-cost: {receivers:,} receivers × {size:,} {parts} is over the "
            f"limit of {MAX_SIZE:,}; name fewer receivers, or leave the option out"
        )


def cheapest(multicast: Multicast, plan: Plan, *, flows: bool) -> Plan:
    """The plan with its rate and its bound, routed at least cost. `RunError` if HiGHS fails."""
    network = multicast.network
    arcs = ArcTable.of(network)
    forward, backward = (np.asarray(side)[arcs.link] for side in network.arc_costs())
    costs = np.where(arcs.tail == np.asarray(network.u)[arcs.link], forward, backward)
    ends: list[tuple[Hashable, Hashable]] = [
        (network.names[tail], network.names[head])
        for tail, head in zip(arcs.tail.tolist(), arcs.head.tolist(), strict=True)
    ]
    numbers = {pair: arc for arc, pair in enumerate(ends)}
    order = [numbers[arc.tail, arc.head] for arc in plan.arcs]
    least = math.fsum(costs[order] * [arc.flow for arc in plan.arcs])
    plan = replace(plan, cost=least, ordinary_cost=least, flows=plan.flows if flows else None)

    # Each receiver takes in the whole rate, at no less than the cost of its cheapest arc.
    entering = np.full(arcs.nodes, np.inf)
    np.minimum.at(entering, arcs.head, costs)
    floor = plan.rate and plan.rate * math.fsum(entering[list(multicast.receivers)])
    best, unit = None, math.inf
    while floor * (1 + _AT_FLOOR) < least < _RESOLVED * unit:
        unit = least
        lengths = np.minimum(costs * (plan.rate / unit), _DEAREST)
        shares, amounts = _route(multicast, arcs, lengths, plan.rate)
        if (cost := math.fsum(costs * amounts.max(axis=0))) < least * (1 - _SLACK):
            best, least = (shares, amounts), cost
    if best is None:
        return plan

    shares, amounts = best
    columns = (order, shares[order].tolist(), amounts.max(axis=0)[order].tolist())
    routed = tuple(Arc(*ends[arc], *rest) for arc, *rest in zip(*columns, strict=True))
    named = {
        receiver: {ends[arc]: float(flow[arc]) for arc in np.flatnonzero(flow).tolist()}
        for receiver, flow in zip(plan.receivers, amounts, strict=True)
    }
    return replace(plan, cost=least, arcs=routed, flows=named if flows else None)


def _route(
    multicast: Multicast, arcs: ArcTable, lengths: Floats, rate: float
) -> tuple[Floats, Floats]:
    """The arcs' shares, and each receiver's flow on them."""
    try:
        amounts = _solve(multicast, arcs, lengths, rate)
    except RunError:  # the highest rate leaves no room, and may have been rounded up
        amounts = _solve(multicast, arcs, lengths, rate * (1 - _SLACK))
    loads = amounts.max(axis=0)
    beyond = np.maximum(loads - arcs.fixed, 0)
    shares = arcs.shares(beyond[arcs.there], beyond[arcs.back], loads[arcs.limit < np.inf])
    reached, amounts = common_flows(multicast, arcs, np.minimum(amounts, shares))
    if reached < rate * (1 - 3 * _SLACK):
        raise RunError(f"HiGHS's cheapest plan reaches {reached:.12g}, not {rate:.12g}")
    return shares, amounts


def _solve(multicast: Multicast, arcs: ArcTable, lengths: Floats, rate: float) -> Floats:
    unit = 2.0 ** math.floor(math.log2(rate / _RATE))  # a power of two divides without rounding
    scaled = replace(
        arcs,
        fixed=arcs.fixed / unit,
        shared=arcs.shared / unit,
        upload=arcs.upload / unit,
        download=arcs.download / unit,
    )
    lp = cheapest_within(multicast, scaled, lengths, rate / unit)
    amounts = optimize(lp.program).values[lp.f] * unit
    return common_flows(multicast, arcs, np.where(amounts > _DUST * rate, amounts, 0.0))[1]
