"""The network with its orientation and flows: the paper's Figures 2 and 3."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping

from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.network.units import format_rate
from braidcast.report import svg
from braidcast.report.faults import Faults
from braidcast.report.labels import Clutter, Point, around, short_names
from braidcast.report.layout import WIDTH, Layout, lay_out
from braidcast.report.legend import Entry, legend_row
from braidcast.report.marks import ROLES, arrow, mark, stroke
from braidcast.report.rows import LimitRow, Row, limit_rows_of, roles_of
from braidcast.report.svg import label, tag, text, text_width

LEGEND_HEIGHT = 40.0
ALL_NAMES_UP_TO = 80  # nodes; beyond that, only the terminals' show until the page is zoomed
NUMBERS_UP_TO = 24  # links; beyond that, the page shows the amounts when it is zoomed
OWN_NUMBERS_UP_TO = 150  # arcs of one receiver's flow
WITH_LIMITS = "all receiver shares traffic"  # the views that page.css leaves the orange marks in


class Drawing:
    """One `for_page` has no legend, and holds hidden labels and arrows for the script to show."""

    def __init__(
        self,
        network: Network,
        plan: Plan,
        rows: list[Row],
        *,
        for_page: bool = False,
        layout: Layout | None = None,
        faults: Faults | None = None,
    ) -> None:
        self.network, self.plan, self.rows, self._for_page = network, plan, rows, for_page
        self.short_names = short_names(network.names)
        self.unit, self._points, self._height = layout or lay_out(network)
        self._faults = faults or Faults()
        self._roles = roles_of(plan)
        self._sources = {network.numbers[str(name)] for name in plan.senders}
        self._limits: defaultdict[int, list[LimitRow]] = defaultdict(list)
        for limit in limit_rows_of(network, plan):
            self._limits[limit.node].append(limit)
        self._largest = max((max(row.flows) for row in rows), default=0.0)
        widest = max(self._largest, plan.rate / 2) or plan.upper_bound or 1.0
        self.width_per_rate = 9 * self.unit / widest

    def svg(self, receiver: Hashable = None) -> str:
        """With a receiver, its own flow in place of what the arcs carry."""
        plan, names = self.plan, self.network.names
        flow = plan.flows[receiver] if plan.flows and receiver is not None else None
        clutter = Clutter(WIDTH, self._height)
        for row in self.rows:
            if row.used or len(names) <= ALL_NAMES_UP_TO:
                ends = self._points[row.link.u], self._points[row.link.v]
                clutter.add_line(*ends, thick=row.used)
        for node, point in enumerate(self._points):
            clutter.add_mark(point, *[2 * self._radius(node)] * 2)
        limiting = [self._line(row) for row in self.rows if row.limiting]
        links = [self._line(row, self._tooltip(row)) for row in self.rows]
        node_names = self._names(clutter)
        layers = [
            tag(
                "g",
                "".join(limiting),
                class_="limiting",
                stroke=svg.LIMIT,
                stroke_width=max(7.0, 19 * self.unit),
                stroke_linecap="round",
            ),
            tag("g", self._halos(), class_="halos", **_ringed(self.unit)),
            tag(
                "g", "".join(links), class_="links", stroke=svg.FAINT, stroke_width=1.4 * self.unit
            ),
            self._faults.under_nodes(self._points, self.unit),
            tag("g", self._arrows(flow, clutter), class_="arcs", fill=svg.FLOW),
            tag(
                "g",
                "".join(self._node(node, receiver) for node in range(len(names))),
                class_="nodes",
            ),
            self._faults.over_nodes(self._points, self.unit),
            tag("g", node_names, class_="names", text_anchor="middle", **_HALO),
        ]
        scene = tag("g", "".join(layers), class_="scene")
        description = f"The network {self.network.title} with the flows of its plan"
        if self._for_page:
            return svg.picture(scene, WIDTH, self._height, description)
        own = "" if flow is None else f" to {self.short_names[names.index(str(receiver))]}"
        key = legend_row(
            self.legend(self._scale_entry(f"flow{own}")), WIDTH, self._height, LEGEND_HEIGHT
        )
        return svg.picture(scene + key, WIDTH, self._height + LEGEND_HEIGHT, description)

    def _halos(self) -> str:
        """Around each node whose upload or download limits the rate."""
        return "".join(
            tag("circle", cx=x, cy=y, r=self._radius(node) + max(3.5, 11 * self.unit))
            for node, (x, y) in enumerate(self._points)
            if any(limit.limiting for limit in self._limits[node])
        )

    def _radius(self, node: int) -> float:
        if self.network.names[node] not in self._roles:
            return 6 * self.unit
        return max(9 * self.unit, 5.5 if self._is_among(node, 60) else 0.0)

    def _is_among(self, node: int, few: int) -> bool:
        """Whether a terminal is one of so few terminals, or one of so few sources."""
        return len(self._sources if node in self._sources else self._roles) <= few

    def _line(self, row: Row, tooltip: str = "") -> str:
        """A line under arrows is hidden, and there for the page to point at."""
        (x1, y1), (x2, y2) = self._points[row.link.u], self._points[row.link.v]
        title, ends = "", None
        if tooltip and self._for_page:
            title, ends = tag("title", text(tooltip)), f"{row.link.u} {row.link.v}"
        opacity = 0 if tooltip and row.used else None
        return tag(
            "line", title, x1=x1, y1=y1, x2=x2, y2=y2, stroke_opacity=opacity, data_ends=ends
        )

    def _tooltip(self, row: Row) -> str:
        u, v = self.network.names[row.link.u], self.network.names[row.link.v]
        capacity = format_rate(max(row.capacities), self.plan.unit)
        if row.unlimited:
            return f"{u} – {v}: {capacity}"
        return f"{u} – {v}: {capacity} {row.kind}, {row.use:.0%} used, price {row.price:.3g}"

    def _arrows(
        self, flow: Mapping[tuple[Hashable, Hashable], float] | None, clutter: Clutter
    ) -> str:
        """A page also has a spare arrow for each arc without flow, which other views may need."""
        names, arrows = self.network.names, []
        numbered = len(self.rows) <= NUMBERS_UP_TO or 0 < len(flow or ()) <= OWN_NUMBERS_UP_TO
        for number, row in enumerate(self.rows):
            both = row.capacities if self._for_page else [x > row.faintest for x in row.flows]
            for back, (tail, head) in enumerate(row.ends):
                amount = row.flows[back]
                if flow is not None:
                    amount = flow.get((names[tail], names[head]), 0.0)
                amount = amount if amount > row.faintest else 0.0
                if amount or (self._for_page and row.capacities[back]):
                    inner, length = self._arrow(tail, head, amount, all(both), clutter, numbered)
                    data = {"data_arc": 2 * number + back, "class_": None if amount else "spare"}
                    if self._for_page:
                        data |= {"data_length": f"{length:.1f}", "data_flow": f"{amount:.4g}"}
                    arrows.append(tag("g", inner, **data))
        return "".join(arrows)

    def _arrow(
        self, tail: int, head: int, amount: float, paired: bool, clutter: Clutter, numbered: bool
    ) -> tuple[str, float]:
        """The arrow with its amount, and its length. On a page, the script gives it its outline."""
        (x, y), (to_x, to_y), unit = self._points[tail], self._points[head], self.unit
        angle, start = math.atan2(to_y - y, to_x - x), self._radius(tail) + 2 * unit
        length = max(unit, math.hypot(to_x - x, to_y - y) - start - self._radius(head) - 2 * unit)
        width = max(0.9 * unit, self.width_per_rate * amount)
        offset = width / 2 + 1.3 * unit if paired else 0.0  # opposite arcs keep to the right
        move = (
            f"translate({x:.1f} {y:.1f}) rotate({math.degrees(angle):.1f}) translate({start:.1f})"
        )
        outline = None if self._for_page else arrow(length, width, offset, unit)
        shape = tag("polygon", points=outline, transform=move)
        if not (numbered or self._for_page):
            return shape, length
        words, size = f"{amount / self.number_scale:.3g}", 12.0
        cos, sin, wide = math.cos(angle), math.sin(angle), text_width(words, size)
        aside = offset + width / 2 + min(5, 4 * unit) + abs(sin) * wide / 2 + abs(cos) * size / 2
        places = {
            (x + along * cos - side * sin, y + along * sin + side * cos): along
            for side in ([aside] if paired else [aside, -aside])
            for along in (start + part * length for part in (0.45, 0.55, 0.35, 0.65, 0.25))
        }
        centre = next(iter(places))
        if numbered and amount:
            centre = clutter.choose(list(places), wide, size)
        owner = self._owner((x + places[centre] * cos, y + places[centre] * sin), shown=numbered)
        return shape + label(words, *centre, size, text_anchor="middle", **_HALO, **owner), length

    def _owner(self, point: Point, *, shown: bool) -> dict[str, object]:
        """What a label belongs to, beside which the page keeps it at any zoom."""
        at = f"{point[0]:.1f} {point[1]:.1f}" if self._for_page else None
        return {"data_at": at, "class_": None if shown else "minor"}

    @property
    def number_scale(self) -> float:
        """The unit of the numbers on the arrows: that of the legend's sample, as in Mbit/s."""
        if not (self.plan.unit and self._largest >= 1):
            return 1.0
        return 1000.0 ** min(5, math.floor(math.log10(self._largest * 1.001) / 3))

    def _node(self, node: int, chosen: Hashable) -> str:
        name = self.network.names[node]
        shape = mark(
            self._roles.get(name), *self._points[node], self._radius(node), chosen=name == chosen
        )
        limits = [
            f"{x.side} {format_rate(x.capacity, self.plan.unit)}, "
            f"{x.use:.0%} used, price {x.price:.3g}"
            for x in self._limits[node]
        ]
        title = f"{name}: {'; '.join(limits)}" if limits else name
        return tag("g", shape + tag("title", text(title)), data_node=node)

    def _names(self, clutter: Clutter) -> str:
        names, labels = self.network.names, []
        size = min(15.0, max(11.0, 14 * self.unit))
        for node in sorted(range(len(names)), key=lambda n: names[n] not in self._roles):
            terminal, words = names[node] in self._roles, self.short_names[node]
            shown = len(names) <= ALL_NAMES_UP_TO or (terminal and self._is_among(node, 25))
            point, radius = self._points[node], self._radius(node)
            if shown:
                box, gaps = (text_width(words, size), size), (4 * self.unit, 16 * self.unit)
                places = [p for gap in gaps for p in around(point, radius + gap + 1, *box)]
                centre = clutter.choose(places, *box)
            elif self._for_page:
                centre = point[0], point[1] - radius - self.unit - size / 2
            else:
                continue
            more = self._owner(point, shown=shown) | {"data_name": node if self._for_page else None}
            labels.append(
                label(words, *centre, size, font_weight="bold" if terminal else None, **more)
            )
        return "".join(labels)

    def legend(self, arrows: list[Entry]) -> list[Entry]:
        roles = set(self._roles.values())
        entries = [Entry(mark(role, 26, 0, 7), role) for role in ROLES if role in roles] + arrows
        effect = "rules the rate out" if self.plan.feasible is False else "limits the rate"
        if any(row.limiting for row in self.rows):
            entries.append(Entry(stroke(svg.LIMIT, 12), effect, WITH_LIMITS))
        if self._halos():
            halo = tag("circle", cx=24, r=10, **_ringed(1))
            entries.append(Entry(halo, f"host that {effect}", WITH_LIMITS))
        if not all(row.used for row in self.rows):
            entries.append(Entry(stroke(svg.FAINT, 1.5), "idle", "all receiver tree cut"))
        return entries + self._faults.legend()

    def _scale_entry(self, words: str) -> list[Entry]:
        """An arrow of a round amount, unless nothing flows."""
        if not self._largest:
            return []
        sample = 10.0 ** math.floor(math.log10(self._largest * 1.001))
        sample *= max(step for step in (1, 2, 5) if step * sample <= self._largest * 1.001)
        outline = arrow(34, self.width_per_rate * sample, 0, max(0.6, self.unit))
        shape = tag("polygon", points=outline, fill=svg.FLOW)
        return [Entry(shape, f"{words}: {format_rate(sample, self.plan.unit)}")]


def _ringed(unit: float) -> dict[str, object]:
    return {"fill": svg.LIMIT, "stroke": svg.BOUND, "stroke_width": unit}


_HALO = {"stroke": "white", "stroke_width": 3, "stroke_linejoin": "round", "paint_order": "stroke"}
