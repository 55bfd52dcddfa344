"""GraphML: from XML to nodes and edges with named attributes. Nested graphs are flattened.

Expat is driven directly because it gives line numbers, builds no tree, and lets entities be
refused before any is expanded.
"""

from xml.parsers import expat

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.graphs.attributes import network_from
from braidcast.network.readers.graphs.graph import Attributes, Edge, Graph, is_true
from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile

MAX_DEPTH = 100
MAX_DEFAULTS = 100  # each is copied to every node or edge


def read_graphml(file: TextFile, options: Options) -> Network:
    return network_from(_Parser(file).parse(), file, options)


class _Parser:
    def __init__(self, file: TextFile) -> None:
        self._file = file
        self._xml = file.text.lstrip()  # XML allows nothing before its declaration; editors do
        self._skipped_lines = file.text.count("\n", 0, len(file.text) - len(self._xml))
        self._expat = expat.ParserCreate()
        self._graph = Graph()
        self._graphs = 0
        self._tags: list[str] = []
        self._owners: list[Attributes] = []  # of the open graphs, nodes and edges
        self._directed: list[bool] = []  # for each open graph
        self._keys: dict[str, str] = {}  # id → attribute name
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}, "all": {}}
        self._key = ("", "")  # the domain and name of the last <key>
        self._attribute = ""  # the name of the open <data>
        self._text: list[str] = []

    def parse(self) -> Graph:
        parser = self._expat
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._refuse_entity
        try:
            parser.Parse(self._xml, True)
        except expat.ExpatError as error:
            problem = f"not valid XML: {expat.ErrorString(error.code)}"
            raise self._file.error(problem, error.lineno + self._skipped_lines) from None
        except InputError as error:
            raise self._file.error(error, self._line) from None
        edges = (edge.data for edge in self._graph.edges)
        for domain, items in (("node", self._graph.nodes.values()), ("edge", edges)):
            if defaults := self._defaults["all"] | self._defaults[domain]:
                for data in items:
                    data |= defaults | data
        return self._graph

    @property
    def _line(self) -> int:
        return self._expat.CurrentLineNumber + self._skipped_lines

    def _refuse_entity(self, name: str, *_: object) -> None:
        raise InputError(f"XML entities such as {quote(name)} are not allowed")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if not self._tags and tag != "graphml":
            raise InputError(f"this XML is not GraphML: it starts with {quote(tag)}")
        if len(self._tags) == MAX_DEPTH:
            raise InputError(f"elements are nested more than {MAX_DEPTH} deep")
        if self._attribute:  # inside <data>, elements belong to some drawing program
            self._start_drawing(tag, attributes)
        else:
            self._text.clear()
            try:
                self._start_structure(tag, attributes)
            except KeyError as error:
                raise InputError(f"<{tag}> has no {error} attribute") from None
        self._tags.append(tag)

    def _start_structure(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "data":
            key = attributes["key"]
            self._attribute = self._keys.get(key, key) or "unnamed"
        elif tag in ("node", "edge") and not self._directed:
            raise InputError(f"<{tag}> is outside any <graph>")
        elif tag == "edge":
            stated = attributes.get("directed")
            directed = self._directed[-1] if stated is None else is_true(stated)
            edge = Edge(self._line, attributes["source"], attributes["target"], directed, {})
            self._graph.edges.append(edge)
            self._owners.append(edge.data)
        elif tag == "node":
            node: Attributes = {}
            if self._graph.nodes.setdefault(attributes["id"], node) is not node:
                raise InputError(f"node id {quote(attributes['id'])} is repeated")
            self._owners.append(node)
        elif tag == "graph":
            self._graphs += not self._directed
            if self._graphs > 1:
                raise InputError("the file holds more than one graph")
            self._owners.append({} if self._directed else self._graph.data)
            self._directed.append(attributes.get("edgedefault", "").lower() == "directed")
        elif tag == "key":
            name = self._keys[attributes["id"]] = attributes.get("attr.name", attributes["id"])
            self._key = (attributes.get("for", "all"), name)
        elif tag == "hyperedge":
            raise InputError("hyperedges are not supported: a link joins two nodes")

    def _start_drawing(self, tag: str, attributes: dict[str, str]) -> None:
        """yEd keeps positions, labels and the direction of edges in its drawing."""
        if tag in ("NodeLabel", "EdgeLabel"):
            self._text.clear()
        elif tag == "Geometry" and self._owners:
            self._owners[-1] |= {f"screen {axis}": attributes.get(axis, "") for axis in ("x", "y")}
        elif tag == "Arrows" and "edge" in self._tags and self._graph.edges:
            heads = (attributes.get(end, "none") != "none" for end in ("source", "target"))
            self._graph.edges[-1].follow_arrowheads(*heads)

    def _end(self, _: str) -> None:
        tag = self._tags.pop()
        if self._attribute:
            if tag == "data" and "data" not in self._tags:
                self._store(self._attribute, replace=True)
                self._attribute = ""
            elif tag in ("NodeLabel", "EdgeLabel"):
                self._store("label", replace=False)
        elif tag in ("node", "edge", "graph"):
            self._owners.pop()
            if tag == "graph":
                self._directed.pop()
        elif tag == "default" and self._key[0] in self._defaults and (value := self._take_text()):
            self._defaults[self._key[0]][self._key[1]] = value
            if len(self._defaults[self._key[0]]) > MAX_DEFAULTS:
                raise InputError(f"more than {MAX_DEFAULTS} keys have a default")

    def _store(self, name: str, *, replace: bool) -> None:
        value = self._take_text()
        if value and self._owners and (replace or name not in self._owners[-1]):
            self._owners[-1][name] = value

    def _take_text(self) -> str:
        text = " ".join("".join(self._text).split())
        self._text.clear()
        return text
