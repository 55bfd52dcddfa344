"""What the picture can show: all flows, the shares, one receiver's flow, a tree, or a cut.

A view has a `kind`, a `caption` and `arcs`, the amounts by arc. It may have a chosen `node`, or a
`cut`. An arc's number is twice its link's, plus 1 for v→u.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping

from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.network.spelling import count, printable, some
from braidcast.network.units import format_rate
from braidcast.report.rows import Row
from braidcast.report.svg import tag, text

View = dict[str, object]
Named = tuple[str, str, View]  # a key that stays the same from plan to plan, a name, and the view

MAX_FLOW_AMOUNTS = 1_000_000  # in all receivers' flows, which then take about 15 MB

_ALL = (
    "These flows bring every receiver the full rate. With network coding, an arc carries the "
    "largest of the receivers' flows and not their sum."
)
_SHARES = (
    "The capacity that each direction has. The two directions of a shared link split it, and the "
    "algorithm turns the shares towards the receivers."
)


def view_of(kind: str, caption: str, **numbers: object) -> View:
    return {"kind": kind, "caption": printable(caption), **numbers}


def rounded(amount: float) -> float:
    return float(f"{amount:.4g}")


class Views:
    def __init__(self, network: Network, plan: Plan, rows: list[Row], short: list[str]) -> None:
        self.network, self.plan, self.rows, self.short = network, plan, rows, short
        self._arcs: dict[tuple[Hashable, Hashable], int] = {
            (network.names[tail], network.names[head]): 2 * number + back
            for number, row in enumerate(rows)
            for back, (tail, head) in enumerate(row.ends)
        }

    def menu(self, more: Iterable[Named] = ()) -> tuple[str, dict[str, View]]:
        """The options under "Show", and their views by key. `more` go after the first two."""
        shares = {(arc.tail, arc.head): arc.share for arc in self.plan.arcs}
        first = [
            ("all", "All flows", view_of("all", _ALL)),
            ("shares", "Shares", view_of("shares", _SHARES, arcs=self.amounts(shares))),
            *more,
        ]
        groups = {
            "": first,
            "Trees": self._trees(),
            "Cuts": self._cuts(),
            "Receivers": self._flows(),
        }
        menu, views = "", {}
        for group, members in groups.items():
            options = ""
            for key, name, view in members:
                options += tag("option", text(name), value=key)
                views[key] = view
            menu += tag("optgroup", options, label=group) if group and options else options
        return menu, views

    def rate(self, value: float) -> str:
        return format_rate(value, self.plan.unit)

    def amounts(self, by_ends: Mapping[tuple[Hashable, Hashable], float]) -> dict[int, float]:
        """By the arcs' numbers, and without what is only rounding."""
        numbered = ((self._arcs[ends], x) for ends, x in by_ends.items() if ends in self._arcs)
        return {arc: rounded(x) for arc, x in numbered if x > self.rows[arc // 2].faintest}

    def cut(self, names: Iterable[Hashable]) -> tuple[View, list[int]]:
        """A cut for the script, and the arcs that enter it.

        It lists the `nodes` of the smaller side, which is the cut's own if `inside`, and the
        `links` that enter it.
        """
        network, rows = self.network, self.rows
        inside = {network.numbers[n] for n in map(str, names) if n in network.numbers}
        is_smaller = 2 * len(inside) <= len(network.names)
        side = inside if is_smaller else set(range(len(network.names))) - inside
        entering = [
            2 * link + back
            for node in side
            for link in network.incident[node]
            for back, (tail, head) in enumerate(rows[link].ends)
            if head in inside and tail not in inside and rows[link].capacities[back]
        ]
        links = [arc // 2 for arc in entering]
        return {"nodes": sorted(side), "inside": is_smaller, "links": links}, entering

    def _flows(self) -> Iterator[Named]:
        plan, room = self.plan, MAX_FLOW_AMOUNTS
        for receiver, flow in (plan.flows or {}).items():
            if (room := room - len(flow)) < 0:
                return
            node, others = self.network.numbers[str(receiver)], len({*plan.senders} - {receiver})
            each = f" from each of {others:,} sources" if others > 1 else ""
            caption = f"The flow to {receiver}: {self.rate(plan.rate)}{each}."
            if receiver in plan.unreachable:
                caption = f"{receiver} cannot be reached."
            view = view_of("receiver", caption, node=node, arcs=self.amounts(flow))
            yield f"flow {node}", f"Flow to {self.short[node]}", view

    def _trees(self) -> Iterator[Named]:
        trees, total = self.plan.trees or (), self.rate(self.plan.tree_rate or 0.0)
        for number, (rate, arcs) in enumerate(trees, 1):
            caption = (
                f"Tree {number} of {len(trees):,} carries {self.rate(rate)} over "
                f"{count(len(arcs), 'arc')}, without coding. All trees together carry {total}."
            )
            view = view_of("tree", caption, arcs={self._arcs[arc]: rounded(rate) for arc in arcs})
            yield f"tree {number}", f"Tree {number}: {self.rate(rate)}", view

    def _cuts(self) -> Iterator[Named]:
        cuts = self.plan.cuts
        for number, (weight, nodes) in enumerate(cuts, 1):
            cut, entering = self.cut(nodes)
            caption = (
                f"Cut {number} of {len(cuts):,} holds the purple nodes: {some(nodes, 5)}. "
                f"{self._demand(nodes)} must enter it over {count(len(entering), 'purple link')}, "
                f"and its weight of {weight:.3g} goes into their prices."
            )
            if len(cuts) > 1:
                caption += (
                    " The bound is the sum over the links in the proof below, not over the cuts: "
                    "a shared link that cuts enter from both ends counts once."
                )
            flows = {arc: rounded(self.rows[arc // 2].flows[arc % 2]) for arc in entering}
            view = view_of("cut", caption, cut=cut, arcs=flows)
            yield f"cut {number}", f"Cut {number}: weight {weight:.3g}", view

    def _demand(self, inside: Iterable[Hashable]) -> str:
        senders = set(self.plan.senders)
        outside = len(senders.difference(inside))
        return f"The data of {count(outside, 'source')}" if len(senders) > 1 else "All the data"
