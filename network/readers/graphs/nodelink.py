"""Node-link JSON, as NetworkX, D3, TopoHub, Cytoscape and the JSON Graph Format write it."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.common.vocabulary import HEADS, TAILS, find_end
from braidcast.network.readers.graphs.attributes import network_from
from braidcast.network.readers.graphs.graph import Attributes, Edge, Graph, is_true
from braidcast.network.readers.graphs.json_values import DECODER, as_text, flatten, flatten_node
from braidcast.network.spelling import listing, quote
from braidcast.network.textfile import TextFile

_LISTS = ("links", "edges")
_SEPARATOR = re.compile(r"[\s,]*+")


def read_node_link(file: TextFile, options: Options) -> Network:
    content = _unwrapped(_parse(file))
    top, key = _find_graph(file, content, options)
    if _is_matrix(top[key]) and options.format != "json":
        raise file.error("this may be a matrix; save it as CSV, or give --format json for links")
    settings = top["options"] if isinstance(top.get("options"), dict) else {}  # Graphology's
    graph = Graph(multigraph=is_true(top.get("multigraph")) or is_true(settings.get("multi")))
    graph.line_of = partial(_line_of_item, file, "" if isinstance(content, list) else key)
    for holder in (content, top, top.get("graph"), top.get("data")):
        if isinstance(holder, dict):
            graph.data |= {
                k: str(v) if isinstance(v, str | bool) else "" for k, v in holder.items()
            }
    _add_edges(file, graph, top[key], directed=_is_directed(graph.data, settings))
    if top.get("nodes"):
        _add_nodes(file, graph, top["nodes"])
        _resolve_ends(graph)
    else:
        graph.declare_ends()
    network = network_from(graph, file, options)
    is_jgf = isinstance(top.get("nodes"), dict) and isinstance(content.get("graph"), dict)
    if is_jgf and not ("directed" in graph.data or options.links):
        note = "no direction is stated; give --links oneway for the JSON Graph Format's default"
        network.notes.append(note)
    if others := [name for name, value in _lists_of_pairs(content) if value != top[key]]:
        network.notes.append(f"other lists of pairs of nodes were not read: {listing(others)}")
    return network


def _unwrapped(content: Any) -> Any:
    """A list of one graph, and Cytoscape's list of nodes and edges mixed, in the usual shape."""
    match content:
        case {"graphs": [graph]} if content.keys().isdisjoint(("graph", *_LISTS)):
            return content | {"graph": graph}
        case {"elements": [*items]} if all(isinstance(item, dict) for item in items):
            groups: dict[str, list[Any]] = {"nodes": [], "edges": []}
            for item in items:
                groups["edges" if "source" in flatten(item) else "nodes"].append(item)
            return content | {"elements": groups}
    return content


def _is_matrix(rows: list[Any]) -> bool:
    return all(
        isinstance(row, list) and len(row) == len(rows) and row[place] in ("0", "0.0", None)
        for place, row in enumerate(rows)
    )


def _is_directed(data: Attributes, settings: dict[str, Any]) -> bool:
    """In Graphology's mixed graphs, an edge is directed unless it says otherwise."""
    for key in ("directed", "is_directed", "isDirected"):
        if key in data or key in settings:
            return is_true(data.get(key, settings.get(key)))
    words = [data.get(key, "").lower() for key in ("type", "edgedefault", "defaultEdgeType")]
    return "directed" in words or settings.get("type") in ("directed", "mixed")


def _lists_of_pairs(content: Any, path: str = "", depth: int = 3) -> Iterator[tuple[str, Any]]:
    for name, value in content.items() if isinstance(content, dict) and depth else ():
        if _holds_links(value):
            yield path + name, value
        yield from _lists_of_pairs(value, f"{path}{name[:80]}.", depth - 1)


def _holds_links(value: Any) -> bool:
    if not (isinstance(value, list) and value and isinstance(value[0], dict)):
        return False
    keys = list(flatten(value[0]))
    return None not in (find_end(keys, TAILS), find_end(keys, HEADS))


def _parse(file: TextFile) -> Any:
    try:
        content = DECODER.decode(file.text)
        if sum(file.text.count(f'"{key}"') for key in _LISTS) > 1:
            json.loads(file.text, parse_int=str, object_pairs_hook=_refuse_second_list)
        return content
    except InputError as error:
        raise file.error(error) from None
    except json.JSONDecodeError as error:
        raise file.error(f"not valid JSON: {error.msg}", error.lineno) from None
    except RecursionError:
        raise file.error("not valid JSON: it is nested too deeply") from None


def _refuse_second_list(pairs: list[tuple[str, Any]]) -> None:
    """Of two equal keys, the library would keep the last."""
    keys = [key.lower() for key, value in pairs if key.lower() in _LISTS and value]
    if len(set(keys)) < len(keys):
        raise InputError(f"an object has the key {quote(max(keys, key=keys.count))} twice")


