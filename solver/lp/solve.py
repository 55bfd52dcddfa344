"""The maximum rate by the primal LP, with the same proof as every other method gives."""

import math
import time
from dataclasses import replace

import highspy
import numpy as np

from braidcast.network.errors import RunError
from braidcast.network.model import Multicast
from braidcast.network.solution import Solution, cut_off
from braidcast.solver.lp.arcs import ArcTable
from braidcast.solver.lp.cuts import level_cuts
from braidcast.solver.lp.flows import common_flows
from braidcast.solver.lp.formulation import check_size, primal
from braidcast.solver.lp.highs import load, optimize
from braidcast.solver.lp.program import Floats


def primal_model(multicast: Multicast) -> highspy.Highs:
    """The paper's primal LP in the network's own units, silent and ready to `run()`."""
    return load(primal(multicast, ArcTable.of(multicast.network)).program)


def solve_lp(multicast: Multicast, *, flows: bool = True) -> Solution:
    """Raises `InputError` if the LP is too large, and `RunError` if HiGHS fails."""
    started = time.perf_counter()
    solution = cut_off(multicast, flows=flows) or _solve(multicast, flows)
    solution.stats = {"method": "lp", "seconds": time.perf_counter() - started}
    return solution


def _solve(multicast: Multicast, keep_flows: bool) -> Solution:
    arcs = ArcTable.of(multicast.network)
    check_size(multicast, arcs)

    # HiGHS's tolerances are absolute, so the optimum must be near 1 and no capacity far above it.
    low, high = _bracket(multicast, arcs)
    unit = 2.0 ** math.floor(math.log2(low))  # a power of two divides without rounding
    # A link needs at most the rate each way. With twice that it has room to spare, so no price.
    ample = 4 * high
    fixed, shared = np.minimum(arcs.fixed, ample), np.minimum(arcs.shared, ample)
    # Likewise a limit that has more than that for each of its arcs.
    caps = [ample * np.bincount(end, minlength=arcs.nodes) for _, _, end in arcs.sides()]
    upload, download = (
        np.where(limit < np.inf, np.minimum(limit, cap), np.inf) / unit
        for (_, limit, _), cap in zip(arcs.sides(), caps, strict=True)
    )
    scaled = replace(
        arcs, fixed=fixed / unit, shared=shared / unit, upload=upload, download=download
    )
    lp = primal(multicast, scaled)
    optimum = optimize(lp.program)

    unpriced = np.maximum(fixed, shared) == ample
    for (_, limit, end), cap in zip(arcs.sides(), caps, strict=True):
        unpriced &= (limit >= cap)[end]
    cuts = level_cuts(multicast, arcs, optimum.duals[lp.conservation], unpriced)
    if not cuts:
        raise RunError("HiGHS found an optimum, but its dual solution proves no bound")

    there, back = optimum.values[lp.c] * unit
    room = arcs.shares(there, back, optimum.values[lp.s] * unit)
    rate, flows = common_flows(multicast, arcs, np.minimum(optimum.values[lp.f] * unit, room))
    backward = arcs.tail != np.asarray(multicast.network.u)[arcs.link]
    loads, arc_shares = np.zeros((2, 2, len(multicast.network.u)))
    loads[backward.astype(np.intp), arcs.link] = flows.max(axis=0)
    arc_shares[backward.astype(np.intp), arcs.link] = room
    solution = Solution(rate, (), loads[0].tolist(), loads[1].tolist(), None, cuts)
    solution.arc_shares = arc_shares[0].tolist(), arc_shares[1].tolist()
    solution.upload_prices, solution.download_prices = (
        {
            node: price
            for node, price in zip(nodes.tolist(), optimum.duals[rows].tolist(), strict=True)
            if limit[node] < cap[node]
        }
        for (nodes, rows), (_, limit, _), cap in zip(lp.limits, arcs.sides(), caps, strict=True)
    )
    if keep_flows:
        signed = zip(multicast.receivers, np.where(backward, -flows, flows), strict=True)
        solution.flows = {receiver: _by_link(arcs, flow) for receiver, flow in signed}
    return solution


def _by_link(arcs: ArcTable, flow: Floats) -> list[tuple[int, float]]:
    used = np.flatnonzero(flow)
    return list(zip(arcs.link[used].tolist(), flow[used].tolist(), strict=True))


def _bracket(multicast: Multicast, arcs: ArcTable) -> tuple[float, float]:
    """Bounds on the optimum whose ratio is at most the number of arcs, times a degree with limits.

    The widest paths form a tree, which carries the narrowest receiver's width to all of them, or
    that divided among the arcs of an upload.
    The nodes that no wider path reaches are a cut, which only arcs up to that width enter.
    """
    most = np.minimum(arcs.fixed + arcs.shared, arcs.limit)
    widths = -arcs.path_lengths(multicast.source, -most, max, -math.inf)
    width = widths[list(multicast.receivers)].min()
    inside = widths <= width
    branches = np.bincount(arcs.tail[arcs.upload[arcs.tail] < np.inf]).max(initial=1)
    return float(width / branches), float(most[inside[arcs.head] & ~inside[arcs.tail]].sum())
