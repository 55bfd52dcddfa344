"""Both rules at a node's limited links, and the prices of its own limits.

A step begins with the neighbours telling each other their prices. Both ends of a link then make the
same step, so that each knows what its own limits are asked to carry.
"""

import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import Any

from braidcast.protocol.planning import accelerated, pricing, subgradient
from braidcast.protocol.planning.local.arcs import ArcShare, ArcShares
from braidcast.protocol.planning.local.phases import Exchange
from braidcast.protocol.planning.local.shares import add_reach, no_reach
from braidcast.protocol.planning.local.tree import Tree
from braidcast.protocol.planning.messages import Prices
from braidcast.protocol.planning.updates import Prepare, Step

_FREE = Prices(upload=0.0, download=0.0)


@dataclass(slots=True)
class _Stepping:
    """An arc's state through one round's sweeps, or through all the paper rule's steps."""

    arc: ArcShare
    places: list[int] = field(default_factory=list)  # in the round, of the cuts that it enters
    step_size: float = 0.0
    share: float = 0.0
    first_share: float = 0.0
    pull: float = 0.0  # mixed; under the paper's rule, the mean over all steps
    first_pull: float = 0.0


@dataclass(slots=True)
class _Limit:
    capacity: float
    arcs: list[_Stepping]
    step_size: float = 0.0
    price: float = 0.0  # mixed; under the paper's rule, the mean over all steps
    first_price: float = 0.0
    next_price: float = 0.0
    excess: float = 0.0  # of the next shares over the capacity

    def step(self, price: float) -> None:
        if self.capacity < math.inf:
            use = sum([state.share for state in self.arcs])
            stepped = sum([state.arc.next_share for state in self.arcs])
            self.next_price = pricing.step_price(price, self.step_size, use, stepped, self.capacity)
            self.excess = max(0.0, stepped - self.capacity)

    def bound_term(self, price: float) -> float:
        return price * self.capacity if price else 0.0


