"""GraphML's meaning, as the Topology Zoo, NetworkX, yEd, Gephi and igraph write it."""

import math
from collections import Counter
from collections.abc import Iterable

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers import vocabulary
from braidcast.network.readers.draft import Draft
from braidcast.network.readers.graphml_parser import Edge, Graph, Node, parse_graphml
from braidcast.network.readers.options import Options
from braidcast.network.spelling import quote
from braidcast.network.textfile import TextFile

_COORDINATES = (  # the attributes for x and y, the sign that makes y grow upwards, geographic
    ("longitude", "latitude", 1, True),
    ("lon", "lat", 1, True),
    ("lng", "lat", 1, True),
    ("x", "y", 1, False),
    ("screenx", "screeny", -1, False),
)


def read_graphml(file: TextFile, options: Options) -> Network:
    graph = parse_graphml(file)
    labels = _labels(graph)
    names = _unique_names(labels)
    draft = Draft(file, options)
    unused = _add_links(draft, graph, names)
    network = draft.build(list(names.values()), unused)
    network.title = next(filter(None, map(graph.data.get, ("title", "name", "label"))), "")
    _add_aliases(network, labels)
    _add_positions(network, graph)
    return network


def _attributes(items: Iterable[Node | Edge]) -> list[str]:
    return list(dict.fromkeys(name for item in items for name in item.data))


def _by_plain_name(attributes: list[str]) -> dict[str, str]:
    return {vocabulary.plain(name): name for name in attributes}


def _labels(graph: Graph) -> dict[str, str]:
    known = _by_plain_name(_attributes(graph.nodes.values()))
    keys = [known[word] for word in ("label", "name") if word in known]
    return {
        node_id: next(filter(None, map(node.data.get, keys)), node_id)
        for node_id, node in graph.nodes.items()
    }


def _unique_names(labels: dict[str, str]) -> dict[str, str]:
    """Two routers in one city are two nodes, so a repeated label becomes `label#id`."""
    counts = Counter(labels.values())
    taken = set(counts)
    names = {}
    for node_id, label in labels.items():
        name = label
        while counts[label] > 1 and name in taken:
            name += f"#{node_id}"
        taken.add(name)
        names[node_id] = name
    return names


def _add_links(draft: Draft, graph: Graph, names: dict[str, str]) -> list[str]:
    """Return the edge attributes that were not used."""
    attributes = _attributes(graph.edges)
    try:
        place = vocabulary.find_capacity(attributes, draft.options.capacity_attribute)
    except InputError as error:
        raise draft.file.error(error) from None
    capacity_key = "" if place is None else attributes[place]
    usual_unit = vocabulary.split_unit(capacity_key)[1]
    place = vocabulary.find_unit(attributes, capacity_key)
    unit_key = "" if place is None else attributes[place]
    kind_key = _by_plain_name(attributes).get("kind", "")

    for edge in graph.edges:
        try:
            tail, head = names[edge.source], names[edge.target]
            kind = vocabulary.parse_kind(edge.data.get(kind_key, ""))
        except KeyError as error:
            problem = f"this edge names the node {quote(error.args[0])}, which is not declared"
            raise draft.file.error(problem, edge.line) from None
        except InputError as error:
            raise draft.file.error(error, edge.line) from None
        kind = kind or ("oneway" if edge.directed else None)
        capacity, unit = edge.data.get(capacity_key, ""), edge.data.get(unit_key, usual_unit)
        draft.add_link(tail, head, capacity, kind, edge.line, unit)
    return [name for name in attributes if name not in (capacity_key, kind_key)]


def _add_aliases(network: Network, labels: dict[str, str]) -> None:
    """A node also answers to its repeated label, and to its id where that means nothing else."""
    for number, label in enumerate(labels.values()):
        if label != network.names[number]:
            network.aliases.setdefault(label, []).append(number)
    if network.aliases:
        network.notes.append(f"repeated labels, kept apart as LABEL#ID: {len(network.aliases)}")
    for number, node_id in enumerate(labels):
        if node_id not in network.numbers:
            network.aliases.setdefault(node_id, [number])


def _add_positions(network: Network, graph: Graph) -> None:
    known = _by_plain_name(_attributes(graph.nodes.values()))
    for x_word, y_word, upwards, geographic in _COORDINATES:
        if x_word not in known or y_word not in known:
            continue
        for number, node in enumerate(graph.nodes.values()):
            try:
                x, y = float(node.data[known[x_word]]), float(node.data[known[y_word]])
            except (KeyError, ValueError):
                continue  # positions only serve pictures, so a bad one is no reason to stop
            if math.isfinite(x) and math.isfinite(y):
                network.positions[number] = (x, upwards * y)
        if network.positions:
            network.geographic = geographic
            return
