"""Keeping labels short, and putting each where it covers least."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

Point = tuple[float, float]

MAX_LETTERS = 28
CELL = 3.0
LINE, MARK = 1.0, 12.0  # what it costs to cover a cell of a link, and one of a node or a label


class Clutter:
    """A coarse map of what has been drawn."""

    def __init__(self, width: float, height: float) -> None:
        self._cells = np.zeros((int(width / CELL) + 2, int(height / CELL) + 2))
        self._cells[[0, -1], :] = self._cells[:, [0, -1]] = 10 * MARK

    def add_line(self, start: Point, end: Point, *, thick: bool) -> None:
        steps = int(math.dist(start, end) / CELL) + 2
        x, y = (np.linspace(start, end, steps) / CELL).astype(int).T
        for dx, dy in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))[: 5 if thick else 1]:
            self._cells[x + dx, y + dy] += LINE

    def add_mark(self, centre: Point, width: float, height: float) -> None:
        self._under(centre, width, height)[:] += MARK

    def choose(self, centres: Sequence[Point], width: float, height: float) -> Point:
        """The clearest of these places, which is then taken. Earlier ones win ties."""
        best = min(centres, key=lambda centre: float(self._under(centre, width, height).sum()))
        self.add_mark(best, width, height)
        return best

    def _under(self, centre: Point, width: float, height: float) -> NDArray[np.float64]:
        x, y = centre
        left, top = max(0, int((x - width / 2) / CELL)), max(0, int((y - height / 2) / CELL))
        return self._cells[
            left : int((x + width / 2) / CELL) + 1, top : int((y + height / 2) / CELL) + 1
        ]


def around(centre: Point, radius: float, width: float, height: float) -> Iterable[Point]:
    for degrees in (270, 0, 90, 180, 315, 45, 225, 135, 292, 338, 22, 68, 112, 158, 202, 248):
        dx, dy = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        reach = 1 / max(abs(dx), abs(dy))  # so that the box, and not its centre, touches the circle
        yield (
            centre[0] + dx * (radius + reach * width / 2),
            centre[1] + dy * (radius + reach * height / 2),
        )


def short_names(names: Sequence[str]) -> list[str]:
    """Long names lose their middle, but not the part that tells them apart."""
    half, alike = MAX_LETTERS // 2, defaultdict(list)
    for name in names:
        if len(name) > MAX_LETTERS:
            alike[name[: half - 1], name[-half:]].append(name)
    short = {}
    for (start, end), group in alike.items():
        fork = len(os.path.commonprefix(group))  # noqa: RUF071 (these are not paths)
        for name in group:
            kept = f"{start[:6]}…{name[fork - 4 : fork + 10]}…{end[-6:]}"
            short[name] = kept if len(group) > 1 else f"{start}…{end}"
    bearers = Counter(short.get(name, name) for name in names)
    return [short[name] if name in short and bearers[short[name]] == 1 else name for name in names]
