"""Table I, step 3: taking the cycles out of each receiver's flow.

A token walks depth first from the source along arcs that carry flow. Where it meets its own path it
has closed a cycle. It goes round the cycle backwards twice, to gauge its smallest flow and then to
cancel that much, and walks on from the node where the cycle closed. A node that the token has left
for good lies on no cycle; flow among nodes that it never finishes is all cycles, and is dropped.
"""

from collections import defaultdict
from dataclasses import dataclass, field

from braidcast.protocol.planning.messages import Move, Walk


@dataclass(slots=True)
class _Search:
    outflow: list[int]
    on_path: bool = False
    finished: bool = False
    came_by: int | None = None
    searched: set[int] = field(default_factory=set)  # links that lead to finished nodes


class Routing:
    def __init__(self, outflows: dict[int, list[int]], is_source: bool) -> None:
        self._searches = {i: _Search(outflow) for i, outflow in outflows.items()}
        self._tokens: defaultdict[int, dict[int, tuple[Move, int]]] = defaultdict(dict)
        self._closing_links: dict[int, int] = {}
        if is_source:
            for i, search in self._searches.items():
                search.on_path = True
                self._walk_on(i, search)

    def receive(self, link: int, walk: Walk) -> None:
        for i, move in walk.moves.items():
            search = self._searches[i]
            if move == "advance":
                self._arrive(i, search, link)
            elif move == "retreat":
                search.searched.add(link)
                self._walk_on(i, search)
            elif move == "gauge":
                self._gauge(i, search, min(walk.amounts[i], search.outflow[link]))
            else:
                search.outflow[link] -= walk.amounts[i]
                self._cancel(i, search, walk.amounts[i])

    def walks(self) -> dict[int, Walk]:
        walks = {
            link: Walk(
                moves={i: move for i, (move, _) in tokens.items()},
                amounts={i: amount for i, (_, amount) in tokens.items() if amount},
            )
            for link, tokens in self._tokens.items()
        }
        self._tokens.clear()
        return walks

    def acyclic_flows(self) -> dict[int, list[int]]:
        """Once the phase has ended: this node's net outflow by link, for each receiver served."""
        return {i: search.outflow for i, search in self._searches.items() if search.finished}

    def _arrive(self, i: int, search: _Search, link: int) -> None:
        if search.finished:
            self._tokens[link][i] = ("retreat", 0)
        elif search.on_path:
            self._closing_links[i] = link
            self._tokens[link][i] = ("gauge", -search.outflow[link])
        else:
            search.on_path, search.came_by = True, link
            self._walk_on(i, search)

    def _walk_on(self, i: int, search: _Search) -> None:
        for link, outflow in enumerate(search.outflow):
            if outflow > 0 and link not in search.searched:
                self._tokens[link][i] = ("advance", 0)
                return
        search.finished = True
        if search.came_by is not None:
            self._tokens[search.came_by][i] = ("retreat", 0)

    def _gauge(self, i: int, search: _Search, smallest: int) -> None:
        if i in self._closing_links:
            self._send_cancel(i, search, self._closing_links[i], smallest)
        elif search.came_by is not None:
            self._tokens[search.came_by][i] = ("gauge", smallest)

    def _cancel(self, i: int, search: _Search, amount: int) -> None:
        if self._closing_links.pop(i, None) is not None:
            self._walk_on(i, search)
        elif search.came_by is not None:
            search.on_path = False
            self._send_cancel(i, search, search.came_by, amount)

    def _send_cancel(self, i: int, search: _Search, link: int, amount: int) -> None:
        search.outflow[link] += amount
        self._tokens[link][i] = ("cancel", amount)
