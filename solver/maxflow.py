"""Dinic's max-flow in 64-bit integers, searching from both ends and stopping at a target.

A flow's cost depends on how much of the network it looks at, not on the network's size: nothing is
cleared between searches, and only the arcs that changed are put back. In a network with hubs, two
searches that meet in the middle look at about the square root of what one would.
"""

from typing import NamedTuple

import numpy as np

from braidcast.solver.compiled import Flags, Indices, Quanta, subroutine, unboxed
from braidcast.solver.graph import Adjacency

SOURCE = -(2**62)  # the lasting mark of a node that supplies flow

# Places in `Search.counts`.
STAMP, SOURCES, SOURCE_ARCS, CHANGED = range(4)


class Search(NamedTuple):
    """One thread's residual network and working space."""

    capacity: Quanta
    both: Quanta  # an arc's capacity plus its twin's, which gives the twin's residual in place
    residual: Quanta
    mark: Quanta  # stamp if reached from the receiver, −stamp if from a source
    depth: Indices
    came_by: Indices  # the arc back towards the end from which a node was reached
    next_arc: Indices
    near_sources: Indices  # the sources, then the nodes reached from them
    near_receiver: Indices
    bridges: Indices  # arcs from the one search to the other
    path: Indices
    changed: Indices  # arcs, one of each pair
    is_changed: Flags
    counts: Quanta


@subroutine
def new_search(arcs: Adjacency, capacity: Quanta) -> Search:
    nodes, size = len(arcs.first) - 1, len(capacity)
    both = np.empty(size, np.int64)
    for arc in range(size):
        both[arc] = capacity[arc] + capacity[arcs.twin[arc]]
    return Search(
        unboxed(capacity),
        unboxed(both),
        unboxed(capacity.copy()),
        unboxed(np.zeros(nodes, np.int64)),
        unboxed(np.zeros(nodes, np.int32)),
        unboxed(np.empty(nodes, np.int32)),
        unboxed(np.empty(nodes, np.int32)),
        unboxed(np.empty(nodes, np.int32)),
        unboxed(np.empty(nodes, np.int32)),
        unboxed(np.empty(size, np.int32)),
        unboxed(np.empty(nodes + 1, np.int32)),
        unboxed(np.empty(size, np.int32)),
        unboxed(np.zeros(size, np.bool_)),
        unboxed(np.zeros(4, np.int64)),
    )


@subroutine
def add_source(arcs: Adjacency, search: Search, node: int) -> None:
    search.mark[node], search.depth[node] = SOURCE, 0
    search.near_sources[search.counts[SOURCES]] = node
    search.counts[SOURCES] += 1
    search.counts[SOURCE_ARCS] += arcs.first[node + 1] - arcs.first[node]


@subroutine
def note_loads(arcs: Adjacency, search: Search, loads: Quanta) -> None:
    """Raise each arc's load to the present flow."""
    for arc in search.changed[: search.counts[CHANGED]]:
        amount = search.capacity[arc] - search.residual[arc]
        carrier = arc if amount > 0 else arcs.twin[arc]
        loads[carrier] = max(loads[carrier], abs(amount))


@subroutine
def clear_flow(arcs: Adjacency, search: Search) -> None:
    for arc in search.changed[: search.counts[CHANGED]]:
        twin = arcs.twin[arc]
        search.residual[arc], search.residual[twin] = search.capacity[arc], search.capacity[twin]
        search.is_changed[arc] = False
    search.counts[CHANGED] = 0


