"""The two bounds closing round by round, and their gap on a logarithmic scale."""

import math
from collections.abc import Callable, Sequence

from braidcast.network.plan import Plan
from braidcast.network.units import format_rate
from braidcast.report import svg
from braidcast.report.svg import label, tag

WIDTH, NARROW, HEIGHT, TOP, BOTTOM = 1000.0, 350.0, 320.0, 48.0, 270.0
MAX_POINTS, DOTS_UP_TO = 500, 40
Series = list[tuple[int, float]]


def step_of(plan: Plan) -> str:
    """What gave each pair of bounds."""
    return "solve" if len(plan.senders) > 1 else "round"


def chart(plan: Plan, *, narrow: bool = False) -> str:
    """A `narrow` one is for a phone, and has one panel above the other."""
    rounds, noun = len(plan.history), step_of(plan)
    shown = sorted({*range(0, rounds, -(-rounds // MAX_POINTS)), rounds - 1})
    lower, upper = ([(i + 1, plan.history[i][side]) for i in shown] for side in (0, 1))
    least, most = min(y for _, y in lower), max(y for _, y in upper)
    rates = _ticks(min(least, 0.9 * most), most or 1.0)
    bounds = _panel(
        100.0,
        NARROW - 15 if narrow else 600.0,
        rounds,
        noun,
        [(tick, format_rate(tick, plan.unit)) for tick in rates],
        [(upper, svg.BOUND), (lower, svg.FLOW)],
    )
    bold, second = {"font_weight": "bold"}, (100.0, 28.0) if narrow else (320.0, 22.0)
    first = 100.0, 10.0 if narrow else 22.0
    bounds += label("upper bound, from cuts", *first, 14.0, fill=svg.BOUND, **bold)
    bounds += label("lower bound, from flows", *second, 14.0, fill=svg.FLOW, **bold)

    gaps = [
        (n, 1 - low / high if high else 0.0)
        for (n, low), (_, high) in zip(lower, upper, strict=True)
    ]
    floor = math.floor(math.log10(max(1e-12, min([0.1, *(gap for _, gap in gaps if gap > 0)]))))
    closed = any(gap <= 0 for _, gap in gaps)
    step = 1 + (floor < -7)
    powers = list(range(0, floor - step - closed * step, -step))[::-1]
    names = ["0" if closed and p == powers[0] else f"1e{p}" if p else "1" for p in powers]
    logs = [(n, max(powers[0], math.log10(gap)) if gap > 0 else powers[0]) for n, gap in gaps]
    left, right = (100.0, NARROW - 15) if narrow else (690.0, 975.0)
    ticks = list(zip(powers, names, strict=True))
    gap = _panel(left, right, rounds, noun, ticks, [(logs, svg.INK)])
    gap += label("relative gap", left, 22.0, 14.0, **bold)
    description = f"The lower and the upper bound after each {noun}"
    if narrow:
        below = tag("g", gap, transform=f"translate(0 {HEIGHT:.0f})")
        return svg.picture(bounds + below, NARROW, 2 * HEIGHT, description)
    return svg.picture(bounds + gap, WIDTH, HEIGHT, description)


def _panel(
    left: float,
    right: float,
    rounds: int,
    noun: str,
    ticks: Sequence[tuple[float, str]],
    lines: list[tuple[Series, str]],
) -> str:
    x = _scale(0.7 if rounds < 30 else 0, rounds + 0.3, left, right)
    y = _scale(ticks[0][0], ticks[-1][0], BOTTOM, TOP)
    parts = [
        label(noun, (left + right) / 2, BOTTOM + 36, 13.0, text_anchor="middle", fill=svg.MUTED)
    ]
    for value, words in ticks:
        parts.append(tag("line", x1=left, x2=right, y1=y(value), y2=y(value), stroke="#e6eaee"))
        parts.append(label(words, left - 8, y(value), 12.0, text_anchor="end", fill=svg.MUTED))
    for number in range(1, rounds + 1) if rounds <= 12 else map(round, _ticks(0, rounds)):
        if 1 <= number <= rounds:
            parts.append(
                label(number, x(number), BOTTOM + 16, 12.0, text_anchor="middle", fill=svg.MUTED)
            )
    for series, colour in lines:
        points = " ".join(f"{x(number):.1f},{y(value):.1f}" for number, value in series)
        parts.append(
            tag(
                "polyline",
                points=points,
                fill="none",
                stroke=colour,
                stroke_width=2.2,
                stroke_linejoin="round",
            )
        )
        if rounds <= DOTS_UP_TO:
            parts += (
                tag("circle", cx=x(n), cy=y(value), r=3.4, fill=colour) for n, value in series
            )
    return "".join(parts)


def _scale(low: float, high: float, start: float, end: float) -> Callable[[float], float]:
    return lambda value: start + (end - start) * (value - low) / (high - low)


def _ticks(low: float, high: float) -> list[float]:
    """Round numbers, about five, that enclose both."""
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(power * factor for factor in (1, 2, 5, 10) if (high - low) / (power * factor) <= 6)
    return [step * i for i in range(math.floor(low / step), math.ceil(high / step) + 1)]
