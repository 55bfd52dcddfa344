"""What the shapes of a drawing mean."""

from collections.abc import Sequence
from typing import NamedTuple

from braidcast.report import svg
from braidcast.report.svg import label, tag, text, text_width


class Entry(NamedTuple):
    shape: str  # 40 wide, about the x axis
    words: str
    views: str | None = None  # the kinds of the page's views that have the shape; None for all


def legend_row(entries: Sequence[Entry], width: float, top: float, height: float) -> str:
    """For a figure: one centred row, which shrinks if it must."""
    size = 13.0
    widths = [60 + 0.9 * text_width(entry.words, size) for entry in entries]
    scale = min(1.0, width / sum(widths))
    x, items = (width - scale * sum(widths)) / 2, []
    for entry, wide in zip(entries, widths, strict=True):
        item = entry.shape + label(entry.words, 42, 0, size, fill=svg.MUTED)
        move = f"translate({x:.0f} {top + height / 2:.0f}) scale({scale:.3g})"
        items.append(tag("g", item, transform=move))
        x += scale * wide
    return tag("g", "".join(items), class_="legend")


def legend_items(entries: Sequence[Entry]) -> str:
    """For a page: the items of a list, of which the script shows those that its view has."""
    return "".join(
        tag(
            "li",
            tag("svg", shape, viewBox="0 -12 40 24", aria_hidden="true") + text(words),
            data_views=views,
        )
        for shape, words, views in entries
    )
