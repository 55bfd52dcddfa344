"""Graphviz's DOT language, by the grammar at graphviz.org/doc/info/lang.html.

pydot takes milliseconds for each edge, and twice as long for each level of braces. PyGraphviz needs
Graphviz itself.
"""

import re
from dataclasses import dataclass, field
from itertools import pairwise, product

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.graphs.attributes import network_from
from braidcast.network.readers.graphs.dot_tokens import END, HTML, ID, tokens
from braidcast.network.readers.graphs.graph import MAX_DEPTH, Attributes, Edge, Graph, add_default
from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile

MAX_IMPLIED_EDGES = 1_000_000  # `{a b …} -- {c d …}` costs its author little

_LINE_BREAK = re.compile(r"\\[nlr]")


def read_dot(file: TextFile, options: Options) -> Network:
    graph = _Parser(file).parse()
    shown = [edge for edge in graph.edges if "invis" not in edge.data.get("style", "")]
    hidden, graph.edges = len(graph.edges) - len(shown), shown
    for edge in shown:
        arrows = edge.data.get("dir") or ("forward" if edge.directed else "none")
        edge.directed = True
        edge.follow_arrowheads(
            arrows in ("back", "both") and edge.data.get("arrowtail") != "none",
            arrows in ("forward", "both") and edge.data.get("arrowhead") != "none",
        )
    labels = [_take_label(name, data) for name, data in graph.nodes.items()]
    if all(map(str.isdecimal, graph.nodes)):  # programs number the nodes, and people name them
        for data, label in zip(graph.nodes.values(), labels, strict=True):
            data["label"] = label
    network = network_from(graph, file, options)
    for node, label in enumerate(labels):
        if (
            label
            and label not in network.numbers
            and node not in network.aliases.get(label, ())[:9]
        ):
            network.aliases.setdefault(label, []).append(node)
    if hidden:
        network.notes.append(f"invisible edges, which only guide the layout, dropped: {hidden}")
    return network


def _take_label(name: str, data: Attributes) -> str:
    label = data.pop("label", "") or data.get("name", "")
    data.pop("name", None)
    if label.startswith("<") or "|" in label or len(label) > 200:  # a table, or a record
        return ""
    return " ".join(_LINE_BREAK.sub(" ", label).replace("\\N", name[:200]).split())


@dataclass
class _Scope:
    """A graph or subgraph: the defaults in force, and the nodes that it holds."""

    node: Attributes
    edge: Attributes
    members: dict[str, None] = field(default_factory=dict)
    named: dict[str, "_Scope"] = field(default_factory=dict)


