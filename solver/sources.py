"""Several sources, each with data of its own at one rate χ, which is to be highest.

A *hub* with an arc of χ to each of the k sources turns that into one multicast of k·χ. If that
falls short, its cuts bound χ, and the bound is tried next. This is Newton's method on a concave,
piecewise linear function, so it ends after a few solves.
"""

import math
import time
from array import array
from collections.abc import Callable, Sequence
from dataclasses import replace

from braidcast.network.errors import RunError
from braidcast.network.flows import map_flows
from braidcast.network.model import UNLIMITED, Multicast, Network
from braidcast.network.solution import Solution, bound_of, shares_of
from braidcast.protocol.planning.settings import Settings
from braidcast.solver.solve import solve_by_rounds

MAX_SOLVES = 30
FINEST_GAP = 1e-11  # of one solve, whose error each source may have to bear alone
ABOVE = 1.001  # times a bound: the first trial must fail, so that its cuts prove something
RATE_BITS = 34  # of the rate that is routed, so that the solver's integers hold it exactly

Solve = Callable[[Multicast, float], Solution]  # to this gap, without flows


def solve_sources(
    multicast: Multicast,
    gap: float,
    solve: Solve,
    *,
    flows: bool,
    after_solve: Callable[[int, float, float], bool],
) -> Solution:
    started, k = time.perf_counter(), len(multicast.sources)
    if nothing := _cut_off(multicast, flows):
        return nothing
    lower, upper, trial = -math.inf, math.inf, ABOVE * _simple_bound(multicast)
    history: list[tuple[float, float]] = []
    counts = {"rounds": 0, "sweeps": 0}
    while len(history) < MAX_SOLVES:
        found = solve(_with_hub(multicast, trial), max(gap / (4 * k), FINEST_GAP))
        counts = {name: count + found.stats.get(name, 0) for name, count in counts.items()}
        shares, excess = _shares(multicast, found)
        if (reached := trial - (k * trial - found.rate) - excess) > lower:
            lower, best_shares = reached, shares
        before, cuts = upper, _without_hub(multicast, found)
        if cuts.cuts and (bound := bound_of(multicast, cuts)) < upper:
            upper, proof = bound, cuts
        if upper == math.inf:
            raise RunError("the solver stopped before it had a bound; raise --max-rounds")
        history.append((max(lower, 0.0), upper))
        is_stuck = upper == before and trial < upper
        if after_solve(len(history), *history[-1]) or upper - lower <= gap * upper / 2 or is_stuck:
            break
        # Once the bound stands still, a rate just below it has room to spare on every cut.
        trial = upper if upper < before * (1 - gap / 4) else upper * (1 - gap / 4)
    routed = _route(multicast, best_shares, min(lower, upper), flows)
    stats = (
        found.stats | counts | {"solves": len(history), "seconds": time.perf_counter() - started}
    )
    return replace(
        routed,
        arc_shares=best_shares,
        cuts=proof.cuts,
        upload_prices=proof.upload_prices,
        download_prices=proof.download_prices,
        history=history,
        stats=stats,
    )


def _with_hub(multicast: Multicast, rate: float) -> Multicast:
    """A source's own data is not downloaded, so its limit grows by as much."""
    network, sources = multicast.network, multicast.sources
    hub, k = len(network.names), len(sources)
    grown = Network(
        [*network.names, ""],
        network.u + array("i", [hub] * k),
        network.v + array("i", sources),
        network.forward + array("d", [rate] * k),
        network.backward + array("d", [0.0] * k),
        network.shared + array("d", [0.0] * k),
        uploads=network.uploads,
        downloads=network.downloads
        | {node: network.downloads[node] + rate for node in sources if node in network.downloads},
    )
    return Multicast(grown, hub, multicast.receivers)


def _without_hub(multicast: Multicast, found: Solution) -> Solution:
    """A cut that holds every source says only that the hub's arcs are full."""
    sources = set(multicast.sources)
    return replace(found, cuts=[cut for cut in found.cuts if not sources.issubset(cut[1])])


