"""GraphML: from XML to nodes and edges with named attributes. Nested graphs are flattened."""

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.graphs.attributes import network_from
from braidcast.network.readers.graphs.graph import Attributes, Edge, add_default, is_true
from braidcast.network.readers.graphs.xmlparser import XmlParser
from braidcast.network.textfile import TextFile


def read_graphml(file: TextFile, options: Options) -> Network:
    parser = _Parser(file)
    graph = parser.parse()
    graph.apply_defaults(*(parser.defaults["all"] | parser.defaults[of] for of in ("node", "edge")))
    return network_from(graph, file, options)


class _Parser(XmlParser):
    root, name = "graphml", "GraphML"

    def __init__(self, file: TextFile) -> None:
        super().__init__(file)
        self.defaults: dict[str, Attributes] = {"node": {}, "edge": {}, "all": {}}
        self._graphs = 0
        self._owners: list[Attributes] = []  # of the open graphs, nodes, ports and edges
        self._directed: list[bool] = []  # for each open graph
        self._keys: dict[str, str] = {}  # id → attribute name
        self._key = ("", "")  # the domain and name of the last <key>
        self._attribute = ""  # the name of the open <data>

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._attribute:  # inside <data>, elements belong to some drawing program
            self._start_drawing(tag, attributes)
            return
        self.text.clear()
        if tag == "data":
            key = attributes["key"]
            self._attribute = self._keys.get(key, key) or "unnamed"
        elif tag in ("node", "edge") and not self._directed:
            raise InputError(f"<{tag}> is outside any <graph>")
        elif tag == "edge":
            stated = attributes.get("directed")
            directed = self._directed[-1] if stated is None else is_true(stated)
            edge = Edge(self.line, attributes["source"], attributes["target"], directed, {})
            self.graph.edges.append(edge)
            self._owners.append(edge.data)
        elif tag == "node":
            self._owners.append({})
            self.graph.add_node(attributes["id"], self._owners[-1])
        elif tag == "port":
            self._owners.append({})
        elif tag == "graph":
            self._graphs += not self._directed
            if self._graphs > 1:
                raise InputError("the file holds more than one graph")
            self._owners.append({} if self._directed else self.graph.data)
            self._directed.append(attributes.get("edgedefault", "").lower() == "directed")
        elif tag == "key":
            name = self._keys[attributes["id"]] = attributes.get("attr.name", attributes["id"])
            self._key = (attributes.get("for", "all"), name)
        elif tag == "hyperedge":
            raise InputError("hyperedges are not supported: a link joins two nodes")

    def _start_drawing(self, tag: str, attributes: dict[str, str]) -> None:
        """yEd keeps positions, labels and the direction of edges in its drawing."""
        if tag in ("NodeLabel", "EdgeLabel"):
            self.text.clear()
        elif tag == "Geometry" and self._owners:
            self._owners[-1] |= {f"screen {axis}": attributes.get(axis, "") for axis in ("x", "y")}
        elif tag == "Arrows" and "edge" in self.tags and self.graph.edges:
            heads = (attributes.get(end, "none") != "none" for end in ("source", "target"))
            self.graph.edges[-1].follow_arrowheads(*heads)

    def end(self, tag: str) -> None:
        if self._attribute:
            if tag == "data" and "data" not in self.tags:
                self._store(self._attribute, replace=True)
                self._attribute = ""
            elif tag in ("NodeLabel", "EdgeLabel"):
                self._store("label", replace=False)
        elif tag in ("node", "edge", "graph", "port"):
            self._owners.pop()
            if tag == "graph":
                self._directed.pop()
        elif tag == "default" and self._key[0] in self.defaults and (value := self.take_text()):
            add_default(self.defaults[self._key[0]], self._key[1], value)

    def _store(self, name: str, *, replace: bool) -> None:
        value = self.take_text()
        if value and self._owners and (replace or name not in self._owners[-1]):
            self._owners[-1][name] = value
