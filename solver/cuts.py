"""A round's minimum cuts, found and stored sparsely."""

from typing import NamedTuple

import numpy as np

from braidcast.solver.compiled import (
    Flags,
    Floats,
    Indices,
    Quanta,
    grown,
    kernel,
    subroutine,
    unboxed,
)
from braidcast.solver.graph import Adjacency, unboxed_arcs
from braidcast.solver.maxflow import STAMP, add_source, clear_flow, max_flow, new_search, note_loads


class Capacities(NamedTuple):
    """By link, in quanta. For a limited link, the first three are 0."""

    forward: Quanta
    backward: Quanta
    shared: Quanta
    most: Quanta  # for a limited link's arcs, at e and ~e; empty if no link is limited


LARGEST_SUM = 2**62 - 1

# The columns of `Cuts.facts`. A cut's own rows of `nodes` and `crossing` end where these say.
VALUE, FINGERPRINT, BASE, CEILING, IS_COMPLEMENT, NODES_END, CROSSING_END = range(7)


class Cuts(NamedTuple):
    facts: Quanta
    nodes: Indices  # each cut's nodes, or those of its complement
    crossing: Indices  # shared and limited links: e where u→v enters the cut, ~e where v→u does
    loads: Quanta  # by arc: the largest of the flows


@kernel
def arc_capacities(arcs: Adjacency, capacities: Capacities, shares: Floats) -> Quanta:
    capacity = np.empty(len(arcs.link), np.int64)
    for arc, e in enumerate(arcs.link):
        if e >= 0:
            share = round(shares[e])
            capacity[arc] = capacities.forward[e] + share
            capacity[arcs.twin[arc]] = capacities.backward[e] + capacities.shared[e] - share
    return capacity


@kernel
def flow_values(
    arcs: Adjacency, capacity: Quanta, source: int, receivers: Indices, target: int, each: bool
) -> Quanta:
    """Each receiver's max-flow, stopped at the target.

    Without `each`, only the first of the smallest values is wanted, and only that one is exact.
    The same shortcut as in `find_cuts` then finds it in the same place.
    """
    search, arcs = new_search(arcs, capacity), unboxed_arcs(arcs)
    add_source(arcs, search, source)
    values = np.empty(len(receivers), np.int64)
    for i, receiver in enumerate(unboxed(receivers)):
        value = values[i] = max_flow(arcs, search, receiver, target, False)[0]
        clear_flow(arcs, search)
        if not each:
            target = value
            add_source(arcs, search, receiver)
    return values


@kernel
def find_cuts(
    arcs: Adjacency,
    capacities: Capacities,
    capacity: Quanta,
    source: int,
    receivers: Indices,
    target: int,
    smallest_cuts: bool,
) -> Cuts:
    """Cuts whose value is below the target; among them the smallest of all, if any is below.

    Once dealt with, a receiver becomes a source for the next ones (Hao and Orlin), so most flows
    stay local. No small cut is missed, since the first receiver inside it finds one as small.
    """
    search, arcs = new_search(arcs, capacity), unboxed_arcs(arcs)
    forward, backward = unboxed(capacities.forward), unboxed(capacities.backward)
    shared, most = unboxed(capacities.shared), unboxed(capacities.most)
    add_source(arcs, search, source)
    facts = np.empty((len(receivers), 7), np.int64)
    nodes, crossing = np.empty(256, np.int32), np.empty(256, np.int32)
    loads = np.zeros(len(capacity), np.int64)
    count = node_count = crossing_count = 0
    for receiver in unboxed(receivers):
        value, size = max_flow(arcs, search, receiver, target, smallest_cuts)
        if size:
            side = search.near_receiver[:size] if size > 0 else search.near_sources[:-size]
            stamp, fingerprint, base, ceiling = search.counts[STAMP], 0, 0, 0
            nodes = grown(nodes, node_count + len(side))
            for node in side:
                nodes[node_count] = node
                node_count += 1
                degree = arcs.first[node + 1] - arcs.first[node]
                if crossing_count + degree > len(crossing):
                    crossing = grown(crossing, crossing_count + degree)
                for arc in range(arcs.first[node], arcs.first[node + 1]):
                    mark = search.mark[arcs.head[arc]]
                    if mark == stamp if size > 0 else mark <= -stamp:
                        continue
                    entering = ~arcs.link[arc] if size > 0 else arcs.link[arc]
                    e = max(entering, ~entering)
                    fixed = forward[e] if entering >= 0 else backward[e]
                    base += fixed + (0 if entering >= 0 else shared[e])
                    movable = shared[e] + (most[entering] if len(most) else 0)
                    ceiling = min(ceiling + fixed + movable, LARGEST_SUM)
                    fingerprint ^= _hash(entering)  # the same arcs make the same constraint
                    if movable:
                        crossing[crossing_count] = entering
                        crossing_count += 1
            row = facts[count]
            row[VALUE], row[FINGERPRINT], row[BASE], row[CEILING] = (
                value,
                fingerprint,
                base,
                ceiling,
            )
            row[IS_COMPLEMENT], row[NODES_END] = size < 0, node_count
            row[CROSSING_END] = crossing_count
            count += 1
        note_loads(arcs, search, loads)
        clear_flow(arcs, search)
        add_source(arcs, search, receiver)
    return Cuts(facts[:count], nodes[:node_count], crossing[:crossing_count], loads)


@subroutine
def _hash(number: int) -> int:
    """SplitMix64's finaliser on 62 bits, where Python's integers and the machine's agree."""
    x = (number + 2**40) * 0x1E3779B97F4A7C15 & LARGEST_SUM
    x = (x ^ (x >> 30)) * 0x3F58476D1CE4E5B9 & LARGEST_SUM
    x = (x ^ (x >> 27)) * 0x14D049BB133111EB & LARGEST_SUM
    return x ^ (x >> 31)


class CutStore:
    """Every cut found so far, by number. They are views of the rounds' arrays, not copies."""

    def __init__(self) -> None:
        self.crossing: list[Indices] = []
        self._sides: list[tuple[Indices, int, int, int]] = []

    def add(self, cuts: Cuts, before: list[int], facts: list[int]) -> int:
        """Keep the cut with these facts. `before` is the row above them, or zeros."""
        self.crossing.append(cuts.crossing[before[CROSSING_END] : facts[CROSSING_END]])
        self._sides.append((cuts.nodes, before[NODES_END], facts[NODES_END], facts[IS_COMPLEMENT]))
        return len(self._sides) - 1

    def inside(self, number: int, nodes: int) -> Flags:
        side, start, end, is_complement = self._sides[number]
        inside = np.full(nodes, bool(is_complement))
        inside[side[start:end]] = not is_complement
        return inside
