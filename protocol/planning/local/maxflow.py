"""One node's part in distributed push–relabel, for all receivers at once.

For each receiver the source starts with an excess of `target` and the receiver with a deficit of as
much. Excess is pushed towards any deficit. Flows stay from round to round: where a share shrinks
under a flow, the flow is cut to fit, which leaves an excess at one end and a deficit at the other.

In each *pass*, labels spread from the deficits over residual arcs, and a node pushes its excess as
soon as they reach it. A pass waits for its labels only, so pushes may run on into the next. Labels
that rise are not broadcast: they go along with pushes, and to a neighbour whose push shows that it
holds an old one.

A flow is at rest if a pass begins with no push in flight, and makes none. The labels of that pass
are exact, the nodes that have one are the smallest minimum cut, and the max-flow is `target` less
the deficits left.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from braidcast.protocol.planning.messages import Hints, Labels, Pushes, Work

FAR = 2**31  # the label of a node that can reach no deficit


@dataclass(slots=True)
class Flow:
    """One receiver's flow at this node."""

    outflow: list[int]  # net, by link
    heard: list[int]  # the neighbours' labels
    excess: int = 0  # negative for a deficit
    label: int = FAR
    lowest: int = FAR  # of its labels in this pass
    told: int = FAR  # the label that it has announced
    place: int = 0  # in this pass's sums


class MaxFlow:
    def __init__(self, degree: int, is_source: bool, receiver: int | None) -> None:
        self._degree = degree
        self._is_source = is_source
        self._receiver = receiver
        self.flows: dict[int, Flow] = {}
        self._capacity = [0] * degree
        self._reverse_capacity = [0] * degree
        self._target = self._rise = 0
        self._active: dict[int, Flow] = {}
        self._sums: list[int] = []
        self._stirred: dict[int, list[int]] = {}  # receiver → the links that pushed
        self._hints: defaultdict[int, dict[int, int]] = defaultdict(dict)  # by link and receiver
        self._untold: set[tuple[int, int]] = set()  # the hints that earlier passes never sent

    def orient(self, receivers: list[int], target: int, capacities: list[tuple[int, int]]) -> None:
        """Aim at a new target. Both ends cut a link's flows to its new capacities alike."""
        if not self.flows:
            self.flows = {i: Flow([0] * self._degree, [FAR] * self._degree) for i in receivers}
        self._capacity = [there for there, _ in capacities]
        self._reverse_capacity = [back for _, back in capacities]
        for i, flow in self.flows.items():
            flow.excess += (self._is_source - (i == self._receiver)) * (target - self._target)
            for link, (there, back) in enumerate(capacities):
                outflow = flow.outflow[link]
                if not -back <= outflow <= there:
                    flow.outflow[link] = there if outflow > 0 else -back
                    flow.excess += outflow - flow.outflow[link]
        self._target = target

    def loads(self) -> list[tuple[int, int]]:
        """For each link, the largest flow that leaves by it and the largest that enters."""
        by_link = zip(*(flow.outflow for flow in self.flows.values()), strict=True)
        return [(max(0, *outflows), -min(0, *outflows)) for outflows in by_link]

    def begin_pass(self, receivers: list[int], rise: int) -> None:
        """All excesses sum to 0, less what is in flight. Each push takes 1 more off that sum."""
        self._active, self._rise, self._sums = {i: self.flows[i] for i in receivers}, rise, []
        self._untold.update((link, i) for link, hints in self._hints.items() for i in hints)
        self._untold = {(link, i) for link, i in self._untold if i not in self._active}
        self._hints.clear()
        # Labels of the last pass may have come together with this one's order.
        self._stirred = {i: [] for i in self._stirred if i in self._active}
        for i, flow in self._active.items():
            flow.place = len(self._sums)
            self._sums += [max(0, -flow.excess), flow.excess]
            flow.heard = [FAR] * self._degree
            flow.label = flow.lowest = flow.told = FAR
            if flow.excess < 0:
                self._stirred.setdefault(i, [])

    def take_sums(self) -> list[int]:
        sums, self._sums = self._sums, [0] * len(self._sums)
        return sums

    def receive(self, link: int, work: Labels | Hints | Pushes, *, late: bool) -> None:
        if not late:
            for i, label in work.labels.items():
                self._active[i].heard[link] = label
                self._stirred.setdefault(i, [])
        if work.kind == "pushes":
            for i, amount in work.amounts.items():
                flow = self._active[i]
                flow.outflow[link] -= amount
                flow.excess += amount
                self._stirred.setdefault(i, []).extend(() if late else (link,))

    def work(self, *, may_announce: bool) -> dict[int, list[Work]]:
        """Push first, so that a node whose own excess fills its arcs attracts no more."""
        amounts: defaultdict[int, dict[int, int]] = defaultdict(dict)
        risen: defaultdict[int, dict[int, int]] = defaultdict(dict)
        news: defaultdict[int, dict[int, int]] = defaultdict(dict)
        for i, pushers in self._stirred.items():
            flow = self._active[i]
            self._relabel(flow)
            if flow.excess > 0 and flow.label < FAR:
                for link, amount in self._discharge(flow):
                    amounts[link][i], risen[link][i] = amount, flow.heard[link] + 1
                    self._sums[flow.place + 1] -= 1
                self._relabel(flow)
            label = FAR if flow.excess > 0 else flow.label
            for link in pushers:
                if label >= flow.heard[link]:
                    risen[link][i] = max(label, risen[link].get(i, 0))
            if label < flow.told and may_announce:
                flow.told = label
                for link, heard in enumerate(flow.heard):
                    if heard > label + 1 and -flow.outflow[link] < self._reverse_capacity[link]:
                        news[link][i] = label
                        self._hints[link].pop(i, None)
                    else:
                        self._hints[link][i] = label
        self._stirred.clear()
        work: defaultdict[int, list[Work]] = defaultdict(list)
        for link, labels in risen.items():
            work[link].append(Pushes(amounts=amounts[link], labels=labels))
        for link, labels in news.items():
            work[link].append(Labels(labels=labels))
        return work

    def take_hints(self, link: int) -> Hints | None:
        """A label that a neighbour cannot gain by waits for a frame that is going there anyway."""
        labels = self._hints.pop(link, None)
        return Hints(labels=labels) if labels else None

    def is_untold(self, link: int, receiver: int) -> bool:
        """Whether a neighbour may not know that the receiver's last pass reached this node."""
        return (link, receiver) in self._untold or receiver in self._hints.get(link, ())

    def _relabel(self, flow: Flow) -> None:
        label = 0 if flow.excess < 0 else FAR
        for heard, outflow, capacity in zip(flow.heard, flow.outflow, self._capacity, strict=True):
            if heard + 1 < label and outflow < capacity:
                label = heard + 1
        flow.label, flow.lowest = label, min(label, flow.lowest)

    def _discharge(self, flow: Flow) -> Iterable[tuple[int, int]]:
        """Push to the lowest neighbours first, rising above them as far as is allowed. Among
        equals, undoing a flow and then the widest arc leave the fewest cycles."""

        def rank(link: int) -> tuple[int, bool, int]:
            outflow = flow.outflow[link]
            return flow.heard[link], outflow >= 0, outflow - self._capacity[link]

        for link in sorted(range(self._degree), key=rank):
            if not flow.excess or flow.heard[link] >= flow.lowest + self._rise:
                return
            amount = min(flow.excess, self._capacity[link] - flow.outflow[link])
            if amount > 0:
                flow.outflow[link] += amount
                flow.excess -= amount
                yield link, amount
