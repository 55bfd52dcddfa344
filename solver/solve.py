"""`braidcast solve`: presolve, rounds and routing, in one process."""

import time
from collections.abc import Iterable, Iterator

import numpy as np

from braidcast.network.errors import RunError
from braidcast.network.model import Multicast
from braidcast.network.solution import Solution, cut_off
from braidcast.protocol.planning.quantum import Scale
from braidcast.protocol.planning.settings import Settings
from braidcast.solver import presolve, routing
from braidcast.solver.compiled import CORES, Indices, expect_links, in_parallel
from braidcast.solver.expansion import Expansion
from braidcast.solver.graph import Links, arcs_of, terminal_bounds
from braidcast.solver.initial import Initial, shares_by_link
from braidcast.solver.limits import NodeLimits
from braidcast.solver.rounds import AfterRound, Rounds

# Receivers times links. Below this, handing work to a second thread costs more than it saves.
THREADS_PAY_FROM = 50_000


def solve_by_rounds(
    multicast: Multicast,
    settings: Settings,
    *,
    flows: bool = True,
    reduce: bool = True,
    trace: bool = False,
    initial: Initial | None = None,
    after_round: AfterRound = lambda *_: False,
) -> Solution:
    """`after_round` gets each round's number and bounds, and returns whether to stop there."""
    started = time.perf_counter()
    original = Links.of(multicast.network)
    expect_links(len(original.u))
    node_limits = NodeLimits.of(multicast.network, original)
    limited = node_limits.limited(original)
    first_shares = shares_by_link(multicast.network, initial, limited) if initial else {}
    # A chain that is made one link steps as one, which the paper's rule and a user's shares do not.
    reduce = reduce and settings.rule != "paper" and not first_shares
    terminals = np.array([multicast.source, *multicast.receivers], np.int32)
    reduction = presolve.presolve(original, arcs_of(original), terminals, limited, reduce)
    links, arcs = reduction.links, arcs_of(reduction.links)
    source, receivers = int(reduction.number[multicast.source]), reduction.number[terminals[1:]]
    node_limits = node_limits.at(reduction.number >= 0)
    least, most = terminal_bounds(links, arcs, *node_limits, source, receivers)
    if not least and (nothing := cut_off(multicast, flows=flows)):
        nothing.trace = [] if trace else None
        return nothing

    settings = settings.for_capacities(multicast.network.shared)
    rounds = Rounds(links, arcs, node_limits, source, receivers, settings)
    expansion = Expansion(original, limited, reduction, rounds)

    def end_round(number: int, lower: float, upper: float) -> bool:
        if trace:
            expansion.trace_round()
        return after_round(number, lower, upper)

    scale = Scale.for_flows(least, most, settings.rule)
    refinement = rounds.run(
        scale, presolve.renumber_shares(reduction, original, first_shares), end_round
    )

    def route(some: Indices) -> routing.Routes:
        return routing.route(arcs, rounds.best.capacity, source, some, refinement.lower, flows)

    threads = CORES if flows and len(receivers) * len(links.u) >= THREADS_PAY_FROM else 1
    routes = in_parallel(route, np.array_split(receivers, min(threads, len(receivers), 8)))
    if min(part.smallest for part in routes) < refinement.lower:
        raise RunError("the best round's rate could not be routed again")

    quantum = rounds.scale.quantum
    shares, there, back = expansion.links(rounds.best, np.maximum.reduce([x.loads for x in routes]))
    each_flow = (
        [flow for part in routes for flow in _flows(reduction, part, quantum)] if flows else []
    )
    solution = Solution(
        refinement.lower * quantum,
        shares.data,  # a memory view's items are Python's own numbers
        there.data,
        back.data,
        flows=dict(zip(multicast.receivers, each_flow, strict=True)) if flows else None,
        cuts=[
            (weight, expansion.cut(cut)) for cut, weight in refinement.proof.items() if weight > 0
        ],
        balanced_rate=rounds.balanced_rate,
        history=rounds.history,
        trace=expansion.trace if trace else None,
        stats={
            "rounds": len(rounds.history),
            "sweeps": rounds.sweeps,
            "seconds": time.perf_counter() - started,
            "rule": settings.rule,
            "method": "subgradient",
        },
    )
    if limited.any():
        solution.arc_shares = expansion.arc_shares(rounds.best)
        nodes = np.flatnonzero(reduction.number >= 0).tolist()
        for owner, price in rounds.prices(refinement).items():
            side = solution.upload_prices if owner >= 0 else solution.download_prices
            side[nodes[max(owner, ~owner)]] = price
    return solution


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
