"""A network: named nodes, and three capacities for each pair of neighbours.

Links are kept in columns, so that a million of them stay small and the solver can view them as
arrays without a copy.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from braidcast.network.errors import InputError

Kind = Literal["shared", "duplex", "oneway"]
KINDS: tuple[Kind, ...] = ("shared", "duplex", "oneway")

# Within these, no sum or product of capacities leaves the range of a float.
MIN_CAPACITY = 1e-30
MAX_CAPACITY = 1e30
UNLIMITED = MAX_CAPACITY  # a link that only its ends' limits bound, as between hosts on a switch


class Link(NamedTuple):
    """Everything between the neighbours u and v. Parallel links are already added up."""

    u: int
    v: int
    forward: float  # fixed capacity u→v
    backward: float  # fixed capacity v→u
    shared: float  # capacity that the two directions split


@dataclass(eq=False, repr=False)
class Network:
    """Nodes are numbered by their place in `names`, links by their place in the five columns."""

    names: list[str]
    u: array[int]
    v: array[int]
    forward: array[float]
    backward: array[float]
    shared: array[float]
    unit: Literal["bit/s"] | None = None
    title: str = ""
    source: str | None = None
    receivers: tuple[str, ...] | Literal["all"] | None = None
    aliases: dict[str, list[int]] = field(default_factory=dict)  # a label or id → who bears it
    positions: dict[int, tuple[float, float]] = field(default_factory=dict)
    geographic: bool = False  # positions are (longitude, latitude)
    uploads: dict[int, float] = field(default_factory=dict)  # for the nodes that have such a limit
    downloads: dict[int, float] = field(default_factory=dict)
    switched: bool = False  # hosts behind a switch: the links are drawn, not stated
    addresses: dict[int, str] = field(default_factory=dict)  # from a table of hosts
    notes: list[str] = field(default_factory=list)  # what reading merged, dropped or assumed
    costs: tuple[array[float], array[float]] | None = None  # as stated; see `arc_costs`
    cost_problem: str = ""  # why the stated ones cannot be used
    delays: array[float] | None = None  # as stated; see `link_delays`
    delay_problem: str = ""  # likewise

    def __repr__(self) -> str:
        return f"<Network {self.title!r}: {len(self.names)} nodes, {len(self.u)} links>"

    def links(self) -> Iterator[Link]:
        return map(Link, self.u, self.v, self.forward, self.backward, self.shared)

    def link(self, number: int) -> Link:
        columns = (self.forward[number], self.backward[number], self.shared[number])
        return Link(self.u[number], self.v[number], *columns)

    @property
    def limited(self) -> bool:
        """Whether any node has an upload or a download."""
        return bool(self.uploads or self.downloads)

    def arc_limit(self, tail: int, head: int) -> float:
        """The tighter of the two limits that an arc counts against; infinite if it has none."""
        return min(self.uploads.get(tail, math.inf), self.downloads.get(head, math.inf))

    def arc_costs(self) -> tuple[array[float], array[float]]:
        """By link, the cost of a unit carried u→v and v→u: 1 unless stated. Or `InputError`."""
        if self.cost_problem:
            raise InputError(self.cost_problem)
        return self.costs or (array("d", [1.0]) * len(self.u), array("d", [1.0]) * len(self.u))

    def link_delays(self) -> array[float]:
        """By link, its delay one way, in seconds: 0 unless stated. Or `InputError`."""
        if self.delay_problem:
            raise InputError(self.delay_problem)
        return self.delays or array("d", [0.0]) * len(self.u)

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each node's number, by name."""
        return {name: number for number, name in enumerate(self.names)}

    @cached_property
    def incident(self) -> list[list[int]]:
        """For each node, the numbers of its links."""
        links: list[list[int]] = [[] for _ in self.names]
        for number, (u, v) in enumerate(zip(self.u, self.v, strict=True)):
            links[u].append(number)
            links[v].append(number)
        return links

    def reachable(
        self, start: int, *, by_any_link: bool = False, until: Container[int] = ()
    ) -> set[int]:
        """The nodes that `start` can send data to, or those that any links join it to.

        The search ends early, once it has found a node of `until`.
        """
        return self._search(start, -math.inf if by_any_link else 0.0, until)

    def _search(self, start: int, width: float, until: Container[int] = ()) -> set[int]:
        """The nodes that `start` reaches by arcs that could carry more than `width`."""
        seen, stack, limited = {start}, [start], self.limited
        while stack:
            node = stack.pop()
            for link in self.incident[node]:
                if self.u[link] == node:
                    other, fixed = self.v[link], self.forward[link]
                else:
                    other, fixed = self.u[link], self.backward[link]
                if other in seen or fixed + self.shared[link] <= width:
                    continue
                if not limited or self.arc_limit(node, other) > width:
                    seen.add(other)
                    stack.append(other)
                    if other in until:
                        return seen
        return seen

    def part_sizes(self) -> list[int]:
        """How many nodes each connected part has, the largest first."""
        seen: set[int] = set()
        sizes = []
        for node in range(len(self.names)):
            if node not in seen:
                part = self.reachable(node, by_any_link=True)
                seen |= part
                sizes.append(len(part))
        return sorted(sizes, reverse=True)


