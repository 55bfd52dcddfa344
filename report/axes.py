"""What every chart is made of: a pair of axes, lines on them, and a key."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from braidcast.network.units import format_rate
from braidcast.report import svg
from braidcast.report.svg import label, tag, text_width

WIDTH, NARROW = 1000.0, 350.0  # of a chart, and of one for a phone
LEFT = 88.0  # room for the rates beside the axis
KEY_LINE = 18.0
DOTS_UP_TO = 40  # points of a line

Point = tuple[float, float]
Ticks = Sequence[tuple[float, str]]


class Scale(NamedTuple):
    """From values between `low` and `high` to places between `start` and `end`."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        return self.start + (self.end - self.start) * (value - self.low) / (self.high - self.low)


class Axes(NamedTuple):
    x: Scale
    y: Scale

    def grid(self, noun: str, across: Ticks, up: Ticks) -> str:
        left, right, bottom = self.x.start, self.x.end, self.y.start
        below = {"text_anchor": "middle", "fill": svg.MUTED}
        parts = [label(noun, (left + right) / 2, bottom + 36, 13.0, **below)]
        parts += (
            label(words, self.x(value), bottom + 16, 12.0, **below) for value, words in across
        )
        for value, words in up:
            y = self.y(value)
            parts.append(tag("line", x1=left, x2=right, y1=y, y2=y, stroke="#e6eaee"))
            parts.append(label(words, left - 8, y, 12.0, text_anchor="end", fill=svg.MUTED))
        return "".join(parts)

    def line(
        self,
        points: Sequence[Point],
        colour: str,
        width: float = 2.2,
        *,
        dots: bool = False,
        **style: object,
    ) -> str:
        places = _thinned([(self.x(x), self.y(y)) for x, y in points])
        path = " ".join(f"{x:.1f},{y:.1f}" for x, y in places)
        style = {"fill": "none", "stroke_width": width, "stroke_linejoin": "round"} | style
        line = tag("polyline", points=path, stroke=colour, **style)
        if dots and len(points) <= DOTS_UP_TO:
            line += "".join(
                tag("circle", cx=x, cy=y, r=1.5 * width, fill=colour) for x, y in places
            )
        return line

    def upright(self, value: float, colour: str, **style: object) -> str:
        x = self.x(value)
        return tag("line", x1=x, x2=x, y1=self.y.start, y2=self.y.end, stroke=colour, **style)


def _thinned(places: list[Point]) -> list[Point]:
    """Of the points that fall on one pixel's column, the ends and the extremes: no dip is lost."""
    kept = []
    for _, group in groupby(places, key=lambda place: int(place[0])):
        column = list(group)
        heights = [y for _, y in column]
        chosen = {0, heights.index(min(heights)), heights.index(max(heights)), len(column) - 1}
        kept += [column[i] for i in sorted(chosen)]
    return kept


def key(entries: Iterable[tuple[str, str]], left: float, right: float) -> tuple[str, float]:
    """Each line's name in its colour, in as many rows as they need; and the height of those."""
    x, y, labels = left, 12.0, []
    for words, colour in entries:
        wide = 1.08 * text_width(words, 14.0)
        if x > left and x + wide > right:
            x, y = left, y + KEY_LINE
        labels.append(label(words, x, y, 14.0, fill=colour, font_weight="bold"))
        x += wide + 22
    return "".join(labels), y + KEY_LINE / 2


def round_numbers(low: float, high: float, most: int = 6) -> list[float]:
    """Evenly spaced ones that enclose both, with about `most` steps or fewer."""
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(power * f for f in (1, 2, 5, 10, 20) if (high - low) / (power * f) <= most)
    return [step * i for i in range(math.floor(low / step), math.ceil(high / step) + 1)]


def rate_ticks(least: float, most: float, unit: str | None) -> Ticks:
    values = round_numbers(min(least, 0.9 * most), most or 1.0, 8)
    return [(value, format_rate(value, unit)) for value in values]
