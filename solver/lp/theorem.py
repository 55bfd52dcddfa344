"""Theorem 1: every distance function x bounds the rate by |G|_x / Min |f|_x."""

import math
import operator
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from braidcast.network.errors import InputError
from braidcast.network.model import Multicast, Network
from braidcast.network.spelling import quote
from braidcast.solver.lp.arcs import ArcTable
from braidcast.solver.lp.formulation import cheapest_multicast, check_size
from braidcast.solver.lp.highs import optimize
from braidcast.solver.lp.program import Floats, Indices

Key = TypeVar("Key", bound=tuple[int, int] | tuple[int, int, str])


def distance_ratio(
    multicast: Multicast,
    distances: Mapping[Key, float],
    prices: Mapping[tuple[int, str], float] | None = None,
) -> float:
    """The network's size over that of its smallest multicast of rate 1: never below the optimum.

    A pair of neighbours has up to three capacities, and each has its own distance, 0 unless given.
    The key `(u, v, "shared")` prices the shared one, in either order; `(u, v, "oneway")` the fixed
    one from u to v; and `(u, v)` both. Where several keys price one capacity, the largest counts.
    The price of a limit, under `(node, "upload")` or `(node, "download")`, lengthens all its arcs.

    The ratio is 0 if a receiver is unreachable, and else infinite if some multicast has size 0.
    """
    arcs = ArcTable.of(multicast.network)
    x = _read(multicast.network, arcs, distances)
    p = _read_prices(multicast.network, prices or {})
    largest = max(x.max(initial=0.0), p.max()) or 1.0
    x, p = x / largest, p / largest  # the ratio stays the same, and no sum can overflow
    x_fixed, x_shared = x
    size = float(arcs.fixed @ x_fixed + arcs.shared[arcs.there] @ x_shared[arcs.there])  # |G|_x
    size += float(np.stack((arcs.upload, arcs.download))[p > 0] @ p[p > 0])

    # A multicast takes the cheaper of an arc's two capacities, if it has both.
    lengths = np.where([arcs.fixed > 0, arcs.shared > 0], x, np.inf).min(axis=0)
    lengths = np.where(arcs.limit > 0, lengths + p[0, arcs.tail] + p[1, arcs.head], np.inf)
    paths = arcs.path_lengths(multicast.source, lengths, operator.add, 0.0)
    farthest = float(paths[list(multicast.receivers)].max())
    if farthest == math.inf:
        return 0.0
    if farthest == 0:
        return math.inf

    # HiGHS's tolerances are absolute. Measured in `farthest`, the smallest multicast has a size
    # from 1 to k, that of the shortest paths; an arc longer than that is never worth using.
    lengths = np.minimum(lengths, 2 * len(multicast.receivers) * farthest) / farthest
    check_size(multicast, arcs)
    program = cheapest_multicast(*_contracted(multicast, arcs, lengths)).program
    return size / farthest / optimize(program).objective


def _contracted(
    multicast: Multicast, arcs: ArcTable, lengths: Floats
) -> tuple[Multicast, ArcTable, Floats]:
    """The same question, with nodes that are joined at no cost taken as one.

    A proof prices only a few cuts, so little is left. Of the arcs, only their ends are kept.
    """
    group = _free_groups(arcs, lengths)
    by_length = np.argsort(lengths)
    ends = np.stack((group[arcs.tail], group[arcs.head]))[:, by_length]
    (tail, head), shortest = np.unique(ends, axis=1, return_index=True)
    between, source = tail != head, int(group[multicast.source])
    receivers = tuple(sorted(set(group[list(multicast.receivers)].tolist()) - {source}))
    return (
        Multicast(multicast.network, source, receivers),
        replace(arcs, tail=tail[between], head=head[between]),
        lengths[by_length][shortest][between],
    )


def _free_groups(arcs: ArcTable, lengths: Floats) -> Indices:
    """For each node, the lowest one to which links join it that have no length in either way."""
    free = set(zip(arcs.tail[lengths == 0].tolist(), arcs.head[lengths == 0].tolist(), strict=True))
    neighbours = defaultdict(list)
    for tail, head in free:
        if (head, tail) in free:
            neighbours[tail].append(head)
    group = np.arange(arcs.nodes, dtype=np.int32)
    for lowest in sorted(neighbours):
        reached = neighbours.pop(lowest, [])
        while reached:
            group[node := reached.pop()] = lowest
            reached += neighbours.pop(node, [])
    return group


def _read(network: Network, arcs: ArcTable, distances: Mapping[Key, float]) -> Floats:
    """Two rows: the distance of each arc's fixed capacity, and that of its shared capacity."""
    links = set(zip(network.u, network.v, strict=True))
    ends = zip(arcs.tail.tolist(), arcs.head.tolist(), strict=True)
    numbers = {pair: arc for arc, pair in enumerate(ends)}
    x = np.zeros((2, len(arcs)))
    for key, distance in distances.items():
        u, v, kind = key[0], key[1], key[2:]
        if (u, v) not in links and (v, u) not in links:
            raise InputError(f"there is no link {_between(network, u, v)}")
        if kind not in ((), ("shared",), ("oneway",)):
            raise InputError(
                f"the distance {_between(network, u, v)} is for the kind {quote(key[-1])}; "
                "use 'shared' or 'oneway'"
            )
        if not 0 <= distance < math.inf:
            raise InputError(
                f"the distance {_between(network, u, v)} is {distance:g}; "
                "it must be finite and not negative"
            )
        if (arc := numbers.get((u, v))) is None:
            continue  # no capacity to price
        if kind != ("shared",) and arcs.fixed[arc] > 0:
            x[0, arc] = max(x[0, arc], distance)
        if kind != ("oneway",) and arcs.shared[arc] > 0:
            x[1, arc] = x[1, numbers[v, u]] = max(x[1, arc], distance)
    return x


def _read_prices(network: Network, prices: Mapping[tuple[int, str], float]) -> Floats:
    """Two rows: the price of each node's upload, and that of its download."""
    p, limits = (
        np.zeros((2, len(network.names))),
        {"upload": network.uploads, "download": network.downloads},
    )
    for (node, side), price in prices.items():
        name = quote(network.names[node])
        if side not in limits:
            raise InputError(
                f"the price at {name} is for {quote(side)}; use 'upload' or 'download'"
            )
        if node not in limits[side]:
            raise InputError(f"{name} has no {side} to price")
        if not 0 <= price < math.inf:
            raise InputError(
                f"the {side} of {name} has the price {price:g}; it must be finite and not negative"
            )
        p[int(side == "download"), node] = price
    return p


def _between(network: Network, u: int, v: int) -> str:
    names = network.names
    first, second = (quote(names[n]) if 0 <= n < len(names) else f"node {n}" for n in (u, v))
    return f"between {first} and {second}"
