"""The links that uploads and downloads bound, as arrays, and how their shares are kept within them.

Limited link i has the arcs 2i (u→v) and 2i + 1 (v→u), each with a share of its own. The arithmetic
and the words are those of `protocol/planning/pricing.py`.
"""

from typing import NamedTuple, cast

import numpy as np

from braidcast.network.model import Network
from braidcast.protocol.planning import pricing
from braidcast.protocol.planning.quantum import Scale
from braidcast.solver.compiled import A, Flags, Floats, Indices, kernel, subroutine, unboxed
from braidcast.solver.graph import Links


class NodeLimits(NamedTuple):
    """By node, in the network's unit. Infinite where there is none."""

    upload: Floats
    download: Floats

    @classmethod
    def of(cls, network: Network, links: Links) -> "NodeLimits":
        """Without the limits that the node's links could never exceed."""
        limits = np.full((2, links.nodes), np.inf)
        for row, given, (at_u, at_v) in (
            (limits[0], network.uploads, (links.forward, links.backward)),
            (limits[1], network.downloads, (links.backward, links.forward)),
        ):
            if given:
                row[list(given)] = list(given.values())
                possible = np.bincount(links.u, at_u + links.shared, links.nodes)
                possible = possible + np.bincount(links.v, at_v + links.shared, links.nodes)
                row[row > possible] = np.inf
        return cls(*limits)

    def at(self, nodes: Flags) -> "NodeLimits":
        return NodeLimits(self.upload[nodes], self.download[nodes])

    def limited(self, links: Links) -> Flags:
        """By link: whether one of its ends has a limit."""
        has_one = np.minimum(self.upload, self.download) < np.inf
        limited: Flags = has_one[links.u] | has_one[links.v]
        return limited


class LimitArrays(NamedTuple):
    """In quanta. Limits are numbered, and the last one stands for none: it is infinite and free."""

    capacity: Floats  # by limit
    owner: Indices  # by limit but the last: n for node n's upload, ~n for its download
    # By limited link:
    link: Indices
    shared: Floats
    total: Floats  # what its two arcs may have together
    # By arc:
    upload: Indices  # the limit of its tail
    download: Indices  # and that of its head
    fixed: Floats
    tightest: Floats
    most: Floats
    even_part: Floats


def count_limits(links: Links, nodes: NodeLimits, source: int, scale: Scale) -> LimitArrays:
    link = np.flatnonzero(nodes.limited(links)).astype(np.int32)
    given = np.concatenate((nodes.upload, nodes.download[::-1]))  # so that ~n finds a download
    places = np.flatnonzero(given < np.inf)
    number = np.full(len(given), len(places), np.int32)
    number[places] = np.arange(len(places))
    capacity = np.append(given[places] / scale.quantum, np.inf)

    tail, head = _by_arc(links.u[link], links.v[link]), _by_arc(links.v[link], links.u[link])
    upload, download = number[tail], number[~head]
    fixed = _by_arc(links.forward[link], links.backward[link]) / scale.quantum
    shared = links.shared[link] / scale.quantum
    tightest = np.minimum(capacity[upload], capacity[download])
    most = np.floor(np.minimum(np.minimum(fixed + shared.repeat(2), tightest), scale.limit))
    most[head == source] = 0
    total = np.minimum(np.floor(fixed[::2] + fixed[1::2] + shared), most[::2] + most[1::2])
    counted = np.bincount(np.append(upload[most > 0], download[most > 0]), minlength=len(capacity))
    part = capacity / np.maximum(1, counted)
    owner = np.where(places < links.nodes, places, places - len(given)).astype(np.int32)
    even_part = np.minimum(part[upload], part[download])
    return LimitArrays(
        capacity, owner, link, shared, total, upload, download, fixed, tightest, most, even_part
    )


def _by_arc(there: A, back: A) -> A:
    return cast(A, np.stack((there, back), axis=1).ravel())


