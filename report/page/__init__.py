"""The report: one page that needs nothing but a browser."""

import json

from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.network.spelling import count
from braidcast.report.drawing import Drawing
from braidcast.report.page.answers import answers
from braidcast.report.page.document import HERE, SCRIPTS, document
from braidcast.report.page.picture import picture_of
from braidcast.report.page.sections import (
    bounds_section,
    limits_section,
    links_section,
    proof_section,
)
from braidcast.report.rows import Row
from braidcast.report.summary import describe_terminals
from braidcast.report.svg import tag, text


def page(network: Network, plan: Plan, rows: list[Row]) -> str:
    picture = picture_of(Drawing(network, plan, rows, for_page=True))
    heading = tag("h1", text(network.title)) + tag("p", text(subtitle(network, plan)))
    # Without a "<", no name can end the element that holds the data.
    data = json.dumps(picture.data, separators=(",", ":")).replace("<", "\\u003c")
    body = [
        tag("header", heading + tag("dl", answers(plan))),
        picture.section(),
        bounds_section(plan),
        proof_section(network, plan),
        limits_section(network, plan),
        links_section(network, plan, rows),
        tag("script", data, id="data", type="application/json"),
    ]
    return document(network.title, "\n".join(body), [*SCRIPTS, HERE / "report.js"])


def subtitle(network: Network, plan: Plan) -> str:
    sizes = f"{count(len(network.names), 'node')}, {count(len(network.u), 'link')}"
    return f"From {describe_terminals(plan)}. {sizes}."