class _Parser:
    def __init__(self, file: TextFile) -> None:
        self._file = file
        self._tokens = tokens(file)
        self._kind, self._text, self._offset = next(self._tokens)
        self._graph = Graph(line_of=file.line_at)
        self._scopes: list[_Scope] = []
        self._strict = self._directed = False
        self._merged: dict[tuple[str, ...], Edge] = {}  # those that a later statement may add to
        self._budget = MAX_IMPLIED_EDGES + len(file.text)

    def parse(self) -> Graph:
        self._strict = self._accept("strict")
        self._directed = self._accept("digraph")
        if not self._directed:
            self._expect("graph")
        if self._kind != "{":
            self._graph.data["name"] = self._name()
        self._block(_Scope({}, {}))
        if self._kind in ("strict", "graph", "digraph"):
            raise self._error("the file holds more than one graph")
        self._expect(END)
        return self._graph

    def _block(self, scope: _Scope) -> None:
        if len(self._scopes) == MAX_DEPTH:
            raise self._error(f"subgraphs are nested over {MAX_DEPTH} deep")
        self._expect("{")
        self._scopes.append(scope)
        while not self._accept("}"):
            if not self._accept(";"):
                self._statement(scope)
        self._scopes.pop()

    def _statement(self, scope: _Scope) -> None:
        what, offset = self._kind, self._offset
        if what in ("graph", "node", "edge"):
            self._advance()
            self._set_defaults(what, scope)
            return
        first = self._name() if what in (ID, HTML) else None
        if first is not None and self._accept("="):
            self._describe_graph({first: self._name()})
            return
        groups = [self._nodes(first)]
        while self._kind in ("--", "->"):
            self._expect("->" if self._directed else "--")
            groups.append(self._nodes(None))
        stated = self._attributes()
        for name in groups[0] if len(groups) == 1 and first is not None else ():
            self._spend(len(stated))
            self._graph.nodes[name] |= stated
        data = scope.edge | stated
        for tails, heads in pairwise(groups):
            self._spend(len(tails) * len(heads) * (1 + len(stated) // 10))
            for tail, head in product(tails, heads):
                self._add_edge(Edge(offset, tail, head, self._directed, data), stated)

    def _set_defaults(self, what: str, scope: _Scope) -> None:
        if self._kind != "[":
            raise self._unexpected("'['")
        stated = self._attributes()
        if what == "graph":
            self._describe_graph(stated)
        try:
            for key, value in stated.items() if what != "graph" else ():
                add_default(scope.node if what == "node" else scope.edge, key, value)
        except InputError as error:
            raise self._error(error) from None

    def _describe_graph(self, stated: Attributes) -> None:
        if len(self._scopes) == 1 and not stated.get("label", "<").startswith("<"):
            self._graph.data["title"] = _LINE_BREAK.sub(" ", stated["label"])

    def _add_edge(self, edge: Edge, stated: Attributes) -> None:
        """In a strict graph, and under the same `key`, a second statement means the same edge."""
        if self._strict or "key" in stated:
            ends = (edge.source, edge.target)
            key = "" if self._strict else stated["key"]
            known = self._merged.setdefault((key, *(ends if edge.directed else sorted(ends))), edge)
            if known is not edge:
                self._spend(len(known.data) // 10)
                known.data = known.data | stated
                return
        self._graph.edges.append(edge)

    def _nodes(self, first: str | None) -> list[str]:
        """One end of an edge: a subgraph, or nodes between commas. `first` has been read."""
        if first is None and self._kind in ("subgraph", "{"):
            return self._subgraph()
        names = [self._node(self._name() if first is None else first)]
        while self._accept(","):
            names.append(self._node(self._name()))
        return names

    def _node(self, name: str) -> str:
        while self._accept(":"):  # a port, and a side of it
            self._name()
        scope = self._scopes[-1]
        scope.members[name] = None
        if name not in self._graph.nodes:
            self._graph.nodes[name] = dict(scope.node)
        return name

    def _subgraph(self) -> list[str]:
        outer = self._scopes[-1]
        scope = _Scope(dict(outer.node), dict(outer.edge))
        if self._accept("subgraph") and self._kind != "{":
            scope = outer.named.setdefault(self._name(), scope)
        self._block(scope)
        self._spend(len(scope.members) // 10)
        outer.members |= scope.members
        return list(scope.members)

    def _attributes(self) -> Attributes:
        stated = {}
        while self._accept("["):
            while not self._accept("]"):
                key = self._name()
                self._expect("=")
                stated[key] = self._name()
                if self._kind in (",", ";"):
                    self._advance()
        return stated

    def _name(self) -> str:
        parts: list[str] = []
        while not parts or self._accept("+"):
            if self._kind not in (ID, HTML):
                raise self._unexpected(ID)
            parts.append(self._text)
            self._advance()
        return "".join(parts)

    def _spend(self, work: int) -> None:
        self._budget -= work
        if self._budget < 0:
            raise self._error(f"its subgraphs stand for more than {MAX_IMPLIED_EDGES:,} edges")

    def _advance(self) -> None:
        self._kind, self._text, self._offset = next(self._tokens)

    def _accept(self, kind: str) -> bool:
        if self._kind != kind:
            return False
        self._kind, self._text, self._offset = next(self._tokens)
        return True

    def _expect(self, kind: str) -> None:
        if not self._accept(kind):
            raise self._unexpected(kind if kind == END else repr(kind))

    def _unexpected(self, wanted: str) -> InputError:
        found = END if self._kind == END else quote(self._text)
        return self._error(f"not valid DOT: expected {wanted}, not {found}")

    def _error(self, problem: object) -> InputError:
        return self._file.error(problem, self._file.line_at(self._offset))
