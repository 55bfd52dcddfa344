"""What is wrong with a running network, and the marks that show it in a drawing."""

from collections.abc import Sequence
from typing import NamedTuple

from braidcast.report import svg
from braidcast.report.labels import Point
from braidcast.report.legend import Entry
from braidcast.report.svg import tag

Ends = tuple[int, int]


class Faults(NamedTuple):
    """Nodes by number, and links by the numbers of their ends."""

    down_nodes: tuple[int, ...] = ()
    down_links: tuple[Ends, ...] = ()
    slow_nodes: tuple[int, ...] = ()  # whose limits were measured lower than stated
    slow_links: tuple[Ends, ...] = ()

    def under_nodes(self, points: Sequence[Point], unit: float) -> str:
        lines = (_broken(points[u], points[v], max(0.6, unit)) for u, v in self.down_links)
        return tag("g", "".join(lines), class_="down-links")

    def over_nodes(self, points: Sequence[Point], unit: float) -> str:
        size = max(10.0, 9 * unit)
        crosses = (_cross(*points[node], size) for node in self.down_nodes)
        slow = [(points[node][0] + size, points[node][1] - size) for node in self.slow_nodes]
        slow += (_between(points[u], points[v]) for u, v in self.slow_links)
        signs = (_slow_sign(x, y, size) for x, y in slow)
        return tag("g", "".join(crosses), class_="down-nodes") + tag(
            "g", "".join(signs), class_="slow"
        )

    def legend(self) -> list[Entry]:
        entries = [
            (self.down_nodes, Entry(_cross(26, 0, 8), "node down")),
            (self.down_links, Entry(_broken((4, 0), (36, 0), 1), "link down")),
            (self.slow_nodes or self.slow_links, Entry(_slow_sign(26, 0, 8), "slower than stated")),
        ]
        return [entry for marked, entry in entries if marked]


def _between(start: Point, end: Point) -> Point:
    """Off the middle, where an arrow's amount stands."""
    return 0.3 * start[0] + 0.7 * end[0], 0.3 * start[1] + 0.7 * end[1]


def _broken(start: Point, end: Point, unit: float) -> str:
    ends = dict(zip(("x1", "y1", "x2", "y2"), (*start, *end), strict=True))
    dashes = f"{5 * unit:.1f} {4 * unit:.1f}"
    return tag("line", **ends, stroke=svg.DOWN, stroke_width=1.8 * unit, stroke_dasharray=dashes)


def _cross(x: float, y: float, size: float) -> str:
    disc = tag("circle", r=10, fill=svg.DOWN, stroke="white", stroke_width=2)
    cross = tag("path", d="M-4-4 4 4M-4 4 4-4", stroke="white", stroke_width=2.5)
    return _placed(disc + cross, x, y, size)


def _slow_sign(x: float, y: float, size: float) -> str:
    triangle = tag("path", d="M0-11 11 8H-11Z", fill="#ffcf33", stroke=svg.INK, stroke_width=1.5)
    mark = tag("path", d="M0-4V2M0 3.8V6", stroke=svg.INK, stroke_width=2.2)
    return _placed(triangle + mark, x, y, size)


def _placed(shape: str, x: float, y: float, size: float) -> str:
    return tag("g", shape, transform=f"translate({x:.1f} {y:.1f}) scale({size / 10:.2f})")
