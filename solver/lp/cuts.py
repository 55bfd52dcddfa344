"""From the dual LP's potentials to weighted cuts."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from braidcast.network.model import Multicast
from braidcast.solver.lp.arcs import ArcTable
from braidcast.solver.lp.program import Floats

_ROUND_OFF = 1e-12  # the weights add up to 1


def level_cuts(
    multicast: Multicast, arcs: ArcTable, potentials: Floats, unpriced: NDArray[np.bool_]
) -> list[tuple[float, Sequence[int]]]:
    """Each level set of p_i between the source and T_i, weighted by the step below it.

    By (7) and (8) the weights add up to at least 1, and by (6) those of the sets that an arc
    enters add up to at most Σ_i y_i. So the cuts' bound is no worse than the dual's objective.

    The `unpriced` arcs have y = 0 in exact arithmetic, and a cut that one of them enters is
    dropped: however slight its weight, a huge capacity would multiply it into the bound.
    """
    tails, heads = arcs.tail[unpriced], arcs.head[unpriced]
    weights: defaultdict[tuple[int, ...], float] = defaultdict(float)
    for receiver, p in zip(multicast.receivers, potentials, strict=True):
        levels = np.unique(p[(p[multicast.source] <= p) & (p <= p[receiver])])
        for below, level in pairwise(levels.tolist()):
            inside = p >= level
            if level - below > _ROUND_OFF and not np.any(inside[heads] & ~inside[tails]):
                weights[tuple(np.flatnonzero(inside).tolist())] += level - below
    return [(weight, nodes) for nodes, weight in weights.items()]