class Pricing:
    def __init__(self, tree: Tree, arcs: ArcShares) -> None:
        self._links = arcs.links
        self._too_high = arcs.scale.limit
        self._states = {n: (_Stepping(x.there), _Stepping(x.back)) for n, x in arcs.links.items()}
        self._upload = _Limit(arcs.upload, [there for there, _ in self._states.values()])
        self._download = _Limit(arcs.download, [back for _, back in self._states.values()])
        self._told = list(arcs.links) if tree.has_limits else []
        self._asked = [n for n in arcs.links if tree.neighbour_has_limits(n)]
        self._sweeps = 0
        # The prices in each step's bound, since the source says only at the end which was best.
        self._history = [(0.0, 0.0)]

    def prepare(self, order: Prepare) -> list[int]:
        self._sweeps = 0
        crossing, reaches = [0] * len(order.cuts), no_reach(order)
        for limit in (self._upload, self._download):
            total_reach = 0.0
            for link, state in zip(self._links.values(), limit.arcs, strict=True):
                arc = state.arc
                state.places = [j for j, cut in enumerate(order.cuts) if cut in arc.enters]
                state.share = state.first_share = arc.share
                arc.swept = bool(state.places)
                reach = pricing.reach(arc.share, arc.most, arc.even_part, order.scale)
                entered = len(state.places) if order.weights is None else int(arc.swept)
                state.step_size = pricing.share_step_size(reach, entered, arc.limits, order.balance)
                total_reach += reach
                if link.owned:
                    add_reach(reaches, [(j, 1) for j in state.places], reach, order)
                    for j in state.places:
                        crossing[j] += arc.share
            limit.step_size = pricing.price_step_size(total_reach, order.balance)
            limit.first_price = limit.next_price
        return crossing + reaches

    def sweep(self, weights: list[float]) -> Generator[Exchange, dict[int, Any], list[int]]:
        """As `Shares.sweep`. The prices, like the weights, are those that the last sweep gave."""
        up, down = self._upload, self._download
        heard = yield self._exchange()
        self._history.append((up.next_price, down.next_price))
        bound = up.bound_term(up.next_price) + down.bound_term(down.next_price)
        sums, last = [0] * len(weights), self._sweeps - 1
        for n, (x, y) in self._states.items():
            link, theirs = self._links[n], heard.get(n, _FREE)
            pull = sum([weights[j] for j in x.places]) - (up.next_price + theirs.download)
            pull_back = sum([weights[j] for j in y.places]) - (theirs.upload + down.next_price)
            for state, new in ((x, pull), (y, pull_back)):
                if last < 0:
                    state.pull = state.first_pull = new
                else:
                    state.pull = accelerated.mix(state.pull, new, state.first_pull, last)
                    stepped = state.arc.next_share
                    state.share = accelerated.mix(state.share, stepped, state.first_share, last)
            steps = x.step_size, y.step_size
            link.nearest(x.share + x.step_size * x.pull, y.share + y.step_size * y.pull, steps)
            if link.owned:
                bound += link.bound_term(pull, pull_back)
                for state in (x, y):
                    share = round(state.arc.next_share)
                    for j in state.places:
                        sums[j] += share
        for limit in (up, down):
            if last < 0:
                limit.price = limit.next_price
            else:
                limit.price = accelerated.mix(
                    limit.price, limit.next_price, limit.first_price, last
                )
            limit.step(limit.price)
        self._sweeps += 1
        return [
            *sums,
            self._counted(bound, sum(weights)),
            self._counted(up.excess + down.excess, 1.0),
        ]

    def step(self, order: Step) -> Generator[Exchange, dict[int, Any], int]:
        """(5.2), less the prices. The bound rests on the means of the cuts and of the prices."""
        up, down = self._upload, self._download
        heard = yield self._exchange()
        bound = 0.0
        for n, (x, y) in self._states.items():
            link, theirs = self._links[n], heard.get(n, _FREE)
            costs = up.next_price + theirs.download, theirs.upload + down.next_price
            raised = []
            for state, cost in zip((x, y), costs, strict=True):
                arc, pull = state.arc, (order.cut in state.arc.enters) - cost
                state.share = arc.next_share if len(self._history) > 1 else arc.share
                reach = pricing.reach(state.share, arc.most, arc.even_part, order.scale)
                state.step_size = subgradient.arc_step_size(order.size, reach, order.scale)
                state.pull += order.weight * (pull - state.pull)
                raised.append(state.share + state.step_size * pull)
            if order.projection == "5.3":
                link.nearest(raised[0], raised[1], (x.step_size, y.step_size))
            else:
                link.scale(*raised)
            bound += link.bound_term(x.pull, y.pull) if link.owned else 0.0
        for limit in (up, down):
            limit.price += order.weight * (limit.next_price - limit.price)
            bound += limit.bound_term(limit.price)
            limit.step_size = subgradient.price_step_size(sum(s.step_size for s in limit.arcs))
            limit.step(limit.next_price)
        self._history.append((up.price, down.price))
        return self._counted(bound, 1.0)

    def prove(
        self, weights: Mapping[int, float], priced_at: int
    ) -> Generator[Exchange, dict[int, Any], tuple[Prices, dict[int, tuple[bool, bool]]]]:
        """The node's prices in the proof, and which arcs have a pull left under them."""
        up, down = self._history[priced_at if self._links else 0]
        ours = Prices(upload=up, download=down)
        heard = yield self._exchange(ours)
        pulled = {}
        for n, link in self._links.items():
            theirs = heard.get(n, _FREE)
            there, back = (
                sum(weights.get(j, 0) for j in x.enters) for x in (link.there, link.back)
            )
            pulled[n] = there > up + theirs.download, back > theirs.upload + down
        return ours, pulled

    def _exchange(self, ours: Prices | None = None) -> Exchange:
        ours = ours or Prices(upload=self._upload.next_price, download=self._download.next_price)
        return Exchange(dict.fromkeys(self._told, ours), "prices", self._asked)

    def _counted(self, bound: float, total_weight: float) -> int:
        """A term is cut off to fit a sum: at twice any rate, lest it pass for a proof."""
        return math.ceil(min(bound, self._too_high * max(1.0, total_weight)))
