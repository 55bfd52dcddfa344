"""The parts of the live page that change only with the scene: the picture, tables and menus."""

import json
from collections.abc import Iterator

from braidcast.network.model import Kind
from braidcast.network.units import format_rate
from braidcast.report import svg
from braidcast.report.drawing import Drawing
from braidcast.report.layout import Layout, lay_out
from braidcast.report.legend import Entry
from braidcast.report.page import subtitle
from braidcast.report.page.picture import arrow_entry, picture_of
from braidcast.report.page.sections import limits_section, links_section, proof_section
from braidcast.report.page.views import view_of
from braidcast.report.rows import rows_of
from braidcast.report.svg import tag, text
from braidcast.watch.scene import Scene, capacity_of

_TRAFFIC = "What each link really carries, headers included, by its sending end's count."
_MOVING = tag("line", x1=4, x2=36, stroke=svg.FLOW, stroke_width=8) + tag(
    "line", x1=8, x2=36, stroke="white", stroke_width=3, stroke_dasharray="3 8"
)


class PlanParts:
    def __init__(self) -> None:
        self._laid_out: tuple[object, Layout] | None = None  # with the nodes and links it is for

    def render(self, scene: Scene) -> dict[str, object]:
        network, plan = scene.network, scene.plan
        shape = network.names, list(scene.stated)
        if not self._laid_out or self._laid_out[0] != shape:
            self._laid_out = shape, lay_out(network)
        rows = rows_of(network, plan)
        layout = self._laid_out[1]
        drawing = Drawing(network, plan, rows, for_page=True, layout=layout, faults=scene.faults)
        picture = picture_of(
            drawing,
            [("traffic", "Real traffic", view_of("traffic", _TRAFFIC, arcs={}))],
            [
                arrow_entry(drawing, "traffic", svg.RECEIVER, "traffic"),
                Entry(_MOVING, "data under way", "all"),
            ],
        )
        return {
            "heading": tag("h1", text(network.title)) + tag("p", text(subtitle(network, plan))),
            "picture": picture._asdict(),
            "tables": {
                "proof": proof_section(network, plan),
                "limits": limits_section(network, plan),
                "links": links_section(network, plan, rows, faults=scene.faults),
            },
            "link": "".join(_link_options(scene, drawing.short_names)),
            "node": "".join(
                tag("option", text(short), value=json.dumps(name), data_node=node)
                for node, (name, short) in enumerate(
                    zip(network.names, drawing.short_names, strict=True)
                )
            ),
        }


def _link_options(scene: Scene, short: list[str]) -> Iterator[str]:
    """One for each capacity that can be set by itself."""
    numbers = scene.network.numbers
    for number, ((u, v), terms) in enumerate(scene.stated.items()):
        parts: list[tuple[str, str, Kind | None, float]] = [(u, v, None, capacity_of(terms))]
        if terms.kind in ("oneway", "mixed"):
            parts = [
                (u, v, "shared", terms.shared),
                (u, v, "oneway", terms.outgoing),
                (v, u, "oneway", terms.incoming),
            ]
            parts = [part for part in parts if part[3]] or parts[1:]
        for tail, head, kind, capacity in parts:
            ends = (
                f"{short[numbers[tail]]} {'→' if kind == 'oneway' else '–'} {short[numbers[head]]}"
            )
            words = f"{ends} ({format_rate(capacity, scene.network.unit)})"
            yield tag("option", text(words), value=json.dumps([tail, head, kind]), data_link=number)
