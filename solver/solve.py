"""`braidcast solve`: presolve, rounds and routing, in one process."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from braidcast.network.errors import RunError
from braidcast.network.model import Multicast
from braidcast.network.solution import Solution, cut_off
from braidcast.protocol.planning.settings import Settings
from braidcast.solver import presolve, routing
from braidcast.solver.compiled import CORES, Flags, Floats, Indices, expect_links, in_parallel
from braidcast.solver.graph import Links, arcs_of, by_link, terminal_bound
from braidcast.solver.limits import NodeLimits
from braidcast.solver.rounds import Rounds

# Receivers times links. Below this, handing work to a second thread costs more than it saves.
THREADS_PAY_FROM = 50_000


def solve_by_rounds(
    multicast: Multicast,
    settings: Settings,
    *,
    flows: bool = True,
    reduce: bool = True,
    after_round: Callable[[int, float, float], bool] = lambda *_: False,
) -> Solution:
    """`after_round` gets each round's number and bounds, and returns whether to stop there."""
    started = time.perf_counter()
    original = Links.of(multicast.network)
    expect_links(len(original.u))
    node_limits = NodeLimits.of(multicast.network, original)
    limited = node_limits.limited(original)
    terminals = np.array([multicast.source, *multicast.receivers], np.int32)
    reduction = presolve.presolve(original, arcs_of(original), terminals, limited, reduce)
    links, arcs = reduction.links, arcs_of(reduction.links)
    source, receivers = int(reduction.number[multicast.source]), reduction.number[terminals[1:]]
    node_limits = node_limits.at(reduction.number >= 0)
    bound = terminal_bound(links, arcs, *node_limits, source, receivers)
    if not bound and (nothing := cut_off(multicast, flows=flows)):
        return nothing

    settings = settings.for_capacities(multicast.network.shared)
    rounds = Rounds(links, arcs, node_limits, source, receivers, settings)
    pacer = rounds.run(bound, after_round)

    def route(some: Indices) -> routing.Routes:
        return routing.route(arcs, rounds.best_capacity, source, some, pacer.lower, flows)

    threads = CORES if flows and len(receivers) * len(links.u) >= THREADS_PAY_FROM else 1
    routes = in_parallel(route, np.array_split(receivers, min(threads, len(receivers), 8)))
    if min(part.smallest for part in routes) < pacer.lower:
        raise RunError("the best round's rate could not be routed again")

    quantum = rounds.scale.quantum
    there, back = by_link(arcs, np.maximum.reduce([part.loads for part in routes]) * quantum)
    clipped = rounds.capacities.shared == rounds.scale.limit
    shares = np.where(clipped, links.shared / 2, rounds.best_shares * quantum)
    shares, there, back = presolve.expand_links(reduction, original, shares, there, back)
    each_flow = (
        [flow for part in routes for flow in _flows(reduction, part, quantum)] if flows else []
    )
    cuts: list[tuple[float, Sequence[int]]] = [
        (weight, presolve.expand_cut(reduction, rounds.store.inside(cut, links.nodes)).data)
        for cut, weight in pacer.proof.items()
        if weight > 0
    ]
    solution = Solution(
        pacer.lower * quantum,
        shares.data,  # a memory view's items are Python's own numbers
        there.data,
        back.data,
        flows=dict(zip(multicast.receivers, each_flow, strict=True)) if flows else None,
        cuts=cuts,
        balanced_rate=rounds.balanced_rate,
        history=rounds.history,
        stats={
            "rounds": len(rounds.history),
            "sweeps": rounds.sweeps,
            "seconds": time.perf_counter() - started,
            "rule": settings.rule,
            "method": "subgradient",
        },
    )
    if limited.any():
        solution.arc_shares = _arc_shares(original, limited, shares, reduction, rounds)
        nodes = np.flatnonzero(reduction.number >= 0).tolist()
        for owner, price in rounds.prices(pacer).items():
            side = solution.upload_prices if owner >= 0 else solution.download_prices
            side[nodes[max(owner, ~owner)]] = price
    return solution


def _arc_shares(
    links: Links, limited: Flags, shares: Floats, reduction: presolve.Reduction, rounds: Rounds
) -> tuple[Sequence[float], Sequence[float]]:
    """A limited link's shares pass through presolve as loads do, and are 0 if it was pruned."""
    own = by_link(rounds.arcs, rounds.best_capacity.astype(np.float64) * rounds.scale.quantum)
    _, there, back = presolve.expand_links(reduction, links, reduction.links.shared, *own)
    there = np.where(limited, there, links.forward + shares)
    back = np.where(limited, back, links.backward + (links.shared - shares))
    return there.data, back.data


def _flows(
    reduction: presolve.Reduction, routes: routing.Routes, quantum: float
) -> Iterator[Iterable[tuple[int, float]]]:
    ends, links, amounts = presolve.expand_flows(
        reduction, routes.ends, routes.links, routes.amounts, quantum
    )
    link_view, amount_view, start = links.data, amounts.data, 0
    for end in ends.tolist():
        yield zip(link_view[start:end], amount_view[start:end], strict=True)
        start = end
