"""The upper bound's prices: what weighted cuts charge each link, and each node's limits.

An arc's toll is the weight of the cuts that it enters. The prices of its tail's upload and of its
head's download pay part of that, and the rest is the arc's distance. Any prices give a sound bound:
Σ capacity · price over the limits, plus Σ capacity · distance over the links.
"""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence

from braidcast.network.model import Network
from braidcast.network.plan import Distance, Limit

WeightedCuts = Sequence[tuple[float, Sequence[int]]]


class Prices:
    def __init__(
        self,
        network: Network,
        cuts: WeightedCuts,
        uploads: Mapping[int, float],
        downloads: Mapping[int, float],
    ) -> None:
        self._network = network
        self._tolls = _tolls(network, cuts)
        self._uploads = {n: price for n, price in uploads.items() if n in network.uploads}
        self._downloads = {n: price for n, price in downloads.items() if n in network.downloads}
        self._cuts = len(cuts)
        # How far a toll can move if another program adds up the weights in another order.
        self._rounding = len(cuts) * sys.float_info.epsilon

    def repair(self) -> None:
        """Charge limits in place of the links that are wider, and no more than their arcs owe.

        Beyond rounding, this never raises the bound. Without it, the last bit of a price would be
        multiplied by the capacity of a link that has no limit of its own.
        """
        network = self._network
        if not network.limited:
            return
        self._drop_excess()
        for number, (there, back) in self._tolls.items():
            u, v, forward, backward, shared = network.link(number)
            both = network.arc_limit(u, v) + network.arc_limit(v, u)
            for tail, head, fixed, toll, toll_back in (
                (u, v, forward, there, back),
                (v, u, backward, back, there),
            ):
                limit = network.arc_limit(tail, head)
                if toll > 0 and fixed + shared > 0 and limit <= fixed + shared:
                    # A shared capacity is paid for once, at the higher of its two distances.
                    alone = limit <= fixed or both <= forward + backward + shared
                    free = 0.0 if alone else self._distance(head, tail, toll_back)
                    self._charge(tail, head, toll, free)

    def limits(self) -> Iterator[Limit]:
        network = self._network
        for node in sorted(self._uploads.keys() | self._downloads.keys()):
            if (price := self._uploads.get(node, 0.0)) > 0:
                yield Limit(network.names[node], "upload", network.uploads[node], price)
            if (price := self._downloads.get(node, 0.0)) > 0:
                yield Limit(network.names[node], "download", network.downloads[node], price)

    def distances(self) -> Iterator[Distance]:
        """Theorem 1's x: constraint (5) of the dual LP, met with equality."""
        network = self._network
        for number, (there, back) in sorted(self._tolls.items()):
            link = network.link(number)
            u, v = network.names[link.u], network.names[link.v]
            there, back = (
                self._distance(link.u, link.v, there),
                self._distance(link.v, link.u, back),
            )
            if link.shared > 0 and max(there, back) > 0:
                yield Distance(u, v, "shared", link.shared, max(there, back))
            if link.forward > 0 and there > 0:
                yield Distance(u, v, "oneway", link.forward, there)
            if link.backward > 0 and back > 0:
                yield Distance(v, u, "oneway", link.backward, back)

    def _distance(self, tail: int, head: int, toll: float) -> float:
        unpaid = toll - self._uploads.get(tail, 0.0) - self._downloads.get(head, 0.0)
        return unpaid if unpaid > toll * self._rounding else 0.0

    def _drop_excess(self) -> None:
        """No limit costs more than its dearest arc leaves unpaid."""
        network = self._network
        arcs: list[tuple[tuple[int, int], float]] = []
        for number, (there, back) in self._tolls.items():
            u, v, forward, backward, shared = network.link(number)
            if forward + shared > 0:
                arcs.append(((u, v), there))
            if backward + shared > 0:
                arcs.append(((v, u), back))
        for end, own, other in (
            (1, self._downloads, self._uploads),
            (0, self._uploads, self._downloads),
        ):
            owed = dict.fromkeys(own, 0.0)
            for ends, toll in arcs:
                unpaid = toll - other.get(ends[1 - end], 0.0)
                if ends[end] in owed and unpaid > toll * self._rounding:
                    owed[ends[end]] = max(owed[ends[end]], unpaid)
            own.update({node: max(0.0, min(own[node], most)) for node, most in owed.items()})

    def _charge(self, tail: int, head: int, toll: float, free: float) -> None:
        """Raise the price of the arc's tighter limit until its distance is at most `free`."""
        network = self._network
        p, q = self._uploads.get(tail, 0.0), self._downloads.get(head, 0.0)
        if toll - free - p - q > toll * self._rounding:
            by_upload = network.uploads.get(tail, math.inf) <= network.downloads.get(head, math.inf)
        elif p or q:  # only the margin is missing, which should not give another limit a price
            by_upload = p >= q
        else:
            return
        prices, node, paid = (self._uploads, tail, q) if by_upload else (self._downloads, head, p)
        margin = toll * self._rounding if paid or free or self._cuts > 1 else 0.0
        if prices.get(node, 0.0) < toll + margin - paid - free:
            prices[node] = toll + 2 * margin - paid - free


def _tolls(network: Network, cuts: WeightedCuts) -> dict[int, list[float]]:
    """By link, the weight of the cuts that u→v enters, and of those that v→u does."""
    tolls: dict[int, list[float]] = {}
    everyone = set(range(len(network.names)))
    for weight, nodes in cuts:
        inside = set(nodes)
        # Both sides border on the same links, so walk the smaller.
        for node in inside if 2 * len(inside) < len(everyone) else everyone - inside:
            for number in network.incident[node]:
                holds_u = network.u[number] in inside
                if holds_u != (network.v[number] in inside):
                    tolls.setdefault(number, [0.0, 0.0])[holds_u] += weight
    return tolls
