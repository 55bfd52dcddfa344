"""A network as arrays: its links in columns, and its arcs grouped by the node that they leave."""

from typing import NamedTuple

import numpy as np

from braidcast.network.model import Network
from braidcast.solver.compiled import Flags, Floats, Indices, kernel, subroutine, unboxed


class Links(NamedTuple):
    nodes: int
    u: Indices
    v: Indices
    forward: Floats
    backward: Floats
    shared: Floats

    @classmethod
    def of(cls, network: Network) -> "Links":
        ends = (np.frombuffer(column, np.int32) for column in (network.u, network.v))
        capacities = (network.forward, network.backward, network.shared)
        return cls(len(network.names), *ends, *map(np.frombuffer, capacities))  # type: ignore[arg-type]


class Adjacency(NamedTuple):
    """Node x's arcs are first[x] to first[x + 1]."""

    first: Indices
    head: Indices
    twin: Indices  # the opposite arc
    link: Indices  # e for the arc u→v of link e, and ~e for v→u


def by_link(arcs: Adjacency, values: Floats) -> tuple[Floats, Floats]:
    """Values by arc as two columns by link, for u→v and for v→u."""
    both = np.empty(len(values))
    both[arcs.link] = values  # ~e counts from the end
    return both[: len(values) // 2], both[len(values) // 2 :][::-1].copy()


@kernel
def arcs_of(links: Links) -> Adjacency:
    first = np.zeros(links.nodes + 1, np.int32)
    for e in range(len(links.u)):
        first[links.u[e] + 1] += 1
        first[links.v[e] + 1] += 1
    for x in range(links.nodes):
        first[x + 1] += first[x]
    free = first.copy()
    head = np.empty(2 * len(links.u), np.int32)
    twin, link = np.empty_like(head), np.empty_like(head)
    for e in range(len(links.u)):
        u, v = links.u[e], links.v[e]
        there, back = free[u], free[v]
        free[u] += 1
        free[v] += 1
        head[there], twin[there], link[there] = v, back, e
        head[back], twin[back], link[back] = u, there, ~e
    return Adjacency(first, head, twin, link)


@subroutine
def unboxed_arcs(arcs: Adjacency) -> Adjacency:
    return Adjacency(
        unboxed(arcs.first), unboxed(arcs.head), unboxed(arcs.twin), unboxed(arcs.link)
    )


@subroutine
def _most(links: Links, upload: Floats, download: Floats, link: int) -> float:
    """The most that an arc can carry, given its entry in `Adjacency.link`."""
    e = max(link, ~link)
    tail, head = (links.u[e], links.v[e]) if link >= 0 else (links.v[e], links.u[e])
    fixed = links.forward[e] if link >= 0 else links.backward[e]
    return float(min(fixed + links.shared[e], upload[tail], download[head]))


@kernel
def terminal_bounds(
    links: Links, arcs: Adjacency, upload: Floats, download: Floats, source: int, receivers: Indices
) -> tuple[float, float]:
    """The least and the most that a receiver's links and limits, and the source's, can carry.

    The least is an upper bound on the rate, and is 0 if a receiver cannot be reached.
    """
    seen: Flags = np.zeros(links.nodes, np.bool_)
    queue = np.empty(links.nodes, np.int32)
    seen[source], queue[0] = True, source
    done, found = 0, 1
    while done < found:
        for arc in range(arcs.first[queue[done]], arcs.first[queue[done] + 1]):
            if not seen[arcs.head[arc]] and _most(links, upload, download, arcs.link[arc]) > 0:
                seen[arcs.head[arc]], queue[found] = True, arcs.head[arc]
                found += 1
        done += 1
    sending = 0.0
    for arc in range(arcs.first[source], arcs.first[source + 1]):
        sending += _most(links, upload, download, arcs.link[arc])
    sending = min(sending, upload[source])
    least, most = sending, 0.0
    for receiver in receivers:
        entering = 0.0
        for arc in range(arcs.first[receiver], arcs.first[receiver + 1]):
            entering += _most(links, upload, download, ~arcs.link[arc])
        entering = min(sending, download[receiver], entering if seen[receiver] else 0.0)
        least, most = min(least, entering), max(most, entering)
    return float(least), float(most)
