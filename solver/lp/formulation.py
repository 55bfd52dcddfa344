"""The primal LP (Section III-B), the dual LP (III-C) and the cheapest multicast.

On a network of shared links the first two are the paper's, variable for variable. Fixed capacity
F(uv) extends them: (2) becomes f_i(uv) ≤ F(uv) + c(uv), so the dual pays F(uv) for each y_i(uv).
Only links with shared capacity have c, x, (4) and (5).

Limits extend them too. An arc that an upload or a download counts has a share s(uv), which stands
between its flows and its link: f_i(uv) ≤ s(uv) ≤ F(uv) + c(uv). The limit bounds the sum of those.

Subscripts are node numbers, and a receiver's number stands for the paper's i.
"""

from typing import NamedTuple

import numpy as np

from braidcast.network.errors import InputError
from braidcast.network.model import Multicast
from braidcast.solver.lp.arcs import ArcTable
from braidcast.solver.lp.program import Floats, Indices, Program

# Receivers times arcs. Beyond this the model alone takes gigabytes.
MAX_FLOW_VARIABLES = 10_000_000


class Primal(NamedTuple):
    """The program, and where to look in its solution."""

    program: Program
    c: Indices  # [0 for u→v or 1 for v→u, shared link]
    f: Indices  # [receiver, arc]
    conservation: Indices  # [receiver, node]: constraints (3), whose duals are p
    counted: Indices  # the arcs that a limit counts
    s: Indices  # their shares
    limits: list[tuple[Indices, Indices]]  # for uploads and downloads: the nodes, and their rows


class Cheapest(NamedTuple):
    program: Program
    c: Indices  # by arc: what it carries
    f: Indices  # [receiver, arc]


class _Counted(NamedTuple):
    """Which arcs have a share of their own."""

    arcs: Indices
    narrow: Indices  # places in `arcs`: those whose link could bind before their limit does
    fixed: Floats  # by arc: F(uv) where (2) holds it, and else 0

    @classmethod
    def of(cls, arcs: ArcTable) -> "_Counted":
        limit = arcs.limit
        counted = np.flatnonzero(limit < np.inf).astype(np.int32)
        narrow = np.flatnonzero((arcs.fixed < limit)[counted]).astype(np.int32)
        return cls(counted, narrow, np.where(limit < np.inf, 0.0, arcs.fixed))


def check_size(multicast: Multicast, arcs: ArcTable) -> None:
    receivers = len(multicast.receivers)
    # Isolated nodes have no flow variables, but each has its constraints (3).
    size, parts = max((len(arcs), "arcs"), (arcs.nodes, "nodes"))
    if receivers * size > MAX_FLOW_VARIABLES:
        raise InputError(
            f"too large for a linear program: {receivers:,} receivers × {size:,} {parts} is over "
            f"the limit of {MAX_FLOW_VARIABLES:,}; solve it by the default method instead"
        )


def primal(multicast: Multicast, arcs: ArcTable) -> Primal:
    check_size(multicast, arcs)
    lp, i = Program(maximize=True), _receivers(multicast)
    both = np.stack((arcs.there, arcs.back))
    chi = lp.variables("chi", cost=1.0)
    c = lp.variables("c", arcs.tail[both], arcs.head[both])
    f = lp.variables("f", i, arcs.tail, arcs.head)
    f_back = lp.variables("fTS", i)  # on the virtual link from T_i to S

    rate = lp.constraints("rate", i, sense="<=")  # (1) χ ≤ f_i(T_i S)
    lp.add(rate, chi)
    lp.subtract(rate, f_back)

    # (2) f_i(uv) ≤ F(uv) + c(uv)
    counted, plain = _Counted.of(arcs), arcs.limit[both] == np.inf
    fit = lp.constraints("fit", i, arcs.tail, arcs.head, sense="<=", limit=counted.fixed)
    lp.add(fit, f)
    lp.subtract(fit[:, both[plain]], c[plain])

    conservation = _conserve(lp, multicast, arcs, f, f_back)  # (3)

    # (4) c(uv) + c(vu) ≤ C(uv)
    u, v = arcs.tail[arcs.there], arcs.head[arcs.there]
    lp.add(lp.constraints("split", u, v, sense="<=", limit=arcs.shared[arcs.there]), c)

    s = lp.variables("s", arcs.tail[counted.arcs], arcs.head[counted.arcs])
    lp.subtract(fit[:, counted.arcs], s)
    narrow = counted.arcs[counted.narrow]  # s(uv) ≤ F(uv) + c(uv)
    ends = arcs.tail[narrow], arcs.head[narrow]
    link = lp.constraints("link", *ends, sense="<=", limit=arcs.fixed[narrow])
    lp.add(link, s[counted.narrow])
    lp.subtract(*_pairs(narrow, link, both, c))
    limits = []
    for side, limit, end in arcs.sides():  # Σ_v s(uv) ≤ upload(u), and Σ_u s(uv) ≤ download(v)
        nodes = np.flatnonzero(limit < np.inf).astype(np.int32)
        rows = lp.constraints(side, nodes, sense="<=", limit=limit[nodes])
        lp.add(*_pairs(nodes, rows, end[counted.arcs], s))
        limits.append((nodes, rows))
    return Primal(lp, c, f, conservation, counted.arcs, s, limits)


