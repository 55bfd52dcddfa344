"""Making a plain flow of what push–relabel leaves: no cycle, no excess, and no more than the rate.

A node *finishes* once all the arcs that take flow from it are final. It then knows how much it
needs, keeps that much of its inflow, and so makes those arcs final. This runs from the receiver
back to the source, and stops at cycles.

To find them, a token walks depth first from the source along arcs that are not final. Where it
meets its own path it has closed a cycle. It goes back round the cycle, cancelling the smallest flow
that it saw there, and walks on from the node where the cycle closed. Flow among nodes that never
finish is all cycles, and is dropped.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from braidcast.protocol.planning.messages import Walk


@dataclass(slots=True)
class _Search:
    outflow: list[int]
    need: int  # what the node keeps for itself
    finished: bool = False
    final: set[int] = field(default_factory=set)  # links
    path: list[int] | None = None  # while the token is beyond this node: the flows on its way here
    came_by: int | None = None
    went_by: int | None = None  # the token comes back when this link is final
    closes_cycle: bool = False


class Cycles:
    def __init__(
        self,
        outflows: dict[int, list[int]],
        needs: dict[int, int],
        preferred: Sequence[int],
        *,
        is_source: bool,
    ) -> None:
        """`preferred` lists the links in the order in which their inflow is kept."""
        self._searches = {i: _Search(flow, needs.get(i, 0)) for i, flow in outflows.items()}
        self._preferred = preferred
        self._advances: defaultdict[int, dict[int, list[int]]] = defaultdict(dict)
        self._cancels: defaultdict[int, dict[int, int]] = defaultdict(dict)
        self._kept: defaultdict[int, dict[int, int]] = defaultdict(dict)
        for i, search in self._searches.items():
            self._try_to_finish(i, search)
            if is_source:
                search.path = []
                self._walk_on(i, search)

    def receive(self, link: int, walk: Walk) -> None:
        for i, path in walk.advances.items():
            self._arrive(i, self._searches[i], link, path)
        for i, amount in walk.cancels.items():
            search = self._searches[i]
            search.outflow[link] -= amount
            self._cancel(i, search, amount)
            self._try_to_finish(i, search)
        for i, amount in walk.kept.items():
            search = self._searches[i]
            search.outflow[link] = amount
            search.final.add(link)
            self._try_to_finish(i, search)
            if link == search.went_by:
                self._walk_on(i, search)

    def walks(self) -> dict[int, Walk]:
        advances, cancels, kept = self._advances, self._cancels, self._kept
        walks = {
            link: Walk(advances=advances[link], cancels=cancels[link], kept=kept[link])
            for link in sorted({*advances, *cancels, *kept})
        }
        for messages in (advances, cancels, kept):
            messages.clear()
        return walks

    def flows(self) -> dict[int, list[int]]:
        """Once the phase has ended: this node's net outflow by link, for each receiver."""
        return {i: search.outflow for i, search in self._searches.items() if search.finished}

    def _open_link(self, search: _Search) -> int | None:
        links = enumerate(search.outflow)
        return next((link for link, out in links if out > 0 and link not in search.final), None)

    def _try_to_finish(self, i: int, search: _Search) -> None:
        if search.finished or self._open_link(search) is not None:
            return
        search.finished = True
        need = search.need + sum(outflow for outflow in search.outflow if outflow > 0)
        for link in self._preferred:
            if search.outflow[link] < 0:
                self._kept[link][i] = kept = min(need, -search.outflow[link])
                search.outflow[link] = -kept
                need -= kept

    def _arrive(self, i: int, search: _Search, link: int, path: list[int]) -> None:
        if search.finished:
            return  # the news that the link is final has crossed with the token
        if search.path is None:
            search.path, search.came_by = path, link
            self._walk_on(i, search)
        else:
            search.closes_cycle = True
            self._send_cancel(i, search, link, min(path[len(search.path) :]))

    def _walk_on(self, i: int, search: _Search) -> None:
        link = search.went_by = self._open_link(search)
        if link is not None:
            self._advances[link][i] = [*(search.path or ()), search.outflow[link]]

    def _cancel(self, i: int, search: _Search, amount: int) -> None:
        if search.closes_cycle:
            search.closes_cycle = False
            self._walk_on(i, search)
        elif search.came_by is not None:
            search.path = search.went_by = None
            self._send_cancel(i, search, search.came_by, amount)

    def _send_cancel(self, i: int, search: _Search, link: int, amount: int) -> None:
        search.outflow[link] += amount
        self._cancels[link][i] = amount
