"""The paper's arc set A: each direction of a link that can carry anything."""

from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np

from braidcast.network.model import Network
from braidcast.solver.lp.program import Floats, Indices


@dataclass(frozen=True)
class ArcTable:
    nodes: int
    tail: Indices
    head: Indices
    link: Indices
    fixed: Floats
    shared: Floats  # the whole of the link's, so its two arcs both list it
    there: Indices  # for each link with shared capacity, its arc u→v
    back: Indices  # and its arc v→u
    upload: Floats  # by node; infinite where there is none
    download: Floats

    @classmethod
    def of(cls, network: Network) -> "ArcTable":
        u, v = np.array(network.u, np.int32), np.array(network.v, np.int32)
        link = np.tile(np.arange(len(u), dtype=np.int32), 2)
        fixed = np.concatenate((network.forward, network.backward))
        shared = np.tile(network.shared, 2)
        exists = fixed + shared > 0
        tail, head = np.concatenate((u, v))[exists], np.concatenate((v, u))[exists]
        there, back = np.split(np.flatnonzero(shared[exists]).astype(np.int32), 2)
        link, fixed, shared = link[exists], fixed[exists], shared[exists]
        nodes = len(network.names)
        upload, download = np.full((2, nodes), np.inf)
        upload[list(network.uploads)] = list(network.uploads.values())
        download[list(network.downloads)] = list(network.downloads.values())
        return cls(nodes, tail, head, link, fixed, shared, there, back, upload, download)

    @property
    def limit(self) -> Floats:
        """The tighter of the two limits that each arc counts against."""
        limit: Floats = np.minimum(self.upload[self.tail], self.download[self.head])
        return limit

    def sides(self) -> tuple[tuple[str, Floats, Indices], ...]:
        """Each kind of limit: its name, its size by node, and the end of an arc that it counts."""
        return ("upload", self.upload, self.tail), ("download", self.download, self.head)

    def shares(self, there: Floats, back: Floats, counted: Floats) -> Floats:
        """Shares that fit every link and limit, from those that an LP found within its tolerance.

        `there` and `back` split the shared capacities; what they leave unused goes half each way.
        `counted` are the shares of the arcs that a limit counts.
        """
        capacity, limited = self.shared[self.there], self.limit < np.inf
        room = self.fixed.copy()
        room[self.there] += np.clip((capacity + there - back) / 2, 0, capacity)
        room[self.back] += np.clip((capacity - there + back) / 2, 0, capacity)
        room[limited] = np.clip(counted, 0, room[limited])
        for _, limit, end in self.sides():
            use = np.bincount(end, room, self.nodes)
            room *= np.divide(limit, use, out=np.ones(self.nodes), where=use > limit)[end]
        return room

    def __len__(self) -> int:
        return len(self.tail)

    def path_lengths(
        self, source: int, lengths: Floats, extend: Callable[[float, float], float], empty: float
    ) -> Floats:
        """Dijkstra's algorithm, where a path's length is `extend` folded over its arcs' lengths."""
        leaving: list[list[tuple[int, float]]] = [[] for _ in range(self.nodes)]
        columns = (self.tail.tolist(), self.head.tolist(), lengths.tolist())
        for tail, head, length in zip(*columns, strict=True):
            leaving[tail].append((head, length))
        settled: dict[int, float] = {}
        heap = [(empty, source)]
        while heap:
            so_far, node = heappop(heap)
            if node not in settled:
                settled[node] = so_far
                for head, length in leaving[node]:
                    heappush(heap, (extend(so_far, length), head))
        return np.array([settled.get(node, np.inf) for node in range(self.nodes)])
