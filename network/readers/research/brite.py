"""The output of the BRITE topology generator. It states no unit, so none is assumed."""

import re

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.graphs.attributes import network_from
from braidcast.network.readers.graphs.graph import Edge, Graph
from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile

_SECTION = re.compile(r"\s*(nodes|edges)\s*:\s*\(\s*(\d{1,18})\s*\)", re.IGNORECASE)


def read_brite(file: TextFile, options: Options) -> Network:
    graph = Graph()
    section = ""
    announced: dict[str, tuple[int, int]] = {}  # section → its count, its line
    for line, text in enumerate(file.text.split("\n"), 1):
        fields = text.split()
        try:
            if not fields or fields[0][0] == "#":
                continue
            if not fields[0].isdecimal() and (heading := _SECTION.match(text)):
                section = heading[1].lower()
                announced[section] = int(heading[2]), line
            elif section == "edges":
                graph.edges.append(_edge(fields, line))
            elif section == "nodes":
                _add_node(graph, fields)
        except InputError as error:
            raise file.error(error, line) from None
    for section, found in (("nodes", len(graph.nodes)), ("edges", len(graph.edges))):
        if section not in announced:
            raise file.error(f"not valid BRITE: there is no line '{section.title()}: ( COUNT )'")
        count, line = announced[section]
        if found < count:
            problem = f"{count:,} {section} are announced, but only {found:,} follow"
            raise file.error(f"{problem}; is the file cut short?", line)
    return network_from(graph, file, options)


def _add_node(graph: Graph, fields: list[str]) -> None:
    if len(fields) < 3:
        raise InputError("expected a node: ID X Y …")
    if fields[0] in graph.nodes:
        raise InputError(f"node id {quote(fields[0])} is repeated")
    graph.nodes[fields[0]] = {"x": fields[1], "y": fields[2]}


def _edge(fields: list[str], line: int) -> Edge:
    if len(fields) < 6:
        raise InputError("expected an edge: ID FROM TO LENGTH DELAY BANDWIDTH …")
    return Edge(line, fields[1], fields[2], fields[-1] == "D", {"capacity": fields[5]})
