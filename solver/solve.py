"""`braidcast solve`: presolve, rounds and routing, in one process."""

import time

import numpy as np

from braidcast.network.model import Multicast
from braidcast.network.solution import Solution, cut_off
from braidcast.protocol.planning.quantum import Scale
from braidcast.protocol.planning.settings import Settings
from braidcast.solver import presolve
from braidcast.solver.compiled import expect_links
from braidcast.solver.expansion import Expansion
from braidcast.solver.flows import Router
from braidcast.solver.graph import Links, arcs_of, terminal_bounds
from braidcast.solver.initial import Initial, shares_by_link
from braidcast.solver.limits import NodeLimits
from braidcast.solver.rounds import AfterRound, Rounds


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
    router, quantum = Router(rounds, reduction, refinement.lower), rounds.scale.quantum
    loads, each_flow = (
        router.loads_and_flows(multicast.receivers) if flows else (router.loads(), None)
    )
    shares, there, back = expansion.links(rounds.best, loads)
    solution = Solution(
        refinement.lower * quantum,
        shares.data,  # a memory view's items are Python's own numbers
        there.data,
        back.data,
        flows=each_flow,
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
