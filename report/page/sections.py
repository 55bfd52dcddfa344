"""The page's sections: the bounds, and tables of the proof, the limits and the links.

Each table has the names first and the price next, so that a phone shows them together.
"""

import math
from collections.abc import Callable, Hashable, Sequence

from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.network.spelling import count
from braidcast.network.units import format_rate
from braidcast.report.chart import chart, step_of
from braidcast.report.faults import Faults
from braidcast.report.rows import (
    FAINTEST_FLOW,
    LimitRow,
    Row,
    costs_of,
    distances_of,
    limit_rows_of,
)
from braidcast.report.summary import unit_cost
from braidcast.report.svg import tag, text

_FILTER = '<label>Node <input type="search" autocomplete="off"></label>'
_WORDS = {"From", "To", "Kind", "Node", "Limit", "Link or limit"}  # the other columns hold numbers


def bounds_section(plan: Plan) -> str:
    if not plan.history:
        return ""
    heading = f"The bounds, {step_of(plan)} by {step_of(plan)}"
    figures = chart_figures(lambda narrow: chart(plan, narrow=narrow))
    return tag("section", tag("h2", heading) + figures, id="bounds")


def chart_figures(draw: Callable[[bool], str]) -> str:
    """`draw` is asked for a wide chart, and for a narrow one that phones get."""
    return tag("figure", draw(False), class_="wide") + tag("figure", draw(True), class_="narrow")


def proof_section(network: Network, plan: Plan) -> str:
    """Every term, however small, so that they add up."""
    links: dict[frozenset[Hashable], int] = {
        frozenset((network.names[link.u], network.names[link.v])): number
        for number, link in enumerate(network.links())
    }
    terms = [
        (f"{x.node}'s {x.side}", x.capacity, x.price, {"data_host": network.numbers[str(x.node)]})
        for x in plan.limits
    ]
    for tail, head, kind, capacity, price in distances_of(network, plan):
        name = f"{tail} {'–' if kind == 'shared' else '→'} {head}"
        terms.append((name, capacity, price, {"data_link": links[frozenset((tail, head))]}))
    if not terms:
        return ""
    lines = []
    for name, capacity, price, mark in sorted(terms, key=lambda term: -term[1] * term[2]):
        cells = [_name(name), _number(f"{price:.5g}", price)]
        cells += _rate(plan, capacity, -1.0), _rate(plan, capacity * price, -1.0)
        lines.append(tag("tr", "".join(cells), **mark))
    total = math.fsum(capacity * price for _, capacity, price, _ in terms)
    subtotal = tag("td", colspan=3) + _number("", 0.0)  # the script fills these in
    foot = "".join(tag("tr", subtotal, class_=key, hidden="") for key in ("rest", "filtered"))
    the_sum = tag("td", "No rate is above the sum", colspan=3) + _rate(plan, total, -1.0)
    foot += tag("tr", the_sum, class_="sum")
    weights = (
        "The weights, each times the number of sources outside its cut, add up to 1"
        if len(plan.senders) > 1
        else "The weights add up to 1"
    )
    note = (
        f"The proof has {count(len(plan.cuts), 'cut')}; pick one under “Show” above. A cut is "
        f"a set of nodes with a receiver, which the data must enter. {weights}. A link's price is "
        "the weight of the cuts that it enters, in its dearer direction if it is shared"
        + (", less what its ends' uploads and downloads pay." if plan.limits else ".")
    )
    table = _table(["Link or limit", "Price", "Capacity", "Product"], "Product", lines, foot)
    return _section("proof", "The proof: price times capacity", table, note)


def limits_section(network: Network, plan: Plan) -> str:
    lines = []
    for row in sorted(
        limit_rows_of(network, plan),
        key=lambda r: (-round(r.price, 4), -round(r.use, 2), -r.capacity),
    ):
        cells = [_name(network.names[row.node]), tag("td", row.side), _price(row)]
        cells += _rate(plan, row.capacity, -1.0), _number(f"{row.use:.0%}", row.use)
        cells.append(_rate(plan, row.flow, FAINTEST_FLOW * min(plan.rate, row.capacity)))
        style = "limiting" if row.limiting else None
        lines.append(tag("tr", "".join(cells), data_host=row.node, class_=style))
    table = _table(["Node", "Limit", "Price", "Capacity", "Use", "Flow"], "Price", lines)
    note = f"All of a node's links share its upload and its download. {_worth(plan)}"
    return _section("limits", "Uploads and downloads", table, note) if lines else ""


