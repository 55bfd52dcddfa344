"""Theorem 1.a's link contraction, and the pruning of dead ends. Neither changes the rate.

A relay with two links, both shared or both fixed, can pass on no more than the narrower carries. So
a chain of such relays becomes one link. `Reduction` takes an answer back to the user's own links.
A limited link is never part of a longer chain, since its price holds for it alone.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from braidcast.solver.compiled import Flags, Floats, Indices, Quanta, kernel, subroutine
from braidcast.solver.graph import Adjacency, Links


class Reduction(NamedTuple):
    links: Links  # the smaller network
    number: Indices  # each old node's new number, or −1
    # New link c is the chain members[ends[c − 1] : ends[c]] of old links, ~e if run backwards.
    ends: Indices
    members: Indices
    # For each old node: the new ends of the chain that it lies on or hangs from (−1 for none), and
    # whether it is beyond the chain's narrowest place in each direction.
    anchors: Indices
    beyond: Flags


@kernel
def presolve(
    links: Links, arcs: Adjacency, terminals: Indices, limited: Flags, enabled: bool
) -> Reduction:
    """If not `enabled`, every node is kept, so that one path serves both cases."""
    kept = np.full(links.nodes, not enabled)
    for terminal in terminals:
        kept[terminal] = True
    alive, degree, pruned, parent = _prune(links, arcs, kept)
    for e in range(len(links.u)):
        if limited[e] and alive[e]:
            kept[links.u[e]] = kept[links.v[e]] = True
    number, count = np.full(links.nodes, -1, np.int32), 0
    anchors, beyond = np.full((links.nodes, 2), -1, np.int32), np.zeros((links.nodes, 2), np.bool_)
    for node in range(links.nodes):
        if kept[node] or (degree[node] and not _is_relay(links, arcs, alive, degree, node)):
            number[node] = anchors[node, 0] = anchors[node, 1] = count
            count += 1

    size = len(links.u)
    u, v, ends = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int32)
    forward, backward, shared = np.empty(size), np.empty(size), np.empty(size)
    members, relays = np.empty(size, np.int32), np.empty(size, np.int32)
    chains = used = 0
    for start in range(links.nodes):
        for first_arc in range(arcs.first[start], arcs.first[start + 1] * (number[start] >= 0)):
            if not alive[_link(arcs, first_arc)]:
                continue
            arc, length = first_arc, 0
            there = back = both = np.inf
            narrowest_there = narrowest_back = 0
            while True:
                entry, e, node = arcs.link[arc], _link(arcs, arc), arcs.head[arc]
                alive[e], members[used + length], relays[length] = False, entry, node
                along = links.forward[e] if entry >= 0 else links.backward[e]
                against = links.backward[e] if entry >= 0 else links.forward[e]
                if along + links.shared[e] < there + both:
                    narrowest_there = length
                if against + links.shared[e] < back + both:
                    narrowest_back = length
                there, back, both = (
                    min(there, along),
                    min(back, against),
                    min(both, links.shared[e]),
                )
                length += 1
                if number[node] >= 0:
                    break
                arc = arcs.first[node]
                while not alive[_link(arcs, arc)]:
                    arc += 1
            for place in range(length - 1):
                relay = relays[place]
                anchors[relay, 0], anchors[relay, 1] = number[start], number[node]
                beyond[relay, 0], beyond[relay, 1] = (
                    place >= narrowest_there,
                    place < narrowest_back,
                )
            if node != start:  # a loop leads nowhere
                used += length
                u[chains], v[chains], ends[chains] = number[start], number[node], used
                forward[chains], backward[chains], shared[chains] = there, back, both
                chains += 1
    for node in pruned[::-1]:
        for side in range(2 * (parent[node] >= 0)):
            anchors[node, side] = anchors[parent[node], side]
            beyond[node, side] = beyond[parent[node], side]
    smaller = Links(
        count, u[:chains], v[:chains], forward[:chains], backward[:chains], shared[:chains]
    )
    return Reduction(smaller, number, ends[:chains], members[:used], anchors, beyond)


@subroutine
def _link(arcs: Adjacency, arc: int) -> int:
    return int(max(arcs.link[arc], ~arcs.link[arc]))


@subroutine
def _prune(links: Links, arcs: Adjacency, kept: Flags) -> tuple[Flags, Indices, Indices, Indices]:
    """Returns the links and degrees left, the nodes pruned in order, and what each hung on."""
    alive, degree = np.empty(len(links.u), np.bool_), np.zeros(links.nodes, np.int32)
    for e in range(len(links.u)):
        alive[e] = links.forward[e] + links.backward[e] + links.shared[e] > 0
        degree[links.u[e]] += alive[e]
        degree[links.v[e]] += alive[e]
    pruned, parent = np.empty(links.nodes, np.int32), np.full(links.nodes, -1, np.int32)
    count = 0
    for start in range(links.nodes):
        node = start
        while degree[node] == 1 and not kept[node]:
            arc = arcs.first[node]
            while not alive[_link(arcs, arc)]:
                arc += 1
            alive[_link(arcs, arc)], degree[node] = False, 0
            pruned[count], parent[node] = node, arcs.head[arc]
            count += 1
            node = arcs.head[arc]
            degree[node] -= 1
    return alive, degree, pruned[:count], parent


@subroutine
def _is_relay(links: Links, arcs: Adjacency, alive: Flags, degree: Indices, node: int) -> bool:
    if degree[node] != 2:
        return False
    any_shared = any_fixed = False
    for arc in range(arcs.first[node], arcs.first[node + 1]):
        e = _link(arcs, arc)
        any_shared |= alive[e] and links.shared[e] > 0
        any_fixed |= alive[e] and links.forward[e] + links.backward[e] > 0
    return not (any_shared and any_fixed)


def renumber_shares(
    reduction: Reduction, links: Links, shares: Mapping[int, float]
) -> dict[int, float]:
    """Some old links' shares by new link. Presolve must not have been enabled."""
    renumbered = {}
    for c, entry in enumerate(reduction.members.tolist() if shares else ()):
        if (e := max(entry, ~entry)) in shares:
            renumbered[c] = shares[e] if entry >= 0 else links.shared[e] - shares[e]
    return renumbered


