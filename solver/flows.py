"""Table I, step 3, for a plan: the arcs' loads, and each receiver's own flow if that is wanted."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from braidcast.network.errors import RunError
from braidcast.network.flows import MAX_ENTRIES, LazyFlows
from braidcast.solver import presolve, routing
from braidcast.solver.compiled import CORES, Indices, Quanta, in_parallel
from braidcast.solver.rounds import Rounds

# Receivers times links. Below this, handing work to a second thread costs more than it saves.
THREADS_PAY_FROM = 50_000
MAX_THREADS = 8

Flow = Iterable[tuple[int, float]]  # as in `Solution`
_Columns = tuple[Sequence[int], Sequence[float]]  # the same, as links and amounts


class Router:
    """Routes the best round's rate under its shares."""

    def __init__(self, rounds: Rounds, reduction: presolve.Reduction, rate: int) -> None:
        self._arcs, self._source, self._receivers = rounds.arcs, rounds.source, rounds.receivers
        self._capacity, self._quantum = rounds.best.capacity, rounds.scale.quantum
        self._reduction, self._rate = reduction, rate
        self._lengths = np.diff(reduction.ends, prepend=0).astype(np.int32)

    def loads(self) -> Quanta:
        """By arc. They carry the rate to every receiver."""
        return self._route(self._capacity, self._receivers, 0).loads

    def loads_and_flows(self, keys: Sequence[int]) -> tuple[Quanta, LazyFlows[int, Flow]]:
        """`keys` are the receivers' numbers in the user's network."""
        receivers, places = self._receivers, {key: place for place, key in enumerate(keys)}
        threads = CORES if len(receivers) * len(self._lengths) >= THREADS_PAY_FROM else 1
        parts = in_parallel(
            lambda some: self._route(self._capacity, some, MAX_ENTRIES),
            np.array_split(receivers, min(threads, len(receivers), MAX_THREADS)),
        )
        if (entries := sum(part.entries for part in parts)) > MAX_ENTRIES:
            loads = self.loads()

            def find(place: int) -> Flow:
                alone = self._route(
                    loads, receivers[place : place + 1], len(self._reduction.members)
                )
                return _pairs(self._flows(alone)[0])

            return loads, LazyFlows(places, find, math.inf)
        flows = [flow for part in parts for flow in self._flows(part)]
        loads = np.maximum.reduce([part.loads for part in parts])
        return loads, LazyFlows(places, lambda place: _pairs(flows[place]), entries)

    def _route(self, capacity: Quanta, receivers: Indices, most_entries: int) -> routing.Routes:
        routes = routing.route(
            self._arcs, capacity, self._source, receivers, self._rate, self._lengths, most_entries
        )
        if routes.smallest < self._rate:
            raise RunError("the best round's rate could not be routed again")
        return routes

    def _flows(self, routes: routing.Routes) -> list[_Columns]:
        ends, links, amounts = presolve.expand_flows(
            self._reduction, routes.ends, routes.links, routes.amounts, self._quantum
        )
        link_view, amount_view = links.data, amounts.data
        return [(link_view[a:b], amount_view[a:b]) for a, b in pairwise([0, *ends.tolist()])]


def _pairs(columns: _Columns) -> Flow:
    return zip(*columns, strict=True)
