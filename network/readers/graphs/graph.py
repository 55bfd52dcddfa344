"""Nodes and edges with named attributes: what GraphML, GML and JSON have in common."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import chain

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

    def declare_ends(self) -> None:
        """For files that list edges only."""
        ends = chain.from_iterable((edge.source, edge.target) for edge in self.edges)
        self.nodes = {end: {} for end in dict.fromkeys(ends)}


def attribute_names(items: Iterable[Attributes]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(items)))


def is_true(value: object) -> bool:
    return str(value).lower() in ("1", "true", "yes")