def dual(multicast: Multicast, arcs: ArcTable) -> Program:
    check_size(multicast, arcs)
    lp, i = Program(maximize=False), _receivers(multicast)
    both = np.stack((arcs.there, arcs.back))
    u, v = arcs.tail[arcs.there], arcs.head[arcs.there]
    x = lp.variables("x", u, v, cost=arcs.shared[arcs.there])
    counted, plain = _Counted.of(arcs), arcs.limit[both] == np.inf
    y = lp.variables("y", i, arcs.tail, arcs.head, cost=counted.fixed)
    p = lp.variables("p", i, np.arange(arcs.nodes, dtype=np.int32), free=True)
    z = lp.variables("z", i)

    # (5) x(uv) ≥ Σ_i y_i(uv), in each direction
    price = lp.constraints("price", arcs.tail[both], arcs.head[both], sense=">=")
    lp.add(price, x)
    lp.subtract(price[plain], y[:, both[plain]])

    # (6) y_i(uv) + p_i(u) ≥ p_i(v). The paper prints p_i(u) and p_i(v) the other way round, which
    # with (7) cuts the paths from T_i to S: the same optimum only if no link is one-way.
    cut = lp.constraints("cut", i, arcs.tail, arcs.head, sense=">=")
    lp.add(cut, y)
    lp.add(cut, p[:, arcs.tail])
    lp.subtract(cut, p[:, arcs.head])

    apart = lp.constraints("apart", i, sense=">=")  # (7) p_i(T_i) − p_i(S) ≥ z_i
    lp.add(apart, np.take_along_axis(p, i, axis=1))
    lp.subtract(apart, p[:, [multicast.source]])
    lp.subtract(apart, z)

    lp.add(lp.constraints("weights", sense=">=", limit=1.0), z)  # (8) Σ_i z_i ≥ 1

    # g(uv) + upload(u) + download(v) ≥ Σ_i y_i(uv), and in (5), g(uv) stands for that sum
    toll = lp.constraints("toll", arcs.tail[counted.arcs], arcs.head[counted.arcs], sense=">=")
    lp.subtract(toll, y[:, counted.arcs])
    narrow = counted.arcs[counted.narrow]
    g = lp.variables("g", arcs.tail[narrow], arcs.head[narrow], cost=arcs.fixed[narrow])
    lp.add(toll[counted.narrow], g)
    lp.subtract(*_pairs(narrow, g, both, price)[::-1])
    for side, limit, end in arcs.sides():
        nodes = np.flatnonzero(limit < np.inf).astype(np.int32)
        prices = lp.variables(side, nodes, cost=limit[nodes])
        lp.add(*_pairs(nodes, prices, end[counted.arcs], toll)[::-1])
    return lp


def cheapest_multicast(
    multicast: Multicast, arcs: ArcTable, lengths: Floats, rate: float = 1.0
) -> Cheapest:
    """Min |f|_x over the multicasts of one rate: the polytope P of Section IV-B, with χ fixed."""
    check_size(multicast, arcs)
    lp, i = Program(maximize=False), _receivers(multicast)
    c = lp.variables("c", arcs.tail, arcs.head, cost=lengths)
    f = lp.variables("f", i, arcs.tail, arcs.head)
    f_back = lp.variables("fTS", i)

    lp.add(lp.constraints("rate", i, sense="=", limit=rate), f_back)  # (1)

    fit = lp.constraints("fit", i, arcs.tail, arcs.head, sense="<=")  # (2)
    lp.add(fit, f)
    lp.subtract(fit, c)

    _conserve(lp, multicast, arcs, f, f_back)  # (3)
    return Cheapest(lp, c, f)


def cheapest_within(multicast: Multicast, arcs: ArcTable, costs: Floats, rate: float) -> Cheapest:
    """The same within the capacities and limits, once its flows are rid of cycles.

    No arc then carries more than the rate, so what allows as much gets no row.
    """
    lp, c, _ = cheapest = cheapest_multicast(multicast, arcs, costs, rate)
    most = arcs.fixed + arcs.shared  # c(uv) ≤ F(uv) + C(uv)
    narrow = np.flatnonzero(most < rate)
    ends = arcs.tail[narrow], arcs.head[narrow]
    lp.add(lp.constraints("link", *ends, sense="<=", limit=most[narrow]), c[narrow])

    together = most[arcs.there] + arcs.fixed[arcs.back]  # (4), with both fixed capacities
    tight = together < 2 * rate
    both = np.stack((arcs.there[tight], arcs.back[tight]))
    lp.add(lp.constraints("split", *arcs.tail[both], sense="<=", limit=together[tight]), c[both])

    for side, limit, end in arcs.sides():
        degrees = np.bincount(end, minlength=arcs.nodes)
        nodes = np.flatnonzero(limit < rate * degrees).astype(np.int32)
        lp.add(*_pairs(nodes, lp.constraints(side, nodes, sense="<=", limit=limit[nodes]), end, c))
    return cheapest


def _conserve(
    lp: Program, multicast: Multicast, arcs: ArcTable, f: Indices, f_back: Indices
) -> Indices:
    """(3) Σ_v f_i(uv) = Σ_v f_i(vu), the virtual link included."""
    i = _receivers(multicast)
    balance = lp.constraints("conserve", i, np.arange(arcs.nodes, dtype=np.int32), sense="=")
    lp.add(balance[:, arcs.tail], f)
    lp.subtract(balance[:, arcs.head], f)
    lp.add(np.take_along_axis(balance, i, axis=1), f_back)
    lp.subtract(balance[:, [multicast.source]], f_back)
    return balance


def _pairs(
    keys: Indices, values: Indices, other_keys: Indices, others: Indices
) -> tuple[Indices, Indices]:
    """Each of `others` whose key is among the sorted `keys`, after the value under that key."""
    found = np.isin(other_keys, keys)
    return values[np.searchsorted(keys, other_keys[found])], others[found]


def _receivers(multicast: Multicast) -> Indices:
    """As a column, which broadcasts against a row of arcs or nodes."""
    return np.array(multicast.receivers, np.int32)[:, np.newaxis]
