"""The verifier's own max-flow, for plans that list no flows. It shares nothing with the algorithm.

Once a receiver is known to get the rate it counts as a source for the others: a cut that holds it
is large enough already. Flow sent so far then only runs between sources, which changes no cut that
is still in question, so it is never undone. Each search starts at the receiver and ends at the
nearest sources, and so most are short.
"""

import random
from collections.abc import Iterable, Mapping


def find_starved(
    size: int,
    capacities: Mapping[tuple[int, int], float],
    source: int,
    receivers: Iterable[int],
    rate: float,
) -> tuple[int, float] | None:
    """A receiver whose max-flow is below `rate`, and a bound on that flow; None if none is."""
    graph = _Residual(size, capacities, rate)
    graph.is_source[source] = True
    # In file order, each receiver on a ring might search all the way round it.
    order = list(receivers)
    random.Random(0).shuffle(order)
    for receiver in order:
        missing = graph.pull(receiver, rate)
        if missing > 0:
            return receiver, rate - missing
        graph.is_source[receiver] = True
    return None


class _Residual:
    """Dinic's algorithm, run backwards. Arc `a ^ 1` is the reverse of arc `a`."""

    def __init__(self, size: int, capacities: Mapping[tuple[int, int], float], rate: float) -> None:
        self.is_source = [False] * size
        self._entering: list[list[int]] = [[] for _ in range(size)]
        self._tail: list[int] = []
        self._room: list[float] = []
        for (u, v), capacity in capacities.items():
            if capacity > 0:
                self._entering[v].append(len(self._tail))
                self._entering[u].append(len(self._tail) + 1)
                self._tail += (u, v)
                # More would cost precision, and with no slack, rounding could leave it short.
                self._room += (min(capacity, 2 * rate), 0.0)

    def pull(self, receiver: int, missing: float) -> float:
        """Bring `missing` to the receiver, and return the part that cannot be brought."""
        breadth = 1
        while missing > 0:
            levels = self._levels(receiver, missing, breadth)
            if levels is None:
                break
            missing = self._block(receiver, missing, levels)
            breadth = 2 * len(levels)  # what was near did not suffice, so look further
        return missing

    def _levels(self, receiver: int, missing: float, breadth: int) -> dict[int, int] | None:
        """Distances to the receiver, out to where sources offer enough. None if they offer none."""
        tails, room, is_source = self._tail, self._room, self.is_source
        levels, frontier, offered = {receiver: 0}, [receiver], 0.0
        while frontier and (offered < missing or len(levels) < breadth):
            level, nodes, frontier = levels[frontier[0]] + 1, frontier, []
            for node in nodes:
                for arc in self._entering[node]:
                    if room[arc] > 0 and (tail := tails[arc]) not in levels:
                        if is_source[tail]:
                            offered += room[arc]
                        else:
                            levels[tail] = level
                            frontier.append(tail)
        return levels if offered > 0 else None

    def _block(self, receiver: int, missing: float, levels: dict[int, int]) -> float:
        """Fill paths that follow the levels until none is left."""
        tails, room, is_source = self._tail, self._room, self.is_source
        untried: dict[int, list[int]] = {}
        path: list[int] = []
        while missing > 0:
            node = tails[path[-1]] if path else receiver
            if is_source[node]:
                amount = min(missing, min(map(room.__getitem__, path)))
                missing -= amount
                for arc in path:
                    room[arc] -= amount
                    room[arc ^ 1] += amount
                del path[next((i for i, arc in enumerate(path) if room[arc] <= 0), 0) :]
                continue
            if (arcs := untried.get(node)) is None:
                further = levels[node] + 1
                arcs = untried[node] = [
                    arc
                    for arc in self._entering[node]
                    if is_source[tails[arc]] or levels.get(tails[arc]) == further
                ]
            while arcs and (room[arcs[-1]] <= 0 or untried.get(tails[arcs[-1]]) == []):
                arcs.pop()
            if arcs:
                path.append(arcs[-1])
            elif path:
                path.pop()
            else:
                break
        return missing
