"""From an answer in node and link numbers to the plan that users see.

Every way of computing ends here, so the upper bound in a plan is always worked out from its cuts
and the user's own capacities, never taken on trust from the algorithm.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from braidcast.network.flows import map_flows
from braidcast.network.model import Multicast, Network
from braidcast.network.plan import Arc, Cut, Distance, Limit, Plan, Round
from braidcast.network.prices import Prices, WeightedCuts


class NumberedRound(NamedTuple):
    """A `Round`, in node and link numbers."""

    flows: Sequence[float]  # in the order of the receivers
    cuts: list[Sequence[int]]
    step: float | None
    arc_shares: tuple[Sequence[float], Sequence[float]]  # as in `Solution`


@dataclass
class Solution:
    rate: float
    shares: Sequence[float]  # per link: the part of its shared capacity that goes u→v
    forward_loads: Sequence[float]
    backward_loads: Sequence[float]
    # By receiver, pairs of a link and its flow, which is negative for v→u.
    flows: Mapping[int, Iterable[tuple[int, float]]] | None
    cuts: list[tuple[float, Sequence[int]]]  # (weight, nodes); the weights need not sum to 1
    unreachable: Sequence[int] = ()
    balanced_rate: float | None = None
    history: Sequence[tuple[float, float]] = ()
    stats: dict[str, Any] = field(default_factory=dict)
    # By link, the whole share of u→v and of v→u, in place of `shares`. Limits need these,
    arc_shares: tuple[Sequence[float], Sequence[float]] | None = None
    # and by node, the prices, on the scale of the cuts' weights. `make_plan` repairs them.
    upload_prices: dict[int, float] = field(default_factory=dict)
    download_prices: dict[int, float] = field(default_factory=dict)
    trace: list[NumberedRound] | None = None


def make_plan(multicast: Multicast, solution: Solution, gap: float) -> Plan:
    network, names = multicast.network, multicast.network.names
    cuts, distances, limits = _proof(multicast, solution)
    bound = _bound(distances, limits)
    if bound < solution.rate <= bound * (1 + 1e-12):  # the last bits of a float sum
        bound = solution.rate
    flows = None
    if solution.flows is not None:
        flows = map_flows(solution.flows, partial(_named_flow, network), names.__getitem__)
    counts = {"rounds": 0, "sweeps": 0, "messages": 0, "bytes": 0, "seconds": 0.0}
    return Plan(
        source=names[multicast.source],
        sources=tuple(names[source] for source in multicast.sources),
        receivers=tuple(names[receiver] for receiver in multicast.receivers),
        unreachable=tuple(names[receiver] for receiver in solution.unreachable),
        rate=solution.rate,
        upper_bound=bound,
        converged=bound - solution.rate <= gap * bound,
        arcs=tuple(_arcs(network, solution)),
        flows=flows,
        cuts=tuple(Cut(weight, tuple(names[node] for node in nodes)) for weight, nodes in cuts),
        distances=distances,
        unit=network.unit,
        balanced_rate=solution.balanced_rate,
        history=tuple(solution.history),
        stats={**counts, "gap": gap, **solution.stats},
        limits=limits,
        trace=None if solution.trace is None else _named_trace(multicast, solution.trace),
    )


def bound_of(multicast: Multicast, solution: Solution) -> float:
    """What its cuts and prices prove."""
    return _bound(*_proof(multicast, solution)[1:])


def shares_of(network: Network, solution: Solution) -> tuple[list[float], list[float]]:
    """By link, the whole share of u→v and of v→u. The solution may have further links."""
    if both := solution.arc_shares:
        return list(both[0][: len(network.u)]), list(both[1][: len(network.u)])
    shares = solution.shares[: len(network.u)]
    columns = zip(network.backward, network.shared, shares, strict=True)
    return (
        [fixed + share for fixed, share in zip(network.forward, shares, strict=True)],
        [fixed + (shared - share) for fixed, shared, share in columns],
    )


def _proof(
    multicast: Multicast, solution: Solution
) -> tuple[WeightedCuts, tuple[Distance, ...], tuple[Limit, ...]]:
    """A cut must let in the data of every source outside it."""
    sources = set(multicast.sources)
    total = math.fsum(
        weight * (len(sources.difference(nodes)) if sources else 1)
        for weight, nodes in solution.cuts
    )
    cuts = [(weight / total, nodes) for weight, nodes in solution.cuts if weight > 0]
    uploads, downloads = (
        {node: price / total for node, price in given.items()}
        for given in (solution.upload_prices, solution.download_prices)
    )
    prices = Prices(multicast.network, cuts, uploads, downloads)
    prices.repair()
    return cuts, tuple(prices.distances()), tuple(prices.limits())


def _bound(distances: Iterable[Distance], limits: Iterable[Limit]) -> float:
    return math.fsum(
        [d.capacity * d.distance for d in distances]
        + [limit.capacity * limit.price for limit in limits]
    )


def cut_off(multicast: Multicast, *, flows: bool = True) -> Solution | None:
    """The answer 0 with its proof if the source cannot reach some receiver, else None."""
    network = multicast.network
    reached = network.reachable(multicast.source)
    unreachable = [receiver for receiver in multicast.receivers if receiver not in reached]
    if not unreachable:
        return None
    idle = [0.0] * len(network.u)
    return Solution(
        rate=0.0,
        shares=[shared / 2 for shared in network.shared],
        forward_loads=idle,
        backward_loads=idle,
        flows=dict.fromkeys(multicast.receivers, ()) if flows else None,
        cuts=[(1.0, [node for node in range(len(network.names)) if node not in reached])],
        unreachable=unreachable,
        balanced_rate=0.0,
        arc_shares=(idle, idle) if network.limited else None,
    )


def _arcs(network: Network, solution: Solution) -> Iterable[Arc]:
    names = network.names
    columns = (*shares_of(network, solution), solution.forward_loads, solution.backward_loads)
    for link, share, share_back, there, back in zip(network.links(), *columns, strict=True):
        if link.forward > 0 or link.shared > 0:
            yield Arc(names[link.u], names[link.v], share, there)
        if link.backward > 0 or link.shared > 0:
            yield Arc(names[link.v], names[link.u], share_back, back)


def _named_trace(multicast: Multicast, trace: list[NumberedRound]) -> tuple[Round, ...]:
    network, names = multicast.network, multicast.network.names
    receivers = [names[receiver] for receiver in multicast.receivers]
    arcs: dict[tuple[Hashable, Hashable], tuple[int, int]] = {}  # → its direction and link
    for number, link in enumerate(network.links()):
        if link.forward > 0 or link.shared > 0:
            arcs[names[link.u], names[link.v]] = 0, number
        if link.backward > 0 or link.shared > 0:
            arcs[names[link.v], names[link.u]] = 1, number
    return tuple(
        Round(
            rate=min(flows),
            flows=dict(zip(receivers, flows, strict=True)),
            cuts=tuple(tuple(names[node] for node in nodes) for nodes in cuts),
            step=step,
            shares={arc: shares[direction][link] for arc, (direction, link) in arcs.items()},
        )
        for flows, cuts, step, shares in trace
    )


def _named_flow(
    network: Network, flow: Iterable[tuple[int, float]]
) -> dict[tuple[Hashable, Hashable], float]:
    named: dict[tuple[Hashable, Hashable], float] = {}
    for link, amount in flow:
        u, v = network.names[network.u[link]], network.names[network.v[link]]
        if amount:
            named[(u, v) if amount > 0 else (v, u)] = abs(amount)
    return named