@dataclass(frozen=True)
class Multicast:
    """The question: a network, a source and its receivers."""

    network: Network
    source: int
    receivers: tuple[int, ...]
    sources: tuple[int, ...] = ()  # several, with `source` the first. They may be receivers too

    def joined_names(self) -> list[str]:
        """The nodes that links join to the source. Only these take part in the protocol."""
        joined = self.network.reachable(self.source, by_any_link=True)
        return [self.network.names[node] for node in sorted(joined)]

    def check_bounded(self, *, always: bool = False) -> None:
        """Refuse a question whose answer would be `UNLIMITED`, which stands for no number.

        Unless `always`, a network without limits is let through: its links may really state 1e30.
        """
        network = self.network
        if always or network.limited or network.switched:
            width, senders = math.nextafter(UNLIMITED, 0), self.sources or (self.source,)
            if all(network._search(s, width).issuperset(self.receivers) for s in senders):
                raise InputError(
                    "nothing limits the rate: give the source an upload, or a receiver a download"
                )


def check_capacity(capacity: float) -> float:
    """Return a usable capacity unchanged. The caller adds the place to the error."""
    if capacity == 0 or MIN_CAPACITY <= capacity <= MAX_CAPACITY:
        return capacity
    if capacity != capacity:
        raise InputError("capacity is NaN")
    if capacity < 0:
        raise InputError(f"capacity {capacity:g} is negative")
    if capacity == float("inf"):
        raise InputError("capacity is infinite; use a large number instead")
    raise InputError(
        f"capacity {capacity:g} is outside the limits: 0, or {MIN_CAPACITY:g} to {MAX_CAPACITY:g}"
    )


# What a builder has seen of a pair: which capacities, and in which order two-way links named it.
_FORWARD, _BACKWARD, _SHARED, _AS_UV, _AS_VU = 1, 2, 4, 8, 16


class NetworkBuilder:
    """Collects nodes and links, adds up parallel links and drops self-loops."""

    def __init__(self) -> None:
        self._network = Network([], array("i"), array("i"), array("d"), array("d"), array("d"))
        self._nodes: dict[str, int] = {}
        self._links: dict[int, int] = {}
        self._filled = bytearray()  # the flags above, for each link
        self.arcs = array("i")  # the `arc` of each link that was added
        self.parallel_links = 0
        self.self_loops = 0

    def add_node(self, name: str) -> int:
        return self._nodes.setdefault(name, len(self._nodes))

    def add_link(self, tail: str, head: str, capacity: float, kind: Kind = "shared") -> None:
        self.add_links([(tail, head, check_capacity(capacity), kind)])

    def add_links(self, links: Iterable[tuple[str, str, float, Kind]]) -> None:
        """For capacities that `check_capacity` has passed. One loop, as there may be millions."""
        net, nodes, numbers, filled = self._network, self._nodes, self._links, self._filled
        for tail, head, capacity, kind in links:
            u, v = nodes.setdefault(tail, len(nodes)), nodes.setdefault(head, len(nodes))
            if u == v:
                self.self_loops += 1
                self.arcs.append(-1)
                continue
            link = numbers.setdefault(u << 32 | v if u < v else v << 32 | u, len(filled))
            if link == len(filled):
                net.u.append(u)
                net.v.append(v)
                net.forward.append(0.0)
                net.backward.append(0.0)
                net.shared.append(0.0)
                filled.append(0)
            in_order = net.u[link] == u
            self.arcs.append(2 * link if in_order else 2 * link + 1)
            order = _AS_UV if in_order else _AS_VU
            if kind == "shared":
                given = _SHARED
                net.shared[link] += capacity
            elif kind == "duplex":
                given = _FORWARD | _BACKWARD
                net.forward[link] += capacity
                net.backward[link] += capacity
            else:
                given, order = _FORWARD if in_order else _BACKWARD, 0
                (net.forward if in_order else net.backward)[link] += capacity
            if filled[link] & given:
                self.parallel_links += 1
            filled[link] |= given | order

    @property
    def pairs(self) -> int:
        return len(self._filled)

    def arc(self, tail: str, head: str) -> int:
        """Twice the number of their link, and 1 more for its direction v→u; -1 for a loop."""
        u, v = self._nodes[tail], self._nodes[head]
        if u == v:
            return -1
        link = self._links[u << 32 | v if u < v else v << 32 | u]
        return 2 * link + (self._network.u[link] != u)

    def two_way_pairs(self) -> tuple[int, int]:
        """How many pairs two-way links named in one order only, and how many in both."""
        orders = self._filled.translate(bytes(flags & (_AS_UV | _AS_VU) for flags in range(256)))
        return orders.count(_AS_UV) + orders.count(_AS_VU), orders.count(_AS_UV | _AS_VU)

    def build(self) -> Network:
        network = self._network
        network.names = list(self._nodes)
        if self.parallel_links:
            network.notes.append(f"parallel links added up: {self.parallel_links}")
        if self.self_loops:
            network.notes.append(f"self-loops dropped: {self.self_loops}")
        return network
