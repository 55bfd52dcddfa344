"""GML, as the Topology Zoo, NetworkX, yEd, Gephi and igraph write it."""

from collections import Counter

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.graphs.attributes import network_from
from braidcast.network.readers.graphs.gml_parser import Pairs, graph_items
from braidcast.network.readers.graphs.graph import Attributes, Edge, Graph, is_true
from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile


def read_gml(file: TextFile, options: Options) -> Network:
    graph = Graph(line_of=file.line_at)
    unread: Counter[str] = Counter()
    for key, value, offset in graph_items(file):
        try:
            if isinstance(value, str):
                graph.data[key] = value
            elif key == "edge":
                data = _flatten(value)
                source, target = _take(data, "source"), _take(data, "target")
                graph.edges.append(Edge(offset, source, target, False, data))
            elif key == "node":
                data = _flatten(value)
                graph.add_node(_take(data, "id"), data)
            elif {"source", "target"} <= {inner.lower() for inner, _ in value}:
                unread[key] += 1
        except InputError as error:
            raise file.error(error, file.line_at(offset)) from None

    # Only now, because the graph's own keys may follow its nodes and edges.
    graph.multigraph = is_true(graph.data.get("multigraph"))
    directed = is_true(graph.data.get("directed"))
    for edge in graph.edges:
        edge.directed = is_true(edge.data["directed"]) if "directed" in edge.data else directed
    _read_drawing(graph, by_yed="yfiles" in graph.data.get("creator", "").lower())
    network = network_from(graph, file, options)
    for key, number in unread.most_common(3):
        network.notes.append(f"lists called {quote(key)}, not 'edge', were not read: {number}")
    return network


def _flatten(pairs: Pairs) -> Attributes:
    """`graphics [ x 1 ]` becomes "graphics x". Repeats, which are NetworkX's lists, are joined."""
    data: Attributes = {}
    repeats: dict[str, list[str]] = {}
    for key, value in pairs:
        if not isinstance(value, str):
            data |= {f"{key[:80]} {inner}": text for inner, text in value if isinstance(text, str)}
        elif key in data:
            repeats.setdefault(key, [data[key]]).append(value)
        else:
            data[key] = value
    for key, values in repeats.items():
        data[key] = ", ".join(values)
    return data


def _take(data: Attributes, key: str) -> str:
    if key not in data:
        spelt = next((other for other in data if other.lower() == key), None)
        if spelt is None:
            raise InputError(f"this {'node' if key == 'id' else 'edge'} has no {key}")
        key = spelt
    return data.pop(key)


def _read_drawing(graph: Graph, *, by_yed: bool) -> None:
    """yEd's y grows downwards, and Gephi's upwards."""
    for data in graph.nodes.values():
        for axis in ("x", "y"):
            if f"graphics {axis}" in data:
                data.setdefault(f"screen {axis}" if by_yed else axis, data[f"graphics {axis}"])
        if "LabelGraphics text" in data:
            data.setdefault("label", data["LabelGraphics text"])
    for edge in graph.edges if by_yed else ():
        arrow = edge.data.get("graphics arrow")
        edge.follow_arrowheads(
            arrow in ("first", "both") or edge.data.get("graphics sourceArrow", "none") != "none",
            arrow in ("last", "both") or edge.data.get("graphics targetArrow", "none") != "none",
        )
        edge.data = {k: v for k, v in edge.data.items() if "graphics " not in k.lower()}
