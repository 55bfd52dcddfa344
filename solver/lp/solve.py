"""The maximum rate by the primal LP, with the same proof as every other method gives."""

import math
import time
from dataclasses import replace

import highspy
import numpy as np

from braidcast.network.errors import RunError
from braidcast.network.model import Multicast
from braidcast.network.solution import Solution, cut_off
from braidcast.solver.lp.arcs import Arcs
from braidcast.solver.lp.cuts import level_cuts
from braidcast.solver.lp.flows import common_flows
from braidcast.solver.lp.formulation import check_size, primal
from braidcast.solver.lp.highs import load, optimize
from braidcast.solver.lp.program import Floats


def primal_model(multicast: Multicast) -> highspy.Highs:
    """The paper's primal LP in the network's own units, silent and ready to `run()`."""
    return load(primal(multicast, Arcs.of(multicast.network)).program)


def solve_lp(multicast: Multicast, *, flows: bool = True) -> Solution:
    """Raises `InputError` if the LP is too large, and `RunError` if HiGHS fails."""
    started = time.perf_counter()
    solution = cut_off(multicast, flows=flows) or _solve(multicast, flows)
    solution.stats = {"method": "lp", "seconds": time.perf_counter() - started}
    return solution


def _solve(multicast: Multicast, keep_flows: bool) -> Solution:
    arcs = Arcs.of(multicast.network)
    check_size(multicast, arcs)

    # HiGHS's tolerances are absolute, so the optimum must be near 1 and no capacity far above it.
    low, high = _bracket(multicast, arcs)
    unit = 2.0 ** math.floor(math.log2(low))  # a power of two divides without rounding
    # A link needs at most the rate each way. With twice that it has room to spare, so no price.
    ample = 4 * high
    fixed, shared = np.minimum(arcs.fixed, ample), np.minimum(arcs.shared, ample)
    lp = primal(multicast, replace(arcs, fixed=fixed / unit, shared=shared / unit))
    optimum = optimize(lp.program)

    unpriced = np.maximum(fixed, shared) == ample
    cuts = level_cuts(multicast, arcs, optimum.duals[lp.conservation], unpriced)
    if not cuts:
        raise RunError("HiGHS found an optimum, but its dual solution proves no bound")

    # What (4) leaves unused goes half each way.
    there, back = optimum.values[lp.c] * unit
    capacity = arcs.shared[arcs.there]
    share = np.clip((capacity + there - back) / 2, 0, capacity)
    shares = np.zeros(len(multicast.network.u))
    shares[arcs.link[arcs.there]] = share
    room = arcs.fixed.copy()
    room[arcs.there] += share
    room[arcs.back] += capacity - share

    rate, flows = common_flows(multicast, arcs, np.minimum(optimum.values[lp.f] * unit, room))
    backward = arcs.tail != np.asarray(multicast.network.u)[arcs.link]
    loads = np.zeros((2, len(shares)))
    loads[backward.astype(np.intp), arcs.link] = flows.max(axis=0)
    solution = Solution(rate, shares.tolist(), loads[0].tolist(), loads[1].tolist(), None, cuts)
    if keep_flows:
        signed = zip(multicast.receivers, np.where(backward, -flows, flows), strict=True)
        solution.flows = {receiver: _by_link(arcs, flow) for receiver, flow in signed}
    return solution


def _by_link(arcs: Arcs, flow: Floats) -> list[tuple[int, float]]:
    used = np.flatnonzero(flow)
    return list(zip(arcs.link[used].tolist(), flow[used].tolist(), strict=True))


def _bracket(multicast: Multicast, arcs: Arcs) -> tuple[float, float]:
    """Bounds on the optimum whose ratio is at most the number of arcs.

    The widest paths form a tree, which carries the narrowest receiver's width to all of them.
    The nodes that no wider path reaches are a cut, which only arcs up to that width enter.
    """
    most = arcs.fixed + arcs.shared
    widths = -arcs.path_lengths(multicast.source, -most, max, -math.inf)
    width = widths[list(multicast.receivers)].min()
    inside = widths <= width
    return float(width), float(most[inside[arcs.head] & ~inside[arcs.tail]].sum())
