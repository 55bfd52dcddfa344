"""GEXF 1.1 to 1.3, as Gephi and NetworkX write it. Nested nodes are flattened.

NetworkX's reader refuses graphs that mix directed and undirected edges, and names no lines.
"""

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.graphs.attributes import network_from
from braidcast.network.readers.graphs.graph import Attributes, Edge, add_default
from braidcast.network.readers.graphs.xmlparser import XmlParser
from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile

_TYPES = ("undirected", "directed", "mutual")
_KEPT = ("label", "weight", "start", "timestamp")  # of an element's own XML attributes


def read_gexf(file: TextFile, options: Options) -> Network:
    parser = _Parser(file)
    graph = parser.parse()
    graph.apply_defaults(parser.defaults["node"], parser.defaults["edge"])
    return network_from(graph, file, options)


class _Parser(XmlParser):
    root, name = "gexf", "GEXF"

    def __init__(self, file: TextFile) -> None:
        super().__init__(file)
        self.defaults: dict[str, Attributes] = {"node": {}, "edge": {}}
        self._titles: dict[tuple[str, str], str] = {}  # by class and id
        self._class = self._title = ""  # of the last <attribute>
        self._usual_type = ""
        self._owners: list[tuple[str, Attributes]] = []  # the open nodes and edges

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.text.clear()
        if tag == "attvalue" and self._owners:
            self._add_value(attributes)
        elif tag in ("node", "edge"):
            data = {key: attributes[key] for key in _KEPT if key in attributes}
            if tag == "edge":
                self._add_edge(attributes, data)
            else:
                self.graph.add_node(attributes["id"], data)
            self._owners.append((tag, data))
        elif tag == "position" and self._owners:
            self._owners[-1][1].update((axis, attributes.get(axis, "")) for axis in "xy")
        elif tag == "attributes":
            self._class = attributes["class"]
        elif tag == "attribute":
            self._title = attributes.get("title", attributes["id"])
            self._titles[self._class, attributes["id"]] = self._title
        elif tag == "graph":
            if self._usual_type:
                raise InputError("the file holds more than one graph")
            self._usual_type = attributes.get("defaultedgetype") or "undirected"
            self.graph.data["name"] = attributes.get("name", "")

    def end(self, tag: str) -> None:
        if tag in ("node", "edge"):
            self._owners.pop()
        elif tag == "default" and self._class in self.defaults:
            add_default(self.defaults[self._class], self._title, self.take_text())

    def _add_edge(self, attributes: dict[str, str], data: Attributes) -> None:
        stated = (attributes.get("type") or self._usual_type or "undirected").lower()
        if stated not in _TYPES:
            raise InputError(f"an edge is undirected, directed or mutual, not {quote(stated)}")
        edge = Edge(self.line, attributes["source"], attributes["target"], False, data)
        edge.directed = stated == "directed"
        if stated == "mutual":  # an arc each way
            data["kind"] = "duplex"
        self.graph.edges.append(edge)
        self.graph.multigraph |= "kind" in attributes  # GEXF's way to tell parallel edges apart

    def _add_value(self, attributes: dict[str, str]) -> None:
        owner, data = self._owners[-1]
        key = attributes.get("id") or attributes["for"]
        title, value = self._titles.get((owner, key), key), attributes["value"]
        if title not in _KEPT and data.get(title, value) != value:
            self.graph.varying.add(title)
        data[title] = value
