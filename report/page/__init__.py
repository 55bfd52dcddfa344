"""The report: one page that needs nothing but a browser."""

import base64
import hashlib
import json
from pathlib import Path
from string import Template

from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.network.spelling import count
from braidcast.report.chart import chart, step_of
from braidcast.report.drawing import Drawing
from braidcast.report.page.answers import answers
from braidcast.report.page.sections import limits_section, links_section, proof_section
from braidcast.report.page.views import Views
from braidcast.report.rows import Row
from braidcast.report.summary import describe_terminals
from braidcast.report.svg import tag, text

_HERE = Path(__file__).parent
_SCRIPTS = ("page.js", "labels.js", "camera.js", "views.js", "tables.js")  # joined in this order


def page(network: Network, plan: Plan, rows: list[Row]) -> str:
    template, style, *scripts = (
        (_HERE / name).read_text(encoding="utf-8") for name in ("page.html", "page.css", *_SCRIPTS)
    )
    script = "\n".join(scripts)
    drawing = Drawing(network, plan, rows, for_page=True)
    views = Views(network, plan, rows, drawing.short_names)
    data = {
        "rate": plan.rate,
        "unit": drawing.unit,
        "fullWidth": drawing.full_width,
        "numberScale": drawing.number_scale,
        "views": views.data,
    }
    sizes = f"{count(len(network.names), 'node')}, {count(len(rows), 'link')}"
    sections = [
        proof_section(network, plan),
        _bounds_section(plan),
        limits_section(network, plan),
        links_section(network, plan, rows),
    ]
    return Template(template).substitute(
        title=text(network.title),
        subtitle=text(f"From {describe_terminals(plan)}. {sizes}."),
        answers=answers(plan),
        options=views.options,
        drawing=drawing.svg(),
        legend="".join(
            tag("li", tag("svg", shape, viewBox="0 -12 40 24", aria_hidden="true") + text(words))
            for shape, words in drawing.legend("flow")
        ),
        sections="\n".join(sections),
        data=json.dumps(data, separators=(",", ":")),  # numbers only, so it cannot end its element
        style=style,
        script=script,
        # Should a name ever slip through as markup, the browser will still not run it.
        policy=f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}",
    )


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _bounds_section(plan: Plan) -> str:
    if not plan.history:
        return ""
    heading = tag("h2", f"The bounds, {step_of(plan)} by {step_of(plan)}")
    wide = tag("figure", chart(plan), class_="wide")
    narrow = tag("figure", chart(plan, narrow=True), class_="narrow")
    return tag("section", heading + wide + narrow, id="bounds")