def _find_graph(file: TextFile, content: Any, options: Options) -> tuple[dict[str, Any], str]:
    """The object that holds the links, and their key in it."""
    if isinstance(content, list):
        return {"links": content}, "links"
    outer = content if isinstance(content, dict) else {}
    found: dict[str, tuple[dict[str, Any], str]] = {}
    for holder in ("", "graph", "elements"):
        if isinstance(top := outer.get(holder) if holder else outer, dict):
            top = {key.lower(): value for key, value in top.items()}
            for key in _LISTS:
                # For the sake of NetworkX's versions, some files hold one list under both names.
                is_copy = any(top.get(key) == other[name] for other, name in found.values())
                if isinstance(top.get(key), list) and top[key] and not is_copy:
                    found[f"{holder}.{key}".lstrip(".")] = top, key
    if found:
        place = options.choose(file, "lists", list(found), list(range(len(found))))
        return list(found.values())[place]
    if "upper_bound" in outer:
        raise file.error("this is a plan, not a network")
    keys = f"; it has {listing(list(outer))}" if outer else ""
    raise file.error(f'no links: node-link JSON has them in a list "links" or "edges"{keys}')


def _add_edges(file: TextFile, graph: Graph, links: Any, *, directed: bool) -> None:
    tail, head = "source", "target"
    for place, link in enumerate(links):
        try:
            if isinstance(link, list) and 2 <= len(link) <= 3:
                link = _from_list(*link)
            data = flatten(link)
            if tail not in data or head not in data:
                tail, head = _find_ends(list(data))
        except InputError as error:
            raise file.error(f"link {place + 1}: {error}", graph.line_of(place)) from None
        one_way = is_true(data["directed"]) if "directed" in data else directed
        edge = Edge(place, data.pop(tail), data.pop(head), one_way, data)
        if "undirected" in data:
            edge.directed = not is_true(data["undirected"])
        elif "arrows" in data:  # vis.js
            edge.directed = True
            edge.follow_arrowheads("from" in data["arrows"], "to" in data["arrows"])
        graph.edges.append(edge)


def _from_list(source: Any, target: Any, rest: Any = None) -> dict[str, Any]:
    """[u, v], [u, v, capacity] or [u, v, {attributes}]."""
    attributes = rest if isinstance(rest, dict) else {"capacity": rest}
    return attributes | {"source": source, "target": target}


def _find_ends(keys: list[str]) -> tuple[str, str]:
    tail, head = find_end(keys, TAILS), find_end(keys, HEADS)
    if tail is None or head is None or tail == head:
        raise InputError(f'expected "source" and "target"; it has {listing(keys) or "nothing"}')
    return keys[tail], keys[head]


def _add_nodes(file: TextFile, graph: Graph, nodes: Any) -> None:
    if isinstance(nodes, dict):  # by id
        nodes = [(v if isinstance(v, dict) else {}) | {"id": k} for k, v in nodes.items()]
    if not isinstance(nodes, list):
        raise file.error('"nodes" must be a list')
    for place, node in enumerate(nodes):
        data = flatten_node(node) if isinstance(node, dict) else {"id": as_text(node)}
        node_id = data.get("id", data.get("key", str(place)))
        if graph.nodes.setdefault(node_id, data) is not data:
            line = _line_of_item(file, "nodes", place)
            raise file.error(f"node id {quote(node_id)} is repeated", line)


def _resolve_ends(graph: Graph) -> None:
    """In D3's files a link names its ends by their ids, their names or their places in `nodes`."""
    ends = {edge.source for edge in graph.edges} | {edge.target for edge in graph.edges}
    if not ends.isdisjoint(graph.nodes):
        return  # a mixture is a mistake, and is reported as one
    by_name = {data.get("name"): node_id for node_id, data in graph.nodes.items()}
    by_place = {str(place): node_id for place, node_id in enumerate(graph.nodes)}
    for ids in (by_name, by_place):
        if len(ids) == len(graph.nodes) and not ends.isdisjoint(ids):
            for edge in graph.edges:
                edge.source = ids.get(edge.source, edge.source)
                edge.target = ids.get(edge.target, edge.target)
            return


def _line_of_item(file: TextFile, key: str, place: int) -> int:
    """The library keeps no lines, so an error walks the list `key` again. 0 means not found."""
    start = re.search(rf'"{key}"\s*+:\s*+\[' if key else r"\[", file.text, re.IGNORECASE)
    if start is None:
        return 0
    offset = end = start.end()
    try:
        for _ in range(place + 1):
            offset = gap.end() if (gap := _SEPARATOR.match(file.text, end)) else end
            end = DECODER.raw_decode(file.text, offset)[1]
    except (ValueError, RecursionError):
        return 0
    return file.line_at(offset)
