"""Making a plain flow of what push–relabel leaves: no cycle, no excess, and no more than the rate.

A node *finishes* once all the arcs that take flow from it are final. It then knows how much it
needs, keeps that much of its inflow, and so makes those arcs final. This runs from the receiver
back to the source, and stops at cycles.

To find them, a token walks depth first from the source along arcs that are not final. Where it
meets its own path it has closed a cycle. It goes round the cycle backwards twice, to gauge its
smallest flow and then to cancel that much, and walks on from the node where the cycle closed. Flow
among nodes that never finish is all cycles, and is dropped.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from braidcast.protocol.planning.messages import Move, Walk


@dataclass(slots=True)
class _Search:
    outflow: list[int]
    need: int  # what the node keeps for itself
    finished: bool = False
    final: set[int] = field(default_factory=set)  # links
    on_path: bool = False
    came_by: int | None = None
    went_by: int | None = None  # the token comes back when this link is final
    closed_by: int | None = None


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
        self._tokens: defaultdict[int, dict[int, tuple[Move, int]]] = defaultdict(dict)
        self._kept: defaultdict[int, dict[int, int]] = defaultdict(dict)
        for i, search in self._searches.items():
            self._try_to_finish(i, search)
            if is_source:
                search.on_path = True
                self._walk_on(i, search)

    def receive(self, link: int, walk: Walk) -> None:
        for i, move in walk.moves.items():
            search = self._searches[i]
            if move == "advance":
                self._arrive(i, search, link)
            elif move == "gauge":
                self._gauge(i, search, min(walk.amounts[i], search.outflow[link]))
            else:
                search.outflow[link] -= walk.amounts[i]
                self._cancel(i, search, walk.amounts[i])
                self._try_to_finish(i, search)
        for i, amount in walk.kept.items():
            search = self._searches[i]
            search.outflow[link] = amount
            search.final.add(link)
            self._try_to_finish(i, search)
            if link == search.went_by:
                self._walk_on(i, search)

    def walks(self) -> dict[int, Walk]:
        walks = {
            link: Walk(
                moves={i: move for i, (move, _) in self._tokens[link].items()},
                amounts={i: amount for i, (_, amount) in self._tokens[link].items() if amount},
                kept=self._kept[link],
            )
            for link in sorted({*self._tokens, *self._kept})
        }
        self._tokens.clear()
        self._kept.clear()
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

    def _arrive(self, i: int, search: _Search, link: int) -> None:
        if search.finished:
            return  # the news that the link is final has crossed with the token
        if search.on_path:
            search.closed_by = link
            self._tokens[link][i] = ("gauge", -search.outflow[link])
        else:
            search.on_path, search.came_by = True, link
            self._walk_on(i, search)

    def _walk_on(self, i: int, search: _Search) -> None:
        search.went_by = self._open_link(search)
        if search.went_by is not None:
            self._tokens[search.went_by][i] = ("advance", 0)

    def _gauge(self, i: int, search: _Search, smallest: int) -> None:
        if search.closed_by is not None:
            self._send_cancel(i, search, search.closed_by, smallest)
        elif search.came_by is not None:
            self._tokens[search.came_by][i] = ("gauge", smallest)

    def _cancel(self, i: int, search: _Search, amount: int) -> None:
        if search.closed_by is not None:
            search.closed_by = None
            self._walk_on(i, search)
        elif search.came_by is not None:
            search.on_path, search.went_by = False, None
            self._send_cancel(i, search, search.came_by, amount)

    def _send_cancel(self, i: int, search: _Search, link: int, amount: int) -> None:
        search.outflow[link] += amount
        self._tokens[link][i] = ("cancel", amount)
