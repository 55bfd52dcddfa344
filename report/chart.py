"""Rates by round: the two bounds as they close, and each round's own (the paper's Figure 2)."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import NamedTuple

from braidcast.network.plan import Plan
from braidcast.report import svg
from braidcast.report.axes import (
    LEFT,
    NARROW,
    WIDTH,
    Axes,
    Scale,
    Ticks,
    key,
    rate_ticks,
    round_numbers,
)
from braidcast.report.svg import tag

PLOT_HEIGHT, BELOW_KEY, BELOW_PLOT = 210.0, 16.0, 48.0
OWN = "#d24fc0"
History = Sequence[tuple[float, float]]


class Line(NamedTuple):
    name: str
    colour: str
    values: Sequence[float]  # one for each round
    width: float = 2.2


def step_of(plan: Plan) -> str:
    """What gave each pair of bounds."""
    return "solve" if len(plan.senders) > 1 else "round"


def chart(plan: Plan, *, narrow: bool = False) -> str:
    """The bounds, and their gap. A `narrow` one is for a phone, and has one above the other."""
    noun, width = step_of(plan), NARROW if narrow else WIDTH
    bounds, height = _bounds(plan, NARROW if narrow else 615.0)
    gap, gap_height = _gap(plan.history, noun, NARROW if narrow else 390.0)
    place = f"0 {height:.0f}" if narrow else f"600 {height - gap_height:.0f}"
    both = bounds + tag("g", gap, transform=f"translate({place})")
    return svg.picture(both, width, height + gap_height if narrow else height, _describe(plan))


def bounds_chart(plan: Plan, width: float) -> str:
    """The bounds alone."""
    bounds, height = _bounds(plan, width)
    return svg.picture(bounds, width, height, _describe(plan))


def rates_chart(plans: Mapping[str, Plan]) -> str:
    """Each round's own rate, for traced plans of one network by name, under their best bound."""
    colours = cycle((svg.FLOW, svg.RECEIVER, svg.CUT, svg.SOURCE, svg.INK))
    lines = [
        Line(name, next(colours), [step.rate for step in plan.trace or ()])
        for name, plan in plans.items()
    ]
    best = min(plans.values(), key=lambda plan: plan.upper_bound)
    rounds = max(len(line.values) for line in lines)
    lines.insert(0, Line("upper bound", svg.BOUND, [best.upper_bound] * rounds))
    panel, height = _rates(lines, "round", best.unit, WIDTH)
    return svg.picture(panel, WIDTH, height, "The rate of each round")


def _describe(plan: Plan) -> str:
    return f"The lower and the upper bound after each {step_of(plan)}"


def _bounds(plan: Plan, width: float) -> tuple[str, float]:
    lower, upper = zip(*plan.history, strict=True)
    lines = [
        Line("upper bound, from cuts", svg.BOUND, upper),
        Line("lower bound, from flows", svg.FLOW, lower, 3.4),  # the own rate often lies on it
    ]
    if plan.trace:
        lines.append(Line("the round's own rate", OWN, [step.rate for step in plan.trace], 1.6))
    if width < WIDTH / 2:
        names = ("upper", "lower", "own rate")
        lines = [line._replace(name=name) for line, name in zip(lines, names, strict=False)]
    return _rates(lines, step_of(plan), plan.unit, width)


def _rates(lines: list[Line], noun: str, unit: str | None, width: float) -> tuple[str, float]:
    values = [value for line in lines for value in line.values]
    return _panel(lines, noun, rate_ticks(min(values), max(values), unit), width)


def _gap(history: History, noun: str, width: float) -> tuple[str, float]:
    """On a logarithmic scale, whose lowest tick stands for 0 if the bounds meet."""
    gaps = [1 - lower / upper if upper else 0.0 for lower, upper in history]
    floor = math.floor(math.log10(max(1e-12, min([0.1, *(gap for gap in gaps if gap > 0)]))))
    step = 2 if floor < -7 else 1
    ticks = [(p, f"1e{p}" if p else "1") for p in reversed(range(0, floor - step, -step))]
    if min(gaps) <= 0:
        ticks.insert(0, (ticks[0][0] - step, "0"))
    lowest = ticks[0][0]
    logs = [max(lowest, math.log10(gap)) if gap > 0 else lowest for gap in gaps]
    return _panel([Line("relative gap", svg.INK, logs)], noun, ticks, width)


def _panel(lines: list[Line], noun: str, ticks: Ticks, width: float) -> tuple[str, float]:
    """The markup and its height."""
    rounds = max(len(line.values) for line in lines)
    names, top = key([line[:2] for line in lines], LEFT, width)
    top += BELOW_KEY
    axes = Axes(
        Scale(0.7 if rounds < 30 else 0, rounds + 0.3, LEFT, width - 15),
        Scale(ticks[0][0], ticks[-1][0], top + PLOT_HEIGHT, top),
    )
    numbers = range(1, rounds + 1) if rounds <= 12 else round_numbers(0, rounds)
    parts = [names, axes.grid(noun, [(n, f"{n:.0f}") for n in numbers if 1 <= n <= rounds], ticks)]
    # The page's slider shows this line, and moves it to its round.
    step = f"{axes.x(2) - axes.x(1):.5g}"
    cursor = {"class_": "cursor", "visibility": "hidden", "data_step": step}
    parts.append(axes.upright(1, "#d7bdf0", stroke_width=6, **cursor))
    for _, colour, values, line_width in lines:
        parts.append(axes.line(list(enumerate(values, 1)), colour, line_width, dots=True))
    return "".join(parts), top + PLOT_HEIGHT + BELOW_PLOT