def _shares(multicast: Multicast, found: Solution) -> tuple[tuple[list[float], list[float]], float]:
    """Of the network's own arcs, and what was taken off them to fit the sources' downloads."""
    network, excess = multicast.network, 0.0
    there, back = shares_of(network, found)
    for node in network.downloads.keys() & set(multicast.sources):
        entering = [(there if network.v[e] == node else back, e) for e in network.incident[node]]
        used, limit = math.fsum(side[e] for side, e in entering), network.downloads[node]
        if used > limit:
            excess += used - limit
            for side, link in entering:
                side[link] *= limit / used
    return (there, back), excess


def _route(
    multicast: Multicast, shares: tuple[Sequence[float], Sequence[float]], rate: float, flows: bool
) -> Solution:
    """Within fixed shares, and with every source sending exactly the same."""
    network, k, links = multicast.network, len(multicast.sources), len(multicast.network.u)
    there, back, idle = array("d", shares[0]), array("d", shares[1]), array("d", [0.0]) * links
    fixed = Network(network.names, network.u, network.v, there, back, idle)
    for _ in range(MAX_SOLVES):
        if rate <= 0:
            break
        mantissa, exponent = math.frexp(rate)
        rate = math.ldexp(math.floor(math.ldexp(mantissa, RATE_BITS)), exponent - RATE_BITS)
        question = _with_hub(replace(multicast, network=fixed), rate)
        found = solve_by_rounds(question, Settings(max_rounds=1), flows=flows)
        if found.rate == k * rate:
            own = found.flows and map_flows(
                found.flows, lambda flow: [(link, amount) for link, amount in flow if link < links]
            )
            loads = found.forward_loads[:links], found.backward_loads[:links]
            return Solution(rate, (), *loads, own, [])
        rate -= 2 * (k * rate - found.rate)
    return _idle(multicast, flows)


def _idle(multicast: Multicast, flows: bool) -> Solution:
    idle = [0.0] * len(multicast.network.u)
    receivers, shares = multicast.receivers, (idle, idle)
    return Solution(
        0.0, (), idle, idle, dict.fromkeys(receivers, ()) if flows else None, [], arc_shares=shares
    )


def _cut_off(multicast: Multicast, flows: bool) -> Solution | None:
    """The answer 0 with its proof, if some source cannot reach some receiver."""
    network, receivers = multicast.network, set(multicast.receivers)
    cuts: list[tuple[float, Sequence[int]]] = []
    lost: set[int] = set()
    served: set[int] = set()  # sources that reach all
    for source in multicast.sources:
        reached = network.reachable(source, until=served)
        if served.isdisjoint(reached) and not receivers <= reached:
            lost |= receivers - reached
            cuts = cuts or [(1.0, [n for n in range(len(network.names)) if n not in reached])]
        else:
            served.add(source)
    unreachable = [receiver for receiver in multicast.receivers if receiver in lost]
    return replace(_idle(multicast, flows), cuts=cuts, unreachable=unreachable) if lost else None


def _simple_bound(multicast: Multicast) -> float:
    """From what each source can send, and each receiver take."""
    network, sources = multicast.network, set(multicast.sources)
    sends, takes = [0.0] * len(network.names), [0.0] * len(network.names)
    for u, v, forward, backward, shared in network.links():
        for tail, head, fixed in ((u, v, forward), (v, u, backward)):
            most = min(fixed + shared, network.arc_limit(tail, head))
            sends[tail] += most
            takes[head] += most
    receivers = set(multicast.receivers)
    return min(
        UNLIMITED,
        *(min(sends[s], network.uploads.get(s, math.inf)) for s in sources if receivers != {s}),
        *(
            min(takes[t], network.downloads.get(t, math.inf)) / (len(sources) - (t in sources))
            for t in receivers
        ),
    )