@subroutine
def max_flow(
    arcs: Adjacency, search: Search, receiver: int, target: int, smallest_cut: bool
) -> tuple[int, int]:
    """Returns the flow's value and, if that falls short of the target, a minimum cut.

    The cut is given by the side that was searched to its end: +n for the first n nodes of
    `near_receiver`, and −n for all but the first n of `near_sources`. With `smallest_cut`, the
    search from the receiver goes on alone, so that the cut is always its side.
    """
    first, head, twin = arcs.first, arcs.head, arcs.twin
    residual, both, mark, depth = search.residual, search.both, search.mark, search.depth
    came_by, next_arc, bridges = search.came_by, search.next_arc, search.bridges
    near_sources, near_receiver = search.near_sources, search.near_receiver
    value = 0
    while value < target:
        search.counts[STAMP] += 1
        stamp = search.counts[STAMP]
        mark[receiver], depth[receiver], near_receiver[0] = stamp, 0, receiver
        # Each search's last layer is from `start` to `end` in its queue, and has `cost` arcs.
        back_start, back_end, back_cost = 0, 1, first[receiver + 1] - first[receiver]
        start, end, cost = 0, search.counts[SOURCES], search.counts[SOURCE_ARCS]
        found = 0
        while not found:
            if back_start == back_end:
                return value, back_end
            if start == end and not smallest_cut:
                return value, -end
            if back_cost <= cost or start == end:
                layer, back_start, back_cost = range(back_start, back_end), back_end, 0
                for place in layer:
                    node = near_receiver[place]
                    for arc in range(first[node], first[node + 1]):
                        other = head[arc]
                        if mark[other] == stamp or residual[arc] == both[arc]:
                            continue
                        if mark[other] <= -stamp:
                            bridges[found] = twin[arc]
                            found += 1
                        elif not found:
                            mark[other], depth[other] = stamp, depth[node] + 1
                            came_by[other], next_arc[other] = twin[arc], first[other]
                            near_receiver[back_end] = other
                            back_end += 1
                            back_cost += first[other + 1] - first[other]
            else:
                layer, start, cost = range(start, end), end, 0
                for place in layer:
                    node = near_sources[place]
                    for arc in range(first[node], first[node + 1]):
                        other = head[arc]
                        if mark[other] <= -stamp or residual[arc] == 0:
                            continue
                        if mark[other] == stamp:
                            bridges[found] = arc
                            found += 1
                        elif not found:
                            mark[other], depth[other] = -stamp, depth[node] + 1
                            came_by[other], next_arc[other] = twin[arc], first[other]
                            near_sources[end] = other
                            end += 1
                            cost += first[other + 1] - first[other]
        value += _blocking_flow(arcs, search, found, target - value)
    return value, 0


@subroutine
def _blocking_flow(arcs: Adjacency, search: Search, bridges: int, wanted: int) -> int:
    """Augment across each bridge, along paths that go down both searches' layers."""
    first, head, twin = arcs.first, arcs.head, arcs.twin
    residual, both, mark, depth = search.residual, search.both, search.mark, search.depth
    came_by, next_arc, path = search.came_by, search.next_arc, search.path
    changed, is_changed, counts = search.changed, search.is_changed, search.counts
    stamp, sent = counts[STAMP], 0
    for bridge in search.bridges[:bridges]:
        while sent < wanted and residual[bridge]:
            path[0], length, complete = bridge, 1, True
            for to_receiver in (True, False):
                top = head[bridge] if to_receiver else head[twin[bridge]]
                node, base = top, length
                while depth[node] > 0:
                    arc, below = came_by[node], depth[node] - 1
                    while True:
                        other = head[arc]
                        if to_receiver:
                            usable = mark[other] == stamp and residual[arc] > 0
                        else:
                            usable = mark[other] <= -stamp and residual[arc] < both[arc]
                        if (usable and depth[other] == below) or next_arc[node] == first[node + 1]:
                            break
                        arc = came_by[node] = next_arc[node]
                        next_arc[node] += 1
                    if usable and depth[other] == below:
                        path[length] = arc if to_receiver else twin[arc]
                        length += 1
                        node = other
                    else:  # a dead end, for the rest of this phase
                        depth[node] = -1
                        if length > base:
                            length -= 1
                            node = head[twin[path[length]]] if to_receiver else head[path[length]]
                if depth[node] < 0:
                    complete = False
                    break
            if not complete:
                break
            amount = wanted - sent
            for step in range(length):
                amount = min(amount, residual[path[step]])
            for step in range(length):
                arc = path[step]
                residual[arc] -= amount
                residual[twin[arc]] += amount
                arc = min(arc, twin[arc])
                if not is_changed[arc]:
                    is_changed[arc], changed[counts[CHANGED]] = True, arc
                    counts[CHANGED] += 1
            sent += amount
    return sent
