"""The report: one page that needs nothing but a browser."""

import base64
import hashlib
import json
from pathlib import Path
from string import Template

from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.network.spelling import count, some
from braidcast.network.units import format_rate
from braidcast.report.chart import chart
from braidcast.report.drawing import FAINTEST_FLOW, Drawing
from braidcast.report.rows import Row, limit_rows_of
from braidcast.report.summary import describe_gap
from braidcast.report.svg import tag, text

_HERE = Path(__file__).parent
_NO_ROUNDS = "<p>This plan was found without rounds.</p>"


def page(network: Network, plan: Plan, rows: list[Row]) -> str:
    style, script, template = (
        (_HERE / f"page.{suffix}").read_text(encoding="utf-8") for suffix in ("css", "js", "html")
    )
    drawing = Drawing(network, plan, rows)
    options = [tag("option", "all receivers", value="")]
    options += (tag("option", text(name), value=i) for i, name in enumerate(plan.flows or ()))
    data = {
        "rate": plan.rate,
        "unit": drawing.unit,
        "fullWidth": drawing.full_width,
        "numberScale": drawing.number_scale,
        "faintest": FAINTEST_FLOW,
        "flows": _flows(network, plan),
    }
    receivers = some(plan.receivers)
    sizes = f"{count(len(network.names), 'node')}, {count(len(rows), 'link')}"
    return Template(template).substitute(
        title=text(network.title),
        subtitle=text(f"From {plan.source} to {receivers}. {sizes}."),
        figures=_figures(plan),
        options="".join(options),
        disabled="" if plan.flows else "disabled",
        drawing=drawing.svg(for_page=True),
        chart=chart(plan) if plan.history else _NO_ROUNDS,
        limits=_limits_section(network, plan),
        rows="\n".join(_table(network, plan, rows)),
        data=json.dumps(data, separators=(",", ":")),  # numbers only, so it cannot end its element
        style=style,
        script=script,
        # Should a name ever slip through as markup, the browser will still not run it.
        policy=f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}",
    )


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _figures(plan: Plan) -> str:
    def rate(value: float) -> str:
        return format_rate(value, plan.unit)

    proof = f"{count(len(plan.cuts), 'cut')}, {describe_gap(plan)}"
    figures = [
        (
            "Rate",
            rate(plan.rate),
            f"to {count(len(plan.receivers) - len(plan.unreachable), 'receiver')}",
        ),
        ("Proved at most", rate(plan.upper_bound), proof),
    ]
    if plan.unreachable:
        figures.append(("Unreachable", f"{len(plan.unreachable):,}", some(plan.unreachable, 3)))
    if plan.balanced_rate:
        gain = f"{plan.rate / plan.balanced_rate - 1:+z.1%}"
        figures.append(("Gain", gain, f"over a balanced split's {rate(plan.balanced_rate)}"))
    return "".join(
        tag("div", tag("dt", text(name)) + tag("dd", tag("b", text(value)) + text(note)))
        for name, value, note in figures
    )


def _flows(network: Network, plan: Plan) -> list[dict[str, object]]:
    """For each receiver, its node and its flow by arc: twice the link's number, plus 1 for v→u."""
    arcs: dict[tuple[object, object], int] = {}
    for number, link in enumerate(network.links()):
        u, v = network.names[link.u], network.names[link.v]
        arcs[u, v], arcs[v, u] = 2 * number, 2 * number + 1
    return [
        {
            "node": network.numbers.get(str(receiver)),
            "arcs": {arcs[arc]: float(f"{amount:.4g}") for arc, amount in flow.items()},
        }
        for receiver, flow in (plan.flows or {}).items()
    ]


def _limits_section(network: Network, plan: Plan) -> str:
    lines = []
    for row in sorted(
        limit_rows_of(network, plan),
        key=lambda r: (-round(r.price, 4), -round(r.use, 2), -r.capacity),
    ):
        cells = [tag("td", text(network.names[row.node])), tag("td", row.side)]
        cells += (_rate(plan, row.capacity, -1.0), _rate(plan, row.flow, FAINTEST_FLOW * plan.rate))
        cells += _use_and_price(row.use, row.price, row.limiting)
        style = "limiting" if row.limiting else None
        lines.append(tag("tr", "".join(cells), data_host=row.node, class_=style))
    template = Template((_HERE / "limits.html").read_text(encoding="utf-8"))
    return template.substitute(rows="\n".join(lines)) if lines else ""


def _rate(plan: Plan, value: float, faintest: float = 0.0) -> str:
    shown = format_rate(value, plan.unit) if value > faintest else "–"
    return tag("td", shown, data_value=f"{value:.7g}")


def _use_and_price(use: float | None, price: float, limiting: bool) -> list[str]:
    return [
        tag("td", "–" if use is None else f"{use:.0%}", data_value=f"{use or 0:.5f}"),
        tag("td", f"{price:.3g}" if limiting else "–", data_value=f"{price:.5g}"),
    ]


def _table(network: Network, plan: Plan, rows: list[Row]) -> list[str]:
    lines, faintest = [], FAINTEST_FLOW * plan.rate
    for number, row in sorted(
        enumerate(rows),
        key=lambda r: (-round(r[1].price, 4), -round(r[1].use, 2), -max(r[1].capacities)),
    ):
        there, back = row.capacities
        cells = [
            tag("td", text(words))
            for words in (network.names[row.link.u], network.names[row.link.v], row.kind)
        ]
        if there == back or not (there and back):
            cells.append(_rate(plan, max(there, back)))
        else:
            both = f"{format_rate(there, plan.unit)} → {format_rate(back, plan.unit)} ←"
            cells.append(tag("td", both, data_value=f"{max(there, back):.7g}"))
        cells += (_rate(plan, value, faintest) for value in (*row.shares, *row.flows))
        cells += _use_and_price(None if row.unlimited else row.use, row.price, row.limiting)
        lines.append(
            tag("tr", "".join(cells), data_link=number, class_="limiting" if row.limiting else None)
        )
    return lines
