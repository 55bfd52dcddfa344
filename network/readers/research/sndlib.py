"""SNDlib's networks, in its native format and in XML.

They pose design problems: a link has a pre-installed capacity, often none, and modules that could
be bought. Demands and paths are not links.
"""

import re

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.graphs.attributes import network_from
from braidcast.network.readers.graphs.graph import Attributes, Edge, Graph
from braidcast.network.readers.graphs.xmlparser import XmlParser
from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile

_UNITS = {f"{prefix}BITPERSEC": f"{prefix}bit/s" for prefix in ("", "K", "M", "G", "T")}
_ZERO = re.compile(r"[0.]*+")


def read_sndlib(file: TextFile, options: Options) -> Network:
    graph = _Xml(file).parse() if file.text.lstrip().startswith("<") else _native(file)
    bare = [edge for edge in graph.edges if _ZERO.fullmatch(edge.data.get("capacity", ""))]
    # Where nothing at all is installed, a rate of 0 would answer nobody's question.
    are_zero = len(bare) < len(graph.edges) and options.default_capacity is None
    for edge in bare:
        edge.data.pop("capacity", None)
    for edge in graph.edges:
        edge.data |= {"capacity": "0"} if are_zero and "capacity" not in edge.data else {}
        edge.data["unit"] = _UNITS.get(graph.data.get("unit", "").upper(), "")
    network = network_from(graph, file, options)
    if bare and are_zero and options.capacity_attribute in (None, "capacity"):
        network.notes.append(f"links with no pre-installed capacity, read as 0: {len(bare)}")
    return network


def _native(file: TextFile) -> Graph:
    graph = Graph()
    section, depth, opened = "", 0, 0
    for line, text in enumerate(file.text.split("\n"), 1):
        words = text.partition("#")[0].replace("(", " ( ").replace(")", " ) ").split()
        if not words or (not depth and words[0].startswith("?")):
            continue
        try:
            if not depth:
                if words[1:] not in (["("], ["(", ")"]):
                    raise InputError(f"expected a section such as 'LINKS (', not {quote(text)}")
                section, opened = words[0].upper(), line
            elif words != [")"]:
                _add_entry(graph, section, words, line)
        except InputError as error:
            raise file.error(f"not valid SNDlib: {error}", line) from None
        depth = max(0, depth + words.count("(") - words.count(")"))
    if depth:
        problem = f"the section {quote(section)} is not closed; is the file cut short?"
        raise file.error(f"not valid SNDlib: {problem}", opened)
    return graph


def _add_entry(graph: Graph, section: str, words: list[str], line: int) -> None:
    match section, words:
        case "META", ["unit", "=", unit]:
            graph.data["unit"] = unit
        case "NODES", [name]:
            graph.add_node(name, {})
        case "NODES", [name, "(", x, y, ")"]:
            graph.add_node(name, {"longitude": x, "latitude": y})
        case "NODES", _:
            raise InputError("expected a node: ID ( LONGITUDE LATITUDE )")
        case "LINKS", [_, "(", source, target, ")", installed, _, _, _, "(", *modules, ")"]:
            data = {"capacity": installed} | ({"module": modules[0]} if modules else {})
            graph.edges.append(Edge(line, source, target, False, data))
        case "LINKS", _:
            raise InputError("expected a link: ID ( FROM TO ) CAPACITY COST COST COST ( MODULES )")


class _Xml(XmlParser):
    root, name = "network", "SNDlib's"

    def __init__(self, file: TextFile) -> None:
        super().__init__(file)
        self._data: Attributes = {}  # of the last node or link
        self._line = 0
        self._axes = {"x": "x", "y": "y"}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.text.clear()
        if tag == "nodes" and attributes.get("coordinatesType") == "geographical":
            self._axes = {"x": "longitude", "y": "latitude"}
        elif tag in ("node", "link"):
            self._data, self._line = {}, self.line
            if tag == "node":
                self.graph.add_node(attributes["id"], self._data)

    def end(self, tag: str) -> None:
        match self.tags[-1:], tag:
            case ["meta"], "unit":
                self.graph.data["unit"] = self.take_text()
            case ["coordinates"], "x" | "y":
                self._data[self._axes[tag]] = self.take_text()
            case (["link"], "source" | "target") | (["preInstalledModule"], "capacity"):
                self._data[tag] = self.take_text()
            case ["addModule"], "capacity":
                self._data.setdefault("module", self.take_text())
            case ["links"], "link":
                if not {"source", "target"} <= self._data.keys():
                    raise InputError("this <link> needs a <source> and a <target>")
                source, target = self._data.pop("source"), self._data.pop("target")
                self.graph.edges.append(Edge(self._line, source, target, False, self._data))
