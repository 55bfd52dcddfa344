"""From the flows of an LP solution to flows that can be checked exactly.

An LP's flow may run in circles, exceed the rate, and leak within the solver's tolerance. Every
step here only lowers what an arc carries, so a flow that fits the shares goes on fitting them.
"""

import math
from collections import defaultdict

import numpy as np

from braidcast.network.model import Multicast
from braidcast.solver.lp.arcs import ArcTable
from braidcast.solver.lp.program import Floats


def common_flows(multicast: Multicast, arcs: ArcTable, amounts: Floats) -> tuple[float, Floats]:
    """The rate that `amounts[receiver, arc]` brings to all, and acyclic flows of just that rate."""
    preflows = {
        receiver: _Preflow(arcs, multicast.source, row)
        for receiver, row in zip(multicast.receivers, amounts, strict=True)
    }
    rate = min(preflow.inflow[receiver] for receiver, preflow in preflows.items())
    return rate, np.stack([each.deliver(receiver, rate) for receiver, each in preflows.items()])


class _Preflow:
    """An acyclic flow in which no node but the source sends more than it gets."""

    def __init__(self, arcs: ArcTable, source: int, amounts: Floats) -> None:
        used = np.flatnonzero(amounts > 0)
        self._source, self._arcs = source, len(arcs)
        self._amount = dict(zip(used.tolist(), amounts[used].tolist(), strict=True))
        self._leaving: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)  # arc, head
        columns = (used.tolist(), arcs.tail[used].tolist(), arcs.head[used].tolist())
        for arc, tail, head in zip(*columns, strict=True):
            self._leaving[tail].append((arc, head))
        self._downstream_first = self._cancel_cycles()
        self.inflow = self._throttle()

    def deliver(self, receiver: int, rate: float) -> Floats:
        """The part that brings `rate`, at most its inflow, to the receiver; conserved elsewhere."""
        flow = np.zeros(self._arcs)
        needed: dict[int, float] = {}  # the fraction of a node's inflow that is put to use
        for node in self._downstream_first:
            demand = rate if node == receiver else 0.0
            for arc, head in self._leaving[node]:
                flow[arc] = part = self._amount[arc] * needed.get(head, 0.0)
                demand += part
            needed[node] = min(1.0, demand / self.inflow[node]) if demand else 0.0
        return flow

    def _cancel_cycles(self) -> list[int]:
        """Search depth first, and return the nodes in the order in which they were finished."""
        amount = self._amount
        untried = {node: list(leaving) for node, leaving in self._leaving.items()}
        finished: dict[int, None] = {}
        depth = {self._source: 0}  # the nodes on the path, in order
        path: list[int] = []  # the arcs between them
        while depth:
            node = next(reversed(depth))
            if not untried.get(node):
                finished[depth.popitem()[0]] = None
                del path[-1:]
                continue
            arc, head = untried[node][-1]
            if head in finished or not amount[arc]:
                untried[node].pop()
            elif head not in depth:
                depth[head] = len(depth)
                path.append(arc)
            else:
                cycle = [*path[depth[head] :], arc]
                least = min(amount[each] for each in cycle)
                for each in cycle:
                    amount[each] -= least
                while len(path) > depth[head]:  # one of these arcs may be empty now
                    depth.popitem()
                    path.pop()
        return list(finished)

    def _throttle(self) -> defaultdict[int, float]:
        """Scale what each node sends down to what it gets, and return what each gets."""
        inflow = defaultdict(float, {self._source: math.inf})
        for node in reversed(self._downstream_first):
            outflow = sum(self._amount[arc] for arc, _ in self._leaving[node])
            fraction = inflow[node] / outflow if outflow > inflow[node] else 1.0
            for arc, head in self._leaving[node]:
                self._amount[arc] *= fraction
                inflow[head] += self._amount[arc]
        return inflow
