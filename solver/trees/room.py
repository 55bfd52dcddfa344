"""The arcs that a tree may use, and the capacities that trees compete for.

Every capacity is a row: the arcs that it counts must not carry more than it, together. An arc is
in up to four rows: its own, its link's, its tail's upload and its head's download. Arcs with the
fixed capacities F and B that share S fit if they carry at most F + S, B + S and together F + B + S.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from braidcast.network.model import Multicast
from braidcast.solver.lp.arcs import ArcTable
from braidcast.solver.lp.program import Floats, Indices

Arcs = tuple[int, ...]  # a tree: its arcs' numbers, ascending


class Room:
    def __init__(self, multicast: Multicast, bound: float) -> None:
        """The source must reach every receiver, and no rate above `bound` be possible."""
        table = ArcTable.of(multicast.network)
        reached = np.zeros(table.nodes, np.bool_)
        reached[list(multicast.network.reachable(multicast.source))] = True
        usable = reached[table.tail] & (table.head != multicast.source) & (table.limit > 0)
        self.nodes, self.source, self.receivers = table.nodes, multicast.source, multicast.receivers
        self.is_broadcast = int(reached.sum()) == 1 + len(self.receivers)
        self.tail, self.head, self.upload = table.tail[usable], table.head[usable], table.upload
        self.tails: list[int] = self.tail.tolist()
        self.heads: list[int] = self.head.tolist()
        self.leaving: list[list[int]] = [[] for _ in range(self.nodes)]
        for arc, tail in enumerate(self.tails):
            self.leaving[tail].append(arc)

        whole, own = np.full(len(multicast.network.u), np.inf), table.fixed + table.shared
        whole[table.link[table.there]] = own[table.there] + table.fixed[table.back]
        own[own >= whole[table.link]] = np.inf
        # Each kind of row: its capacities, which of them counts each arc, and how often in a tree.
        kinds: tuple[tuple[Floats, NDArray[Any], NDArray[Any] | int], ...] = (
            (own, np.flatnonzero(usable), 1),
            (whole, table.link[usable], 1),
            (table.upload, self.tail, np.bincount(self.tail, minlength=self.nodes)),
            (table.download, self.head, 1),
        )
        # A row with room to spare at the bound has no price, and is left out.
        capacities: list[Floats] = []
        self.rows = np.full((len(kinds), len(self)), -1, np.int32)
        for rows, (capacity, place, often) in zip(self.rows, kinds, strict=True):
            counted = (capacity < 2 * bound * often)[place]
            kept, numbers = np.unique(place[counted], return_inverse=True)
            rows[counted] = numbers + sum(map(len, capacities))
            capacities.append(capacity[kept])
        self.capacity: Floats = np.concatenate(capacities)

    def __len__(self) -> int:
        return len(self.tails)

    def use(self, tree: Arcs) -> tuple[Indices, Floats]:
        """The rows that count a tree's arcs, and how many of them each counts."""
        rows = self.rows[:, tree]
        rows, counts = np.unique(rows[rows >= 0], return_counts=True)
        return rows, counts.astype(np.float64)

    def rate_alone(self, tree: Arcs) -> float:
        rows, counts = self.use(tree)
        return float((self.capacity[rows] / counts).min())

    def widths(self) -> Floats:
        """The most that each arc could carry."""
        widths: Floats = np.append(self.capacity, np.inf)[self.rows].min(axis=0)
        return widths

    def lengths(self, prices: Floats) -> Floats:
        """What each arc pays at these prices of the rows."""
        lengths: Floats = np.append(prices, 0.0)[self.rows].sum(axis=0)
        return lengths

    def pruned(self, arcs: Iterable[int]) -> Arcs:
        """The part of a tree that leads to receivers."""
        entering, kept = {self.heads[arc]: arc for arc in arcs}, []
        for node in self.receivers:
            while node in entering:
                kept.append(entering.pop(node))
                node = self.tails[kept[-1]]
        return tuple(sorted(kept))
