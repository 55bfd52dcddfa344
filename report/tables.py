"""The plan's arcs for other tools: CSV for spreadsheets, GraphML for graph programs."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterator

from braidcast.network.model import UNLIMITED, Network
from braidcast.network.plan import Plan
from braidcast.report.rows import Row, limit_rows_of, roles_of
from braidcast.report.svg import tag, text

MAX_FLOW_COLUMNS = 200  # receivers; the plan file holds the flows of more
_NUMBERS = ["capacity", "share", "flow", "price"]
_UPLOAD, _DOWNLOAD = ["upload", "upload_price"], ["download", "download_price"]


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


def to_graphml(network: Network, plan: Plan, rows: list[Row]) -> str:
    """Nodes have their names as ids too, which is what NetworkX shows."""
    across, up = ("Longitude", "Latitude") if network.geographic else ("x", "y")
    columns, limits = _columns(plan), _limits(network, plan)
    declared = {
        "graph": {"rate": "double", "upper_bound": "double", "unit": "string"},
        "node": {"label": "string", "role": "string", across: "double", up: "double"}
        | dict.fromkeys(_UPLOAD + _DOWNLOAD if limits else (), "double"),
        "edge": {"link_kind": "string"} | dict.fromkeys(columns, "double"),
    }
    ids = {
        name: f"d{i}" for i, name in enumerate(name for keys in declared.values() for name in keys)
    }

    def data(**values: object) -> str:
        return "".join(tag("data", text(v), key=ids[k]) for k, v in values.items() if v is not None)

    lines = [
        tag("key", id=ids[name], for_=owner, **{"attr.name": name, "attr.type": kind})
        for owner, keys in declared.items()
        for name, kind in keys.items()
    ]
    roles = roles_of(plan)
    body = [data(rate=plan.rate, upper_bound=plan.upper_bound, unit=plan.unit)]
    for node, name in enumerate(network.names):
        position = dict(zip((across, up), network.positions.get(node, ()), strict=False))
        values = data(label=name, role=roles.get(name, "relay"), **position, **limits[node])
        body.append(tag("node", values, id=name))
    for tail, head, kind, numbers in _arcs(network, plan, rows):
        values = data(link_kind=kind, **dict(zip(columns, numbers, strict=True)))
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


def _receivers(plan: Plan) -> list[str]:
    return list(map(str, plan.flows)) if plan.flows and len(plan.flows) <= MAX_FLOW_COLUMNS else []


def _columns(plan: Plan) -> list[str]:
    return [*_NUMBERS, *(f"flow to {receiver}" for receiver in _receivers(plan))]


def _arcs(
    network: Network, plan: Plan, rows: list[Row]
) -> Iterator[tuple[int, int, str, list[float | None]]]:
    """What has no limit has no number."""
    flows = [plan.flows[receiver] for receiver in _receivers(plan)] if plan.flows else []
    for row in rows:
        for back, (tail, head) in enumerate([(row.link.u, row.link.v), (row.link.v, row.link.u)]):
            if row.capacities[back]:
                arc = network.names[tail], network.names[head]
                numbers = [
                    pair[back] if pair[back] < UNLIMITED else None
                    for pair in (row.capacities, row.shares, row.flows, row.prices)
                ]
                yield tail, head, row.kind, [*numbers, *(flow.get(arc, 0.0) for flow in flows)]


def _inert(name: str) -> str:
    """A spreadsheet takes a cell that starts with an apostrophe as text, never as a formula."""
    return f"'{name}" if name.lstrip()[:1] in set("=+-@＝＋－＠") or name[:1] in "\t\r\n" else name