@kernel
def fit_and_fill(limits: LimitArrays, wanted: Floats) -> Floats:
    """Whole shares within every limit, with what is spare handed out. From 0, the balanced ones."""
    capacity, total, most = unboxed(limits.capacity), unboxed(limits.total), unboxed(limits.most)
    upload, download = unboxed(limits.upload), unboxed(limits.download)
    shares = unboxed(wanted.copy())
    use = sum_by_limit(len(capacity), upload, download, shares)
    for arc in range(len(shares)):
        up, down = upload[arc], download[arc]
        shares[arc] *= min(
            pricing.fit(use[up], capacity[up]), pricing.fit(use[down], capacity[down])
        )
    is_open = unboxed(np.ones(len(shares)))
    for _ in range(pricing.FILL_PASSES):
        for arc in range(len(shares)):
            if min(most[arc], total[arc // 2] - shares[arc ^ 1]) - shares[arc] < 1:
                is_open[arc] = 0.0
        use = sum_by_limit(len(capacity), upload, download, shares)
        offer = sum_by_limit(len(capacity), upload, download, is_open)
        for limit in range(len(capacity)):
            offer[limit] = pricing.spare_part(use[limit], capacity[limit], int(offer[limit]))
        for i in range(len(total)):
            a, b = 2 * i, 2 * i + 1
            more, more_back = pricing.fill(
                is_open[a] * min(offer[upload[a]], offer[download[a]], most[a] - shares[a]),
                is_open[b] * min(offer[upload[b]], offer[download[b]], most[b] - shares[b]),
                max(0.0, total[i] - shares[a] - shares[b]),
            )
            shares[a], shares[b] = shares[a] + more, shares[b] + more_back
            is_open[a], is_open[b] = 1.0 if more >= 1 else 0.0, 1.0 if more_back >= 1 else 0.0
    whole = np.empty(len(shares))
    for arc in range(len(shares)):
        whole[arc] = int(shares[arc])
    return whole


def make_room(
    limits: LimitArrays, shares: Floats, swept: Indices, there: Floats, back: Floats
) -> Floats:
    """Arcs that enter no remembered cut give up what they do not want, and then get what they do
    want from what is spare. `there` and `back` are by link."""
    wanted = np.minimum(_by_arc(there[limits.link], back[limits.link]), limits.most)
    wanted[swept] = shares[swept]
    return fit_and_fill(limits._replace(most=wanted), np.minimum(shares, wanted))


@subroutine
def sum_by_limit(limits: int, upload: Indices, download: Indices, values: Floats) -> Floats:
    """For each limit, the sum over the arcs that it counts."""
    sums = unboxed(np.zeros(limits))
    for arc in range(len(values)):
        sums[upload[arc]] += values[arc]
        sums[download[arc]] += values[arc]
    return sums


@subroutine
def limited_terms(limits: LimitArrays, pull: Floats, prices: Floats) -> float:
    """What the limits and their links add to the dual LP's objective."""
    fixed, tightest, terms = limits.fixed, limits.tightest, 0.0
    for limit in range(len(prices) - 1):
        terms += prices[limit] * limits.capacity[limit]
    for i, shared in enumerate(limits.shared):
        a, b = 2 * i, 2 * i + 1
        if pull[a] > 0 or pull[b] > 0:
            terms += pricing.bound_term(
                pull[a], pull[b], fixed[a], fixed[b], shared, tightest[a], tightest[b]
            )
    return terms


@subroutine
def unboxed_limits(limits: LimitArrays) -> LimitArrays:
    return LimitArrays(
        unboxed(limits.capacity),
        limits.owner,
        limits.link,
        unboxed(limits.shared),
        unboxed(limits.total),
        unboxed(limits.upload),
        unboxed(limits.download),
        unboxed(limits.fixed),
        unboxed(limits.tightest),
        unboxed(limits.most),
        unboxed(limits.even_part),
    )