def links_section(
    network: Network, plan: Plan, rows: list[Row], *, faults: Faults | None = None
) -> str:
    """A running network has `faults`, and two more columns, where the script puts the traffic."""
    lines, costs = [], costs_of(network, plan)
    down = set(map(frozenset, faults.down_links if faults else ()))
    for number, row in sorted(
        enumerate(rows),
        key=lambda r: (-round(r[1].price, 4), -round(r[1].use, 2), -max(r[1].capacities)),
    ):
        cells = [_name(network.names[row.link.u]), _name(network.names[row.link.v]), _price(row)]
        cells.append(_both(row, row.capacities, lambda value: format_rate(value, plan.unit)))
        cells.append(_number("–", 0.0) if row.unlimited else _number(f"{row.use:.0%}", row.use))
        if costs:
            spent = sum(cost * flow for cost, flow in zip(costs[number], row.flows, strict=True))
            spent = unit_cost(plan, spent * row.used)
            cells.append(_both(row, costs[number], "{:.5g}".format))
            cells.append(_number(f"{spent:.5g}" if spent else "–", spent))
        is_down = frozenset(row.ends[0]) in down
        cells.append(tag("td", "down" if is_down else row.kind))
        cells += (_rate(plan, value, row.faintest) for value in (*row.shares, *row.flows))
        if faults is not None:
            cells += (tag("td", "–", data_value=0, data_traffic=2 * number + b) for b in (0, 1))
        style = "down" if is_down else "limiting" if row.limiting else None
        lines.append(tag("tr", "".join(cells), data_link=number, class_=style))
    headings = ["From", "To", "Price", "Capacity", "Use"]
    if costs:
        headings += ["Cost", "Part of cost"]
    headings += ["Kind", "Share →", "Share ←", "Flow →", "Flow ←"]
    if faults is not None:
        headings += ["Traffic →", "Traffic ←"]
    note = f"{_worth(plan)} Click a heading to sort, and a row to find the link."
    return _section("links", "Links", _table(headings, "Price", lines), note)


def _worth(plan: Plan) -> str:
    raised = "rate" if plan.converged else "proved bound, which this plan's rate does not meet"
    return f"One more unit of capacity adds at most its price to the {raised}."


def _section(key: str, title: str, table: str, note: str) -> str:
    bar = tag("div", tag("h2", title) + _FILTER, class_="bar")
    return tag("section", bar + table + tag("p", text(note)), id=key)


def _table(headings: Sequence[str], order: str, lines: Sequence[str], foot: str = "") -> str:
    head = "".join(
        tag(
            "th",
            tag("button", words),
            class_=None if words in _WORDS else "number",
            aria_sort="descending" if words == order else None,
        )
        for words in headings
    )
    parts = tag("thead", tag("tr", head)) + tag("tbody", "\n".join(lines))
    table = tag("table", parts + (foot and tag("tfoot", foot)), class_="brief")
    none, more = tag("div", class_="none", role="status"), tag("button", class_="more", hidden="")
    return tag("div", table, class_="scroll") + none + more


def _name(words: str) -> str:
    return tag("td", text(words), class_="name")


def _number(shown: str, value: float) -> str:
    return tag("td", shown, data_value=f"{value:.7g}")


def _rate(plan: Plan, value: float, faintest: float = 0.0) -> str:
    return _number(format_rate(value, plan.unit) if value > faintest else "–", value)


def _both(row: Row, pair: tuple[float, float], show: Callable[[float], str]) -> str:
    """One value, or two if the link has two directions that differ."""
    values = [value for value, capacity in zip(pair, row.capacities, strict=True) if capacity]
    most = max(values or pair)
    differ = len(set(values)) > 1
    return _number(f"{show(pair[0])} → {show(pair[1])} ←" if differ else show(most), most)


def _price(row: Row | LimitRow) -> str:
    return _number(f"{row.price:.3g}" if row.priced else "–", row.price)
