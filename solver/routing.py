"""Table I, step 3: a flow of the agreed rate to each receiver, free of cycles."""

from typing import NamedTuple

import numpy as np

from braidcast.solver.compiled import Indices, Quanta, grown, kernel, subroutine, unboxed
from braidcast.solver.graph import Adjacency, unboxed_arcs
from braidcast.solver.maxflow import (
    CHANGED,
    Search,
    add_source,
    clear_flow,
    max_flow,
    new_search,
    note_loads,
)


class Routes(NamedTuple):
    smallest: int  # of the flows' values
    entries: int  # that the flows have on the user's own links
    loads: Quanta  # by arc: the largest of the flows
    ends: Quanta  # of each receiver's entries
    links: Indices
    amounts: Quanta  # negative for v→u


@kernel
def route(
    arcs: Adjacency,
    capacity: Quanta,
    source: int,
    receivers: Indices,
    rate: int,
    lengths: Indices,
    most_entries: int,
) -> Routes:
    """Gives up once the flows pass `most_entries`. Each link stands for `lengths` of the user's.

    If that is 0, only the loads are wanted, and a receiver may draw on those before it.
    Those loads still carry the rate: any cut is crossed by the flow to the first receiver in it.
    """
    search, arcs = new_search(arcs, capacity), unboxed_arcs(arcs)
    add_source(arcs, search, source)
    loads, ends = np.zeros(len(capacity), np.int64), np.zeros(len(receivers), np.int64)
    links, amounts = np.empty(1024, np.int32), np.empty(1024, np.int64)
    smallest, count, entries, flows = rate, 0, 0, most_entries > 0
    walk = unboxed(np.full((3, len(arcs.first) - 1), -1, np.int32))
    for i, receiver in enumerate(unboxed(receivers)):
        smallest = min(smallest, max_flow(arcs, search, receiver, rate, False)[0])
        changed = search.changed[: search.counts[CHANGED]]
        if flows:
            _cancel_cycles(arcs, search, walk)
            links, amounts = (
                grown(links, count + len(changed)),
                grown(amounts, count + len(changed)),
            )
            for arc in changed:
                amount, e = search.capacity[arc] - search.residual[arc], arcs.link[arc]
                if amount:
                    links[count], amounts[count] = max(e, ~e), amount if e >= 0 else -amount
                    count += 1
                    entries += int(lengths[max(e, ~e)])
            if entries > most_entries:
                break
        note_loads(arcs, search, loads)
        ends[i] = count
        clear_flow(arcs, search)
        if not flows:
            add_source(arcs, search, receiver)
    return Routes(smallest, entries, loads, ends, links[:count], amounts[:count])


@subroutine
def _cancel_cycles(arcs: Adjacency, search: Search, walk: Indices) -> None:
    """Depth-first search over the arcs with flow. `walk` is working space, −1 between calls."""
    head, twin, capacity, residual = arcs.head, arcs.twin, search.capacity, search.residual
    top, place, path = walk[0], walk[1], walk[2]
    below = search.bridges  # with `top`, each node's stack of arcs that are still to be searched
    changed = search.changed[: search.counts[CHANGED]]
    for either in changed:
        arc = either if capacity[either] > residual[either] else twin[either]
        below[arc], top[head[twin[arc]]] = top[head[twin[arc]]], arc
    for end in range(2 * len(changed)):
        either = changed[end // 2]
        node, length = head[twin[either] if end % 2 else either], 0
        while True:
            arc = top[node]
            if arc < 0:  # the node lies on no cycle
                place[node] = -1
                if not length:
                    break
                length -= 1
                node = head[twin[path[length]]]
            elif capacity[arc] == residual[arc] or top[head[arc]] < 0:
                top[node] = below[arc]
            else:
                place[node], path[length] = length, arc
                length += 1
                node = head[arc]
                if place[node] >= 0:
                    cycle, length = path[place[node] : length], place[node]
                    amount = capacity[arc] - residual[arc]
                    for step in cycle:
                        amount = min(amount, capacity[step] - residual[step])
                    for step in cycle:
                        residual[step] += amount
                        residual[twin[step]] -= amount
                        place[head[step]] = -1
