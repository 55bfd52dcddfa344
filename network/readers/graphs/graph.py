"""Nodes and edges with named attributes: what the graph formats have in common."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import chain

from braidcast.network.errors import InputError
from braidcast.network.spelling import quote

MAX_DEPTH = 100
MAX_DEFAULTS = 100  # each is copied to every node or edge

Attributes = dict[str, str]


@dataclass(slots=True)
class Edge:
    place: int  # see Graph.line_of
    source: str
    target: str
    directed: bool
    data: Attributes

    def follow_arrowheads(self, at_source: bool, at_target: bool) -> None:
        """yEd calls every graph directed; what its user sees is the arrowheads."""
        self.directed = self.directed and at_source != at_target
        if at_source and not at_target:
            self.source, self.target = self.target, self.source


@dataclass
class Graph:
    data: Attributes = field(default_factory=dict)
    nodes: dict[str, Attributes] = field(default_factory=dict)  # by id
    edges: list[Edge] = field(default_factory=list)
    multigraph: bool = False  # the file says that it has parallel edges
    line_of: Callable[[int], int] = int  # an edge's line, from its place; only errors need it
    varying: set[str] = field(default_factory=set)  # attributes whose value changes over time

    def add_node(self, node_id: str, data: Attributes) -> None:
        if self.nodes.setdefault(node_id, data) is not data:
            raise InputError(f"node id {quote(node_id)} is repeated")

    def apply_defaults(self, of_nodes: Attributes, of_edges: Attributes) -> None:
        edges = (edge.data for edge in self.edges)
        for defaults, items in ((of_nodes, self.nodes.values()), (of_edges, edges)):
            for data in items if defaults else ():
                data |= defaults | data

    def declare_ends(self) -> None:
        """For files that list edges only."""
        ends = chain.from_iterable((edge.source, edge.target) for edge in self.edges)
        self.nodes = {end: {} for end in dict.fromkeys(ends)}


def add_default(defaults: Attributes, name: str, value: str) -> None:
    defaults[name] = value
    if len(defaults) > MAX_DEFAULTS:
        raise InputError(f"more than {MAX_DEFAULTS} keys have a default")


def attribute_names(items: Iterable[Attributes]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(items)))


def is_true(value: object) -> bool:
    return str(value).lower() in ("1", "true", "yes")
