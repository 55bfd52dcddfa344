"""What the picture can show: all flows, one receiver's, a tree, or a cut.

A view has `arcs`, the amounts by arc, and may have a chosen `node`. A cut has the `nodes` on its
smaller side, and `inside` if that is the cut's own. An arc's number is twice its link's, plus 1 for
v→u.
"""

from collections.abc import Hashable, Iterator, Mapping

from braidcast.network.model import UNLIMITED, Network
from braidcast.network.plan import Plan
from braidcast.network.spelling import count, some
from braidcast.network.units import format_rate
from braidcast.report.rows import Row
from braidcast.report.svg import tag, text

View = tuple[str, str, dict[str, object]]  # a name, a caption, and numbers for the script

_ALL = "With network coding, an arc carries the largest of the receivers' flows and not their sum."


class Views:
    def __init__(self, network: Network, plan: Plan, rows: list[Row], short: list[str]) -> None:
        self._network, self._plan, self._rows, self._short = network, plan, rows, short
        self._arcs: dict[tuple[Hashable, Hashable], int] = {
            (network.names[tail], network.names[head]): 2 * number + back
            for number, row in enumerate(rows)
            for back, (tail, head) in enumerate(row.ends)
        }
        self.data: list[dict[str, object]] = []
        self.options = tag("option", "All flows", value="", data_caption=_ALL)
        groups = {"Trees": self._trees(), "Cuts": self._cuts(), "Receivers": self._flows()}
        for group, views in groups.items():
            options = []
            for name, caption, numbers in views:
                options.append(
                    tag("option", text(name), value=len(self.data), data_caption=caption)
                )
                self.data.append(numbers)
            self.options += tag("optgroup", "".join(options), label=group) if options else ""

    def _rate(self, value: float) -> str:
        return format_rate(value, self._plan.unit)

    def _amounts(self, flow: Mapping[tuple[Hashable, Hashable], float]) -> dict[int, float]:
        return {self._arcs[arc]: float(f"{amount:.4g}") for arc, amount in flow.items()}

    def _flows(self) -> Iterator[View]:
        plan = self._plan
        for receiver, flow in (plan.flows or {}).items():
            node, others = self._network.numbers[str(receiver)], len({*plan.senders} - {receiver})
            each = f" from each of {others:,} sources" * (others > 1)
            caption = f"The flow to {receiver}: {self._rate(plan.rate)}{each}."
            if receiver in plan.unreachable:
                caption = f"{receiver} cannot be reached."
            rows, arcs = self._rows, self._arcs
            clear = {arc: x for arc, x in flow.items() if x > rows[arcs[arc] // 2].faintest}
            yield (
                f"Flow to {self._short[node]}",
                caption,
                {"node": node, "arcs": self._amounts(clear)},
            )

    def _trees(self) -> Iterator[View]:
        trees, total = self._plan.trees or (), self._rate(self._plan.tree_rate or 0.0)
        for number, (rate, arcs) in enumerate(trees, 1):
            caption = (
                f"Tree {number} of {len(trees):,} carries {self._rate(rate)} over "
                f"{count(len(arcs), 'arc')}, without coding. All trees together carry {total}."
            )
            amounts = self._amounts(dict.fromkeys(arcs, rate))
            yield f"Tree {number}: {self._rate(rate)}", caption, {"arcs": amounts}

    def _cuts(self) -> Iterator[View]:
        network, plan = self._network, self._plan
        everyone = set(range(len(network.names)))
        for number, (weight, nodes) in enumerate(plan.cuts, 1):
            inside = {network.numbers[n] for n in map(str, nodes) if n in network.numbers}
            side = inside if 2 * len(inside) <= len(everyone) else everyone - inside
            entering = [
                (link, back)
                for node in side
                for link in network.incident[node]
                for back, (tail, head) in enumerate(self._rows[link].ends)
                if head in inside and tail not in inside and self._rows[link].capacities[back]
            ]
            capacity = sum(self._rows[link].capacities[back] for link, back in entering)
            caption = (
                f"Cut {number} of {len(plan.cuts):,} has weight {weight:.3g} and holds the purple "
                f"nodes: {some(nodes, 5)}. {self._demand(inside)} must enter it over "
                f"{count(len(entering), 'purple link')}"
                + (f" of {self._rate(capacity)} in all." if capacity < UNLIMITED else ".")
                + " The amounts are this plan's flows."
            )
            flows = {
                2 * n + back: float(f"{self._rows[n].flows[back]:.4g}") for n, back in entering
            }
            view = {"nodes": sorted(side), "inside": side is inside, "arcs": flows}
            yield f"Cut {number}: weight {weight:.3g}", caption, view

    def _demand(self, inside: set[int]) -> str:
        senders, numbers = self._plan.senders, self._network.numbers
        outside = sum(numbers[str(name)] not in inside for name in senders)
        return f"The data of {count(outside, 'source')}" if len(senders) > 1 else "All the data"
