"""One node's part in distributed push–relabel, for all receivers at once.

For each receiver the source starts with an excess of `target` and the receiver with a deficit of as
much. Excess is pushed towards any deficit. Flows stay from round to round: where a share shrinks
under a flow, the flow is cut to fit, which leaves an excess at one end and a deficit at the other.

Once no excess can reach a deficit, the nodes that can reach one are the smallest minimum cut, and
the max-flow is `target` less the deficits left. Nothing has to return to the source.

Two phases alternate. Relabel finds each node's exact distance to a deficit over residual arcs. Push
moves excess downhill. Labels that rise during Push are not broadcast: they go along with pushes,
and to a neighbour whose push shows that it holds an old one.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from braidcast.protocol.planning.messages import Hints, Labels, Pushes

FAR = 2**31  # the label of a node that can reach no deficit


@dataclass(slots=True)
class Flow:
    """One receiver's flow at this node."""

    outflow: list[int]  # net, by link
    heard: list[int]  # the neighbours' labels
    excess: int = 0  # negative for a deficit
    label: int = FAR
    highest_label: int = FAR
    place: int = 0  # in this phase's sums


class MaxFlow:
    def __init__(self, degree: int, is_source: bool, receiver: int | None) -> None:
        self._degree = degree
        self._is_source = is_source
        self._receiver = receiver
        self.flows: dict[int, Flow] = {}
        self._capacity: list[int] = []
        self._reverse_capacity: list[int] = []
        self._target = 0
        self._active: dict[int, Flow] = {}
        self._sums: list[int] = []
        self._relabelled: dict[int, bool] = {}  # receiver → had no label before
        self._hints: defaultdict[int, dict[int, int]] = defaultdict(dict)  # by link and receiver
        self._untold: set[tuple[int, int]] = set()  # the hints that earlier phases never sent
        self._pushed_by: dict[int, list[int]] = {}  # receiver → links

    def orient(self, receivers: Iterable[int], target: int, *, afresh: bool) -> None:
        """Aim at a new target. The links' capacities follow, through `fit`."""
        if afresh or not self.flows:
            self.flows = {i: Flow([0] * self._degree, [FAR] * self._degree) for i in receivers}
            self._capacity, self._reverse_capacity = [0] * self._degree, [0] * self._degree
            self._target = 0
        self._begin(self.flows)
        for i, flow in self.flows.items():
            supply = self._is_source - (i == self._receiver)
            flow.excess += supply * (target - self._target)
            self._sums[flow.place] = max(0, -flow.excess)
        self._target = target

    def fit(self, link: int, capacity: int, reverse_capacity: int) -> None:
        """Both ends cut a link's flows to its new capacities in the same way."""
        self._capacity[link], self._reverse_capacity[link] = capacity, reverse_capacity
        for flow in self.flows.values():
            outflow = flow.outflow[link]
            if not -reverse_capacity <= outflow <= capacity:
                flow.outflow[link] = capacity if outflow > 0 else -reverse_capacity
                deficit = max(0, -flow.excess)
                flow.excess += outflow - flow.outflow[link]
                self._sums[flow.place] += max(0, -flow.excess) - deficit

    def loads(self) -> list[tuple[int, int]]:
        """For each link, the largest flow that leaves by it and the largest that enters."""
        by_link = zip(*(flow.outflow for flow in self.flows.values()), strict=True)
        return [(max(0, *outflows), -min(0, *outflows)) for outflows in by_link]

    def take_sums(self) -> list[int]:
        sums, self._sums = self._sums, [0] * len(self._sums)
        return sums

    def begin_relabel(self, receivers: list[int]) -> None:
        self._begin(receivers)
        self._untold.update((link, i) for link, hints in self._hints.items() for i in hints)
        self._untold = {(link, i) for link, i in self._untold if i not in self._active}
        self._hints.clear()
        for i, flow in self._active.items():
            flow.heard = [FAR] * self._degree
            flow.label = FAR
            if flow.excess < 0:
                flow.label, self._relabelled[i] = 0, True

    def receive_labels(self, link: int, message: Labels | Hints) -> None:
        capacity = self._capacity[link]
        for i, label in message.labels.items():
            flow = self._active[i]
            flow.heard[link] = label
            if label + 1 < flow.label and flow.outflow[link] < capacity:
                if self._relabelled.setdefault(i, flow.label == FAR) and flow.excess > 0:
                    self._sums[flow.place] = 1
                flow.label = label + 1

    def labels(self) -> dict[int, Labels]:
        """A new label is sent to the neighbours that can push here and may gain by it."""
        news: defaultdict[int, dict[int, int]] = defaultdict(dict)
        for i in self._relabelled:
            flow = self._active[i]
            label = flow.label
            for link, heard in enumerate(flow.heard):
                if heard > label + 1 and -flow.outflow[link] < self._reverse_capacity[link]:
                    news[link][i] = label
                else:
                    self._hints[link][i] = label
        self._relabelled.clear()
        return {link: Labels(labels=labels) for link, labels in news.items()}

    def take_hints(self, link: int) -> Hints | None:
        """For the other neighbours, it waits for a frame that is going to them anyway."""
        labels = self._hints.pop(link, None)
        return Hints(labels=labels) if labels else None

    def is_untold(self, link: int, receiver: int) -> bool:
        """Whether a neighbour may not know that the receiver's last Relabel reached this node."""
        return (link, receiver) in self._untold or receiver in self._hints.get(link, ())

    def begin_push(self, receivers: list[int], rise: int) -> None:
        self._begin(receivers)
        for i, flow in self._active.items():
            flow.highest_label = flow.label + rise
            if flow.excess > 0 and flow.label < FAR:
                self._pushed_by[i] = []

    def receive_pushes(self, link: int, message: Pushes) -> None:
        for i, label in message.labels.items():
            self._active[i].heard[link] = label
        for i, amount in message.amounts.items():
            flow = self._active[i]
            self._sums[flow.place] += min(amount, max(0, -flow.excess))
            flow.outflow[link] -= amount
            flow.excess += amount
            self._pushed_by.setdefault(i, []).append(link)

    def pushes(self) -> dict[int, Pushes]:
        amounts: defaultdict[int, dict[int, int]] = defaultdict(dict)
        labels: defaultdict[int, dict[int, int]] = defaultdict(dict)
        for i, pushers in self._pushed_by.items():
            flow = self._active[i]
            for link, amount in self._discharge(flow):
                amounts[link][i] = amount
                labels[link][i] = flow.label
            for link in pushers:
                if flow.label >= flow.heard[link]:
                    labels[link][i] = flow.label
        self._pushed_by.clear()
        return {link: Pushes(amounts=amounts[link], labels=told) for link, told in labels.items()}

    def _discharge(self, flow: Flow) -> Iterable[tuple[int, int]]:
        """Push to the lowest neighbours first, rising above them as far as is allowed."""
        if flow.excess <= 0 or flow.label == FAR:
            return
        for link in sorted(range(self._degree), key=flow.heard.__getitem__):
            if flow.heard[link] >= flow.highest_label:
                break
            amount = min(flow.excess, self._capacity[link] - flow.outflow[link])
            if amount > 0:
                flow.label = max(flow.label, flow.heard[link] + 1)
                flow.outflow[link] += amount
                flow.excess -= amount
                yield link, amount
                if not flow.excess:
                    return
        flow.label = FAR  # stuck until the next Relabel

    def _begin(self, receivers: Iterable[int]) -> None:
        self._active = {i: self.flows[i] for i in receivers}
        self._sums = [0] * len(self._active)
        for place, flow in enumerate(self._active.values()):
            flow.place = place
