"""The best single tree.

It is the widest one, unless an upload is divided among its branches. Then the problem holds that of
a Hamiltonian path, so a greedy tree is improved by integer programs where those are small.
"""

import math
from heapq import heappop, heappush

import numpy as np

from braidcast.solver.trees.effort import Effort
from braidcast.solver.trees.exact import cheapest_tree, flow_variables
from braidcast.solver.trees.room import Arcs, Room

MAX_FLOW_VARIABLES = 5_000
_MAX_IMPROVEMENTS = 30
_BETTER = 1 + 1e-9


def greedy_tree(room: Room) -> tuple[Arcs, float]:
    """A good single tree, and a rate that none exceeds."""
    widest = _grow(room, [math.inf] * room.nodes)
    width = float(room.widths()[list(widest)].min())
    if room.rate_alone(widest) >= width:
        return widest, width
    return max(widest, _grow(room, room.upload.tolist()), key=room.rate_alone), width


def improved(room: Room, tree: Arcs, ceiling: float, effort: Effort) -> tuple[Arcs, bool]:
    """A tree that is no worse, and whether it is proved to be the best."""
    for _ in range(_MAX_IMPROVEMENTS):
        wanted = room.rate_alone(tree) * _BETTER
        if wanted > ceiling:
            return tree, True
        if flow_variables(room) > MAX_FLOW_VARIABLES or effort.must_stop():
            break
        most = np.minimum(np.floor(room.capacity / wanted), len(room))
        better, least = cheapest_tree(room, np.zeros(len(room)), effort, most)
        if better is None:
            return tree, least == math.inf
        tree = better
    return tree, False


def _grow(room: Room, upload: list[float]) -> Arcs:
    """Prim's algorithm for the widest tree, where a further branch gets its part of `upload`.

    Among equally wide arcs, it prefers the head that can pass on the most.
    """
    widths, branches = room.widths().tolist(), [0] * room.nodes
    joined, missing, tree = {room.source}, set(room.receivers), list[int]()
    heap: list[tuple[float, float, int, int]] = []

    def width(arc: int) -> float:
        tail = room.tails[arc]
        return float(min(widths[arc], upload[tail] / (branches[tail] + 1)))

    # Each node offers only its best arc, so that a new branch changes one entry.
    def offer(node: int) -> None:
        arcs = untried[node]
        while arcs and room.heads[arcs[-1]] in joined:
            arcs.pop()
        if arcs:
            heappush(heap, (-width(arcs[-1]), -upload[room.heads[arcs[-1]]], len(tree), arcs[-1]))

    untried = [
        sorted(arcs, key=lambda arc: (widths[arc], upload[room.heads[arc]]))
        for arcs in room.leaving
    ]
    offer(room.source)
    while missing:
        arc = heappop(heap)[-1]
        tail, head = room.tails[arc], room.heads[arc]
        if head not in joined:
            tree.append(arc)
            branches[tail] += 1
            joined.add(head)
            missing.discard(head)
            offer(head)
        offer(tail)
    return room.pruned(tree)
