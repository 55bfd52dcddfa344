"""The network as the verifier sees it, and what every check shares."""

from collections.abc import Hashable, Mapping
from typing import cast

from braidcast.network.model import Network
from braidcast.network.spelling import quote

TOLERANCE = 1e-9

Pair = tuple[int, int]  # an arc: tail, head


class PlanRejected(ValueError):
    """The plan does not prove what it claims. The message is the reason, in one line."""


class Graph:
    """The network, by arc."""

    def __init__(self, network: Network) -> None:
        self.names = network.names
        self.numbers = cast(Mapping[Hashable, int], network.numbers)
        self.limits = {"upload": network.uploads, "download": network.downloads}
        self.neighbours: list[list[int]] = [[] for _ in network.names]
        self.capacities: dict[Pair, tuple[float, float]] = {}  # fixed, shared
        for u, v, forward, backward, shared in network.links():
            self.neighbours[u].append(v)
            self.neighbours[v].append(u)
            self.capacities[u, v] = (forward, shared)
            self.capacities[v, u] = (backward, shared)

    def arc(self, tail: Hashable, head: Hashable) -> Pair:
        arc = (self.numbers.get(tail, -1), self.numbers.get(head, -1))
        if arc not in self.capacities:
            raise PlanRejected(f"the network has no link for the arc {quote(tail)} → {quote(head)}")
        return arc

    def show(self, arc: Pair) -> str:
        return f"{quote(self.names[arc[0]])} → {quote(self.names[arc[1]])}"

    def reached_from(self, source: int) -> set[int]:
        reached, stack, downloads = {source}, [source], self.limits["download"]
        while stack:
            u = stack.pop()
            if self.limits["upload"].get(u) == 0:
                continue
            for v in self.neighbours[u]:
                if v not in reached and any(self.capacities[u, v]) and downloads.get(v) != 0:
                    reached.add(v)
                    stack.append(v)
        return reached
