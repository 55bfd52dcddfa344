"""What a caller gives as a network, a file or a graph, and the way back to the caller's nodes."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, TypedDict

from braidcast.network.errors import InputError
from braidcast.network.model import (
    KINDS,
    UNLIMITED,
    Kind,
    Multicast,
    Network,
    NetworkBuilder,
    check_capacity,
)
from braidcast.network.plan import Plan
from braidcast.network.readers import LimitTable, read_limits, read_network
from braidcast.network.readers.common.capacities import NO_LIMIT
from braidcast.network.readers.common.costs import Stated, add_costs
from braidcast.network.readers.common.delays import add_delays
from braidcast.network.readers.common.limits import SIDES
from braidcast.network.readers.common.mirrored import Entry, find_mirrored
from braidcast.network.readers.common.options import Repeats, check_unit, make_options
from braidcast.network.readers.common.repeats import Columns, combine
from braidcast.network.spelling import quote, suggestion
from braidcast.network.terminals import choose_sources, choose_terminals, find_node
from braidcast.network.units import parse_rate
from braidcast.protocol.schema import MAX_NAME_LENGTH


class Graph(Protocol):
    """A NetworkX Graph, DiGraph, MultiGraph or MultiDiGraph."""

    @property
    def nodes(self) -> Any: ...

    @property
    def edges(self) -> Any: ...

    def is_directed(self) -> bool: ...


NetworkLike = Graph | str | os.PathLike[str]
Receivers = Iterable[Hashable] | Hashable


class ReadOptions(TypedDict, total=False):
    capacity: str | None  # the attribute that holds capacities
    default_capacity: float | str | None
    links: Kind | None
    columns: str | Sequence[str] | None
    unit: str | None  # of capacities that have none
    limits: str | os.PathLike[str] | Mapping[Any, Any] | None  # uploads and downloads
    format: str | None
    repeats: Repeats | None
    all_links: Kind | None
    table: str | int | None


class Given:
    def __init__(self, network: NetworkLike, options: ReadOptions) -> None:
        self._names: dict[Hashable, str] | None = None  # for a graph: each node's unique name
        if isinstance(network, str | os.PathLike):
            self.network = read_network(
                network,
                links=options.get("links"),
                default_capacity=options.get("default_capacity"),
                columns=options.get("columns"),
                capacity_attribute=options.get("capacity"),
                unit=options.get("unit"),
                limits=self._limits(options),
                format=options.get("format"),
                repeats=options.get("repeats"),
                all_links=options.get("all_links"),
                table=options.get("table"),
            )
        elif hasattr(network, "is_directed"):
            self._names = _unique_names(network.nodes)
            self.network = _from_graph(network, self._names, options)
            if limits := self._limits(options):
                limits.apply(self.network)
        else:
            raise TypeError(f"expected a NetworkX graph or a path, not {type(network).__name__}")

    @property
    def names(self) -> Mapping[Hashable, str] | None:
        return self._names

    def multicast(self, source: Hashable, receivers: Any, sources: Any = None) -> Multicast:
        sender = None if source is None else self._name(source, "source")
        names = None if receivers is None else self._some(receivers, "receiver")
        if sources is None:
            return choose_terminals(self.network, sender, names)
        return choose_sources(self.network, self._some(sources, "source"), names)

    def number(self, node: Hashable) -> int:
        return find_node(self.network, self._name(node, "node"))

    def with_own_nodes(self, plan: Plan) -> Plan:
        if self._names is None:
            return plan
        nodes: dict[Hashable, Hashable] = {name: node for node, name in self._names.items()}
        return plan.relabel(nodes.__getitem__)

    def with_names(self, plan: Plan) -> Plan:
        """A plan from a file has names already; those of a plan from a graph are its nodes."""
        names = self._names or {}
        return plan.relabel(lambda node: names.get(node, str(node)))

    def _limits(self, options: ReadOptions) -> LimitTable | None:
        name_of = partial(self._name, role="limited node")
        return limits_of(options.get("limits"), options.get("unit"), name_of)

    def _some(self, nodes: Any, role: str) -> str | list[str]:
        """Exact names, or text for `choose_terminals` to read."""
        if isinstance(nodes, str):
            if self._names is None or (nodes == "all" and not self._is_node("all")):
                return nodes
            nodes = [nodes]
        elif self._is_node(nodes) or not isinstance(nodes, Iterable):
            nodes = [nodes]
        return [self._name(node, role) for node in nodes]

    def _is_node(self, value: Any) -> bool:
        try:
            return self._names is not None and value in self._names
        except TypeError:
            return False

    def _name(self, node: Any, role: str) -> str:
        if self._names is None:
            return str(node)
        if not self._is_node(node):
            hint = suggestion(node, self._names.values()) if isinstance(node, str) else ""
            if str(node) in self._names.values():
                hint = "; a node of another type is spelt the same"
            raise InputError(f"the {role} {quote(node)} is not in the graph{hint}")
        return self._names[node]


def limits_of(
    given: str | os.PathLike[str] | Mapping[Any, Any] | None,
    unit: str | None = None,
    name_of: Callable[[Any], str] = str,
) -> LimitTable | None:
    if given is None:
        return None
    if isinstance(given, str | os.PathLike):
        return read_limits(given, unit=unit)
    if not isinstance(given, Mapping):
        raise TypeError(f"limits should be a path or a mapping, not {type(given).__name__}")
    limits = LimitTable(check_unit(unit), lambda problem, _: InputError(f"limits: {problem}"))
    for node, sides in given.items():
        limits.add_node(name := name_of(node))
        if isinstance(sides, tuple | list) and len(sides) == 2:
            sides = dict(zip(SIDES, sides, strict=True))
        if not isinstance(sides, Mapping) or not sides.keys() <= set(SIDES):
            expected = "{'upload': …, 'download': …} or (upload, download)"
            raise InputError(f"limits: {quote(node)} should have {expected}, not {quote(sides)}")
        for side, rate in sides.items():
            limits.set(name, side, str(rate))
    return limits


def _unique_names(nodes: Iterable[Hashable]) -> dict[Hashable, str]:
    names: dict[Hashable, str] = {}
    taken = {""}
    for node in nodes:
        name = str(node)[: MAX_NAME_LENGTH // 2]
        while name in taken:
            name = f"{name}#{len(names)}"
        taken.add(name)
        names[node] = name
    return names


def _from_graph(graph: Graph, names: dict[Hashable, str], options: ReadOptions) -> Network:
    attribute, default = options.get("capacity") or "capacity", options.get("default_capacity")
    usual = options.get("links") or ("oneway" if graph.is_directed() else "shared")
    rules = make_options(
        None, options.get("all_links"), options.get("repeats"), options.get("unit")
    )
    unit, units = rules.unit, set()
    entries: list[Entry] = []
    for u, v, data in graph.edges(data=True):
        try:
            given = default if data.get(attribute) is None else data[attribute]
            if given is None:
                raise InputError(
                    f"no {attribute!r}; name another with capacity=, or give default_capacity="
                )
            capacity, has_unit = _capacity(given)
            if unit and not has_unit:
                capacity, has_unit = _capacity(f"{capacity!r} {unit}")
            kind = rules.links or data.get("kind", usual)
            if kind not in KINDS:
                raise InputError(f"kind {quote(kind)} is not shared, duplex or oneway")
            if kind == "oneway" and not graph.is_directed():
                raise InputError("an undirected graph gives no direction for oneway; use a DiGraph")
            units |= {has_unit} if 0 < capacity < UNLIMITED else set()
            if len(units) == 2:
                raise InputError("some capacities have a unit and some have none")
        except InputError as error:
            raise InputError(f"edge ({quote(u)}, {quote(v)}): {error}") from None
        entries.append((names[u], names[v], capacity, None if rules.links else kind, 0))
    stated = Stated(
        entries, rules.links, _columns(graph, attribute), lambda why, _: InputError(why)
    )
    if rules.repeats:
        entries = combine(entries, rules.links, rules.repeats)
    builder = _builder(names.values(), entries, rules.links)
    if rules.links and graph.is_directed():
        found = find_mirrored(entries, rules, *builder.two_way_pairs(), are_arcs=True)
        if found.problem:
            raise InputError(found.problem)
        builder = _builder(names.values(), found.kept or entries, rules.links)
    network = builder.build()
    network.unit = "bit/s" if True in units else None
    add_costs(network, builder, stated)
    add_delays(network, builder, stated)
    network.title = str(getattr(graph, "name", ""))
    limits = LimitTable(unit, lambda problem, _: InputError(str(problem)))
    nodes = {names[node]: data for node, data in graph.nodes(data=True)}
    if problem := limits.take_attributes(nodes, has_other_limits=options.get("limits") is not None):
        raise InputError(f"{problem} (in Python limits=, or limits={{}} for none)")
    limits.apply(network)
    return network


def _columns(graph: Graph, capacity: str) -> Columns:
    def values(key: str) -> Iterable[str]:
        return (str(data.get(key, "")) for _, _, data in graph.edges(data=True))

    keys = dict.fromkeys(key for _, _, data in graph.edges(data=True) for key in data)
    others = [key for key in keys if isinstance(key, str) and key != capacity]
    return Columns(str(capacity), [(key, partial(values, key)) for key in others])


def _builder(names: Iterable[str], entries: list[Entry], usual: Kind | None) -> NetworkBuilder:
    builder = NetworkBuilder()
    for name in names:
        builder.add_node(name)
    builder.add_links(
        (u, v, rate or 0.0, kind or usual or "shared") for u, v, rate, kind, _ in entries
    )
    return builder


def _capacity(given: Any) -> tuple[float, bool]:
    if isinstance(given, str) and given.lower() in NO_LIMIT:
        return UNLIMITED, True
    if isinstance(given, str):
        capacity, has_unit = parse_rate(given)
        return check_capacity(capacity), has_unit
    try:
        capacity = float(given)
    except (TypeError, OverflowError):
        raise InputError(f"capacity {quote(given)} is not a usable number") from None
    return check_capacity(capacity), False
