"""Goodput over time beside the rate in force, with the events."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from braidcast.network.spelling import count
from braidcast.network.units import format_rate
from braidcast.report import svg
from braidcast.report.axes import (
    LEFT,
    NARROW,
    WIDTH,
    Axes,
    Point,
    Scale,
    key,
    rate_ticks,
    round_numbers,
)
from braidcast.report.page.document import document
from braidcast.report.page.sections import chart_figures
from braidcast.report.svg import label, tag, text, text_width
from braidcast.report.timeline import Moment, Timeline

PLOT_HEIGHT, EVENT_LINE, BELOW_PLOT = 190.0, 15.0, 48.0
EVENT_ROWS = 2  # of labels above the plot. An event whose label finds no room keeps its line
MAX_EVENT_LETTERS = 32
MAX_HEADROOM = 2.0  # times the highest rate: a first round's upper bound may be far above it


def timeline_chart(timeline: Timeline, width: float = WIDTH, *, span: float = 0.0) -> str:
    """The time axis covers at least `span` seconds."""
    moments = timeline.moments
    highest = max(x or 0.0 for m in moments for x in (m.rate, m.lower, m.goodput))
    upper = max(m.upper or 0.0 for m in moments)
    ticks = rate_ticks(
        0.0, max(highest, min(upper, MAX_HEADROOM * highest or upper)), timeline.unit
    )
    lines = [("rate in force", svg.FLOW), ("goodput", svg.RECEIVER), ("bounds", svg.BOUND)]
    names, top = key(lines, LEFT if width > NARROW else 0.0, width)
    top += EVENT_ROWS * EVENT_LINE + 10
    start = moments[0].seconds
    end = max(moments[-1].seconds, start + max(span, 1.0, start * 1e-6))
    axes = Axes(
        Scale(start, end, LEFT, width - 15), Scale(0.0, ticks[-1][0], top + PLOT_HEIGHT, top)
    )
    times = round_numbers(start, end, max(3, int(width / 64)))
    across = [(time, f"{time:,.10g}") for time in times if start <= time <= end]
    parts = [names, axes.grid("seconds", across, ticks)]
    for run in _runs(moments, "goodput"):
        area = [(run[0][0], 0.0), *run, (run[-1][0], 0.0)]
        parts.append(axes.line(area, "none", fill=svg.RECEIVER, fill_opacity=0.14))
        parts.append(axes.line(run, svg.RECEIVER, class_="goodput"))
    for bound in ("lower", "upper"):
        for run in _runs(moments, bound):
            steps = _steps([(time, min(value, axes.y.high)) for time, value in run])
            parts.append(axes.line(steps, svg.BOUND, 1.2, class_=bound))
    parts += (axes.line(_steps(run), svg.FLOW, class_="rate") for run in _runs(moments, "rate"))
    parts += _events(moments, axes)
    description = "The rate in force, its bounds and the goodput over time"
    return svg.picture("".join(parts), width, top + PLOT_HEIGHT + BELOW_PLOT, description)


def _runs(moments: Sequence[Moment], column: str) -> list[list[Point]]:
    """The stretches of time in which the column has values."""
    points = ((moment.seconds, getattr(moment, column)) for moment in moments)
    return [list(run) for known, run in groupby(points, lambda p: p[1] is not None) if known]


def _steps(run: list[Point]) -> list[Point]:
    """A value holds until the next one."""
    steps = run[:1]
    for time, value in run:
        if value != steps[-1][1]:
            steps += [(time, steps[-1][1]), (time, value)]
    return [*steps, run[-1]]


def _events(moments: Sequence[Moment], axes: Axes) -> Iterator[str]:
    free_from, last_x = [0.0] * EVENT_ROWS, 0.0
    for moment in moments:
        x, words = axes.x(moment.seconds), moment.event
        if not words:
            continue
        if x >= last_x + 1:
            last_x = x
            yield axes.upright(moment.seconds, svg.MUTED, stroke_dasharray="3 3")
        if len(words) > MAX_EVENT_LETTERS:
            words = words[: MAX_EVENT_LETTERS - 1] + "…"
        wide = text_width(words, 12.0)
        left = min(x - 2, axes.x.end - wide)
        if (row := next((r for r, free in enumerate(free_from) if free <= left), None)) is not None:
            free_from[row] = left + wide + 8
            yield label(words, left, axes.y.end - 9 - row * EVENT_LINE, 12.0, class_="event")


def timeline_page(timeline: Timeline, title: str) -> str:
    """The chart, and each event with the rate in force until the next one."""
    moments = timeline.moments
    starts = [place for place, moment in enumerate(moments) if moment.event]
    lines = []
    for start, end in zip(starts, [*starts[1:], len(moments)], strict=False):
        moment, rate = moments[start], moments[end - 1].rate
        cells = [
            tag("td", f"{moment.seconds:,.2f}", data_value=""),
            tag("td", text(moment.event), class_="name"),
            tag("td", "–" if rate is None else format_rate(rate, timeline.unit), data_value=""),
        ]
        lines.append(tag("tr", "".join(cells)))
    length = f"{moments[-1].seconds - moments[0].seconds:,.1f} s, {count(len(starts), 'event')}."
    body = tag("header", tag("h1", text(title)) + tag("p", length))
    figures = chart_figures(lambda narrow: timeline_chart(timeline, NARROW if narrow else WIDTH))
    body += tag("section", tag("h2", "The rate over time") + figures, id="timeline")
    if lines:
        head = tag("th", "Seconds", class_="number") + tag("th", "Event")
        head += tag("th", "Rate that followed", class_="number")
        table = tag("table", tag("thead", tag("tr", head)) + tag("tbody", "\n".join(lines)))
        body += tag("section", tag("h2", "Events") + table, id="events")
    return document(title, body)
