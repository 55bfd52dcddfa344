"""The page's picture of the network, with all that its script needs to show each view."""

from collections.abc import Iterable
from typing import NamedTuple

from braidcast.network.units import format_rate
from braidcast.report import svg
from braidcast.report.drawing import Drawing
from braidcast.report.legend import Entry, legend_items
from braidcast.report.marks import arrow, stroke
from braidcast.report.page.document import HERE, fill
from braidcast.report.page.rounds import round_views
from braidcast.report.page.views import Named, Views
from braidcast.report.svg import tag


class Picture(NamedTuple):
    drawing: str
    options: str
    legend: str
    data: dict[str, object]

    def section(self) -> str:
        parts = {"drawing": self.drawing, "options": self.options, "legend": self.legend}
        return fill(HERE / "network.html", **parts)


def picture_of(
    drawing: Drawing, more_views: Iterable[Named] = (), more_entries: Iterable[Entry] = ()
) -> Picture:
    views = Views(drawing.network, drawing.plan, drawing.rows, drawing.short_names)
    rounds = list(round_views(views))
    if rounds:
        more_views = [*more_views, ("round", "Round by round", {})]  # the slider says which
    options, by_key = views.menu(more_views)
    data: dict[str, object] = {
        "rateUnit": drawing.plan.unit,
        "unit": drawing.unit,
        "widthPerRate": drawing.width_per_rate,
        "numberScale": drawing.number_scale,
        "views": by_key,
        "rounds": rounds,
        "names": drawing.short_names if rounds else [],
    }
    entries = [*drawing.legend(_arrow_entries(drawing)), *more_entries]
    return Picture(drawing.svg(), options, legend_items(entries), data)


def arrow_entry(drawing: Drawing, words: str, colour: str, views: str) -> Entry:
    """The page zooms, so there no arrow serves as a scale: the legend names the numbers' unit."""
    unit = format_rate(drawing.number_scale, drawing.plan.unit).partition(" ")[2]
    return Entry(_arrow(colour), f"{words} in {unit}" if unit else words, views)


def _arrow(colour: str) -> str:
    return tag("polygon", points=arrow(34, 5, 0, 1), fill=colour)


def _arrow_entries(drawing: Drawing) -> list[Entry]:
    ring = tag("circle", cx=26, r=7, fill="white", stroke=svg.CUT, stroke_width=4)
    return [
        arrow_entry(drawing, "flow", svg.FLOW, "all"),
        arrow_entry(drawing, "its flow", svg.FLOW, "receiver"),
        arrow_entry(drawing, "the tree's rate", svg.FLOW, "tree"),
        arrow_entry(drawing, "flow into the cut", svg.FLOW, "cut"),
        arrow_entry(drawing, "share", svg.SHARE, "shares round"),
        Entry(_arrow("#e5e9ed"), "other flows", "receiver tree cut"),
        Entry(ring, "in the cut", "cut round"),
        Entry(stroke("#d7bdf0", 12), "enters the cut", "cut round"),
    ]
