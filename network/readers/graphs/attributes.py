"""What a graph's attributes mean, as the Topology Zoo, NetworkX, yEd, Gephi and igraph use them."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice

from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.readers.common import vocabulary
from braidcast.network.readers.common.capacities import NAN, is_rate
from braidcast.network.readers.common.costs import may_hold_costs
from braidcast.network.readers.common.draft import Draft
from braidcast.network.readers.common.kinds import find_kind, parse_kind
from braidcast.network.readers.common.limits import SIDES, LimitTable, find_side
from braidcast.network.readers.common.options import Options
from braidcast.network.readers.common.repeats import Columns
from braidcast.network.readers.graphs.graph import Graph, attribute_names
from braidcast.network.readers.graphs.positions import add_positions
from braidcast.network.spelling import quote, suggestion
from braidcast.network.textfile import TextFile

_SAMPLE_EDGES = 1000
_VARIES = "changes over time; export one moment of the graph"
_NOT_TEXT = re.compile(r"[\x00-\x1f\ud800-\udfff]")  # escapes can spell what a file may not hold


def network_from(graph: Graph, file: TextFile, options: Options) -> Network:
    labels = _labels(graph)
    names = _unique_names(labels)
    draft = Draft(file, options, graph.line_of)
    candidates, columns = _add_links(draft, graph, names)
    network = draft.build(names.values(), candidates, multigraph=graph.multigraph, columns=columns)
    for key in sorted(graph.varying.intersection(dict(columns.others))):
        if may_hold_costs(key):
            network.cost_problem = str(file.error(f"{quote(key)} {_VARIES}"))
    titles = filter(None, map(graph.data.get, ("title", "name", "label")))
    network.title = _one_line(next(titles, ""))
    _add_aliases(network, labels)
    add_positions(network, graph)
    _limits(graph, names, draft).apply(network)
    return network


def _one_line(text: str) -> str:
    text = " ".join(text.split())
    return text if text.isprintable() else _NOT_TEXT.sub("\ufffd", text)


def _labels(graph: Graph) -> dict[str, str]:
    known = {vocabulary.plain(name): name for name in attribute_names(graph.nodes.values())}
    labels = {node_id: _one_line(node_id) or '""' for node_id in graph.nodes}
    for key in filter(None, map(known.get, ("name", "label"))):  # the later one wins
        for node_id, data in graph.nodes.items():
            labels[node_id] = _one_line(data.get(key, "")) or labels[node_id]
    return labels


def _unique_names(labels: dict[str, str]) -> dict[str, str]:
    """Two routers in one city are two nodes, so a repeated label becomes `label#id`."""
    counts = Counter(labels.values())
    if len(counts) == len(labels):
        return labels
    taken = set(counts)
    names = {}
    for number, (node_id, label) in enumerate(labels.items()):
        name = label if counts[label] == 1 else f"{label}#{_one_line(node_id)}"
        while counts[label] > 1 and name in taken:
            name += f"#{number}"
        taken.add(name)
        names[node_id] = name
    return names


def _add_links(draft: Draft, graph: Graph, names: dict[str, str]) -> tuple[list[str], Columns]:
    """Return the other attributes that might hold capacities, and all that the edges have."""
    attributes = attribute_names(edge.data for edge in graph.edges)

    def key_at(place: int | None) -> str:
        return "\0" if place is None else attributes[place]  # no edge has the former

    def sample(place: int) -> Iterator[str]:
        return (edge.data.get(attributes[place], "") for edge in graph.edges)

    try:
        capacity_key = key_at(
            vocabulary.find_capacity(attributes, draft.options.capacity_attribute)
        )
    except InputError as error:
        raise draft.file.error(error) from None
    for key in graph.varying:
        if key == capacity_key or any(find_side([key], side) is not None for side in SIDES):
            raise draft.file.error(f"{quote(key)} {_VARIES}")
    usual_unit = vocabulary.split_unit(capacity_key)[1]
    unit_key = key_at(vocabulary.find_unit(attributes, capacity_key))
    kind_key = key_at(find_kind(attributes, sample))

    for edge in graph.edges:
        data = edge.data
        try:
            tail, head = names[edge.source], names[edge.target]
            kind = parse_kind(data[kind_key], kind_key) if kind_key in data else None
        except KeyError as error:
            (end,) = error.args
            problem = f"this edge names the node {quote(end)}, which is not declared"
            raise draft.error(problem + suggestion(end, names), edge.place) from None
        except InputError as error:
            raise draft.error(error, edge.place) from None
        capacity = data.get(capacity_key, "")
        if capacity in NAN:
            capacity = ""
        kind = kind or ("oneway" if edge.directed else None)
        draft.add_link(tail, head, capacity, kind, edge.place, data.get(unit_key) or usual_unit)
    used = (capacity_key, kind_key)
    others = [(key, partial(sample, i)) for i, key in enumerate(attributes) if key not in used]
    return _candidates(graph, *used), Columns(capacity_key, others)


def _candidates(graph: Graph, *used: str) -> list[str]:
    lacking = (edge.data for edge in islice(graph.edges, _SAMPLE_EDGES) if used[0] not in edge.data)
    examples = {name: value for data in lacking for name, value in data.items()}
    return [name for name, value in examples.items() if name not in used and is_rate(value)]


def _limits(graph: Graph, names: dict[str, str], draft: Draft) -> LimitTable:
    limits = LimitTable(draft.options.unit, draft.file.error)
    nodes = {names[node_id]: data for node_id, data in graph.nodes.items()}
    if problem := limits.take_attributes(nodes, has_other_limits=draft.options.has_limits):
        draft.needs_option(problem, None)
    return limits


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
