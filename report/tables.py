"""The plan for other tools: CSV for spreadsheets, GraphML for graph programs."""

import csv
import io
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping

from braidcast.network.model import UNLIMITED, Network
from braidcast.network.plan import Plan
from braidcast.report.rows import Row, costs_of, limit_rows_of, roles_of
from braidcast.report.svg import tag, text

MAX_FLOW_COLUMNS = 200  # receivers, and trees; the plan file holds more
_NUMBERS = ["capacity", "share", "flow", "price"]
_UPLOAD, _DOWNLOAD = ["upload", "upload_price"], ["download", "download_price"]
_ANSWERS = ["rate", "upper_bound", "unit", "asked_rate", "feasible", "cost", "ordinary_cost"]
_ANSWERS += ["tree_rate", "trees_proved", "single_tree_rate"]
_TYPES: dict[type, str] = {str: "string", bool: "boolean"}


def to_csv(network: Network, plan: Plan, rows: list[Row]) -> str:
    out = io.StringIO()
    writer = csv.writer(out)
    limits = _limits(network, plan)
    out_of, into = (_UPLOAD, _DOWNLOAD) if limits else ([], [])
    writer.writerow(["from", "to", "kind", *_columns(plan), *out_of, *into])
    for tail, head, kind, numbers in _arcs(network, plan, rows):
        numbers += [limits[tail].get(key) for key in out_of] + [
            limits[head].get(key) for key in into
        ]
        writer.writerow([_inert(network.names[tail]), _inert(network.names[head]), kind, *numbers])
    return out.getvalue()


def rounds_to_csv(plan: Plan) -> str:
    """A row for each round. Only a trace has a round's own rate, its step and its max-flows."""
    out = io.StringIO()
    writer = csv.writer(out)
    receivers = plan.receivers if len(plan.receivers) <= MAX_FLOW_COLUMNS else ()
    traced = ["rate", "step", *(f"flow to {t}" for t in receivers)] if plan.trace else []
    writer.writerow(["round", "lower", "upper", *traced])
    for number, bounds in enumerate(plan.history, 1):
        own: list[float | None] = [None] * len(traced)
        if plan.trace and number <= len(plan.trace):  # nodes keep only so many rounds
            this = plan.trace[number - 1]
            own = [this.rate, this.step, *map(this.flows.get, receivers)]
        writer.writerow([number, *bounds, *own])
    return out.getvalue()


def to_graphml(network: Network, plan: Plan, rows: list[Row]) -> str:
    """Nodes have their names as ids too, which is what NetworkX shows."""
    across, up = ("Longitude", "Latitude") if network.geographic else ("x", "y")
    columns, limits = _columns(plan), _limits(network, plan)
    answers = {key: getattr(plan, key) for key in _ANSWERS if getattr(plan, key) is not None}
    declared = {
        "graph": {key: _TYPES.get(type(value), "double") for key, value in answers.items()},
        "node": {"label": "string", "role": "string", across: "double", up: "double"}
        | dict.fromkeys(_UPLOAD + _DOWNLOAD if limits else (), "double"),
        "edge": {"link_kind": "string"} | dict.fromkeys(columns, "double"),
    }
    named = [(owner, name) for owner, keys in declared.items() for name in keys]
    ids = {key: f"d{i}" for i, key in enumerate(named)}

    def data(owner: str, /, **values: object) -> str:
        return "".join(
            tag("data", text(str(v).lower() if isinstance(v, bool) else v), key=ids[owner, name])
            for name, v in values.items()
            if v is not None
        )

    lines = [
        tag("key", id=key, for_=owner, **{"attr.name": name, "attr.type": declared[owner][name]})
        for (owner, name), key in ids.items()
    ]
    roles = roles_of(plan)
    body = [data("graph", **answers)]
    for node, name in enumerate(network.names):
        position = dict(zip((across, up), network.positions.get(node, ()), strict=False))
        values = data("node", label=name, role=roles.get(name, "relay"), **position, **limits[node])
        body.append(tag("node", values, id=name))
    for tail, head, kind, numbers in _arcs(network, plan, rows):
        values = data("edge", link_kind=kind, **dict(zip(columns, numbers, strict=True)))
        body.append(tag("edge", values, source=network.names[tail], target=network.names[head]))
    lines.append(tag("graph", "\n".join(["", *body, ""]), edgedefault="directed"))
    document = tag(
        "graphml", "\n".join(["", *lines, ""]), xmlns="http://graphml.graphdrawing.org/xmlns"
    )
    return f'<?xml version="1.0" encoding="utf-8"?>\n{document}\n'


def _limits(network: Network, plan: Plan) -> defaultdict[int, dict[str, float]]:
    limits: defaultdict[int, dict[str, float]] = defaultdict(dict)
    for row in limit_rows_of(network, plan):
        limits[row.node] |= {row.side: row.capacity, f"{row.side}_price": row.price}
    return limits


def _flows(plan: Plan) -> dict[str, Mapping[tuple[Hashable, Hashable], float]]:
    """By column, what each receiver's flow and each tree put on the arcs."""
    flows: dict[str, Mapping[tuple[Hashable, Hashable], float]] = {}
    if plan.flows and len(plan.flows) <= MAX_FLOW_COLUMNS:
        flows |= {f"flow to {receiver}": flow for receiver, flow in plan.flows.items()}
    if plan.trees is not None:
        together: defaultdict[tuple[Hashable, Hashable], float] = defaultdict(float)
        flows["tree_flow"] = together
        for number, (rate, arcs) in enumerate(plan.trees, 1):
            for arc in arcs:
                together[arc] += rate
            if len(plan.trees) <= MAX_FLOW_COLUMNS:
                flows[f"tree {number}"] = dict.fromkeys(arcs, rate)
    return flows


def _columns(plan: Plan) -> list[str]:
    return [*_NUMBERS, *["cost"] * (plan.cost is not None), *_flows(plan)]


def _arcs(
    network: Network, plan: Plan, rows: list[Row]
) -> Iterator[tuple[int, int, str, list[float | None]]]:
    """What has no limit has no number."""
    flows = _flows(plan).values()
    costs = costs_of(network, plan)
    for number, row in enumerate(rows):
        for back, (tail, head) in enumerate(row.ends):
            if row.capacities[back]:
                arc = network.names[tail], network.names[head]
                numbers = [
                    pair[back] if pair[back] < UNLIMITED else None
                    for pair in (row.capacities, row.shares, row.flows, row.prices)
                ]
                numbers += [costs[number][back]] if costs else []
                yield tail, head, row.kind, [*numbers, *(flow.get(arc, 0.0) for flow in flows)]


def _inert(name: str) -> str:
    """A spreadsheet takes a cell that starts with an apostrophe as text, never as a formula."""
    return f"'{name}" if name.lstrip()[:1] in set("=+-@＝＋－＠") or name[:1] in "\t\r\n" else name