@kernel
def expand_links(
    reduction: Reduction, links: Links, shares: Floats, there: Floats, back: Floats
) -> tuple[Floats, Floats, Floats]:
    """Shares and loads for the old links. What a link has beyond its chain's is split evenly."""
    old_shares = links.shared / 2
    old_there, old_back = np.zeros(len(links.u)), np.zeros(len(links.u))
    start = 0
    for c, end in enumerate(reduction.ends):
        capacity = reduction.links.shared[c]
        for entry in reduction.members[start:end]:
            e = max(entry, ~entry)
            spare = (links.shared[e] - capacity) / 2
            old_shares[e] = spare + (shares[c] if entry >= 0 else capacity - shares[c])
            old_there[e], old_back[e] = (there[c], back[c]) if entry >= 0 else (back[c], there[c])
        start = end
    return old_shares, old_there, old_back


@kernel
def expand_flows(
    reduction: Reduction, ends: Quanta, links: Indices, amounts: Quanta, unit: float
) -> tuple[Quanta, Indices, Floats]:
    chain_ends, size = reduction.ends, 0
    for c in links:
        size += chain_ends[c] - (chain_ends[c - 1] if c else 0)
    old_ends, old_links, old_amounts = np.empty_like(ends), np.empty(size, np.int32), np.empty(size)
    count = 0
    for i in range(len(ends)):
        for entry in range(ends[i - 1] if i else 0, ends[i]):
            c, amount = links[entry], amounts[entry] * unit
            for place in range(chain_ends[c - 1] if c else 0, chain_ends[c]):
                e = reduction.members[place]
                old_links[count], old_amounts[count] = max(e, ~e), amount if e >= 0 else -amount
                count += 1
        old_ends[i] = count
    return old_ends, old_links, old_amounts


@kernel
def expand_cut(reduction: Reduction, inside: Flags) -> Indices:
    """The old nodes of a cut. It crosses each chain at the narrowest place on the way in."""
    anchors, beyond = reduction.anchors, reduction.beyond
    nodes, count = np.empty(len(anchors), np.int32), 0
    for node in range(len(anchors)):
        if anchors[node, 0] >= 0:
            holds_u, holds_v = inside[anchors[node, 0]], inside[anchors[node, 1]]
            if holds_u if holds_u == holds_v else beyond[node, 1 if holds_u else 0]:
                nodes[count] = node
                count += 1
    return nodes[:count].copy()
