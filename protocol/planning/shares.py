"""How a node's links split their capacity: Table I's initial orientation and its refinement.

One end owns each link. It alone does the link's arithmetic and adds the link to sums, and it tells
the other end the result, so two machines cannot round a share differently.
"""

import math
from dataclasses import dataclass, field

from braidcast.protocol.planning import accelerated, subgradient
from braidcast.protocol.planning.instructions import Prepare, Step
from braidcast.protocol.planning.quantum import Scale
from braidcast.protocol.schema import ProtocolError
from braidcast.protocol.terms import LinkTerms


@dataclass(slots=True)
class SharedLink:
    """One end's view of a link, in quanta. `share` is the part of `shared` that leads away."""

    owned: bool
    outgoing: int
    incoming: int
    shared: int
    share: int  # the value that both ends know
    best_share: int = 0
    # The rest is the owner's.
    next_share: float = 0.0
    signs: dict[int, int] = field(default_factory=dict)  # by cut; +1 if leading away enters it
    mean_sign: float = 0.0  # over the paper rule's steps, weighted by their sizes


@dataclass(slots=True)
class _Sweeping:
    """A link's state through one round's sweeps."""

    link: SharedLink
    signs: list[tuple[int, int]]  # (the cut's place in the round, sign)
    step_size: float
    share: float
    first_share: float
    pull: float = 0.0
    first_pull: float = 0.0


class Shares:
    def __init__(self, terms: list[LinkTerms], owned: list[bool], scale: Scale) -> None:
        """The balanced orientation, c[0] = C / 2."""
        self.scale = scale
        self.links: list[SharedLink] = []
        for link, mine in zip(terms, owned, strict=True):
            shared = scale.count(link.shared)
            share = shared // 2 if mine else shared - shared // 2
            fixed = scale.count(link.outgoing), scale.count(link.incoming)
            self.links.append(SharedLink(mine, *fixed, shared, share, share, float(share)))
        self._sweeping: list[_Sweeping] = []
        self._cuts = 0
        self._sweeps = 0

    def resume(self, number: int, fraction: float) -> None:
        """Start a link from the fraction that led away in an earlier plan."""
        link = self.links[number]
        if link.shared < self.scale.limit:
            link.next_share = fraction * link.shared

    def fraction(self, number: int) -> float:
        """The part of a link's shared capacity that led away in the best round."""
        link = self.links[number]
        return link.best_share / link.shared if 0 < link.shared < self.scale.limit else 0.5

    def announce(self, *, best: bool) -> dict[int, int]:
        """Put the owned links' new shares into force. Returns those that changed."""
        changed = {}
        for number, link in enumerate(self.links):
            share = link.best_share if best else round(link.next_share)
            if link.owned and share != link.share:
                link.share = changed[number] = share
        return changed

    def learn(self, number: int, owners_share: int) -> None:
        link = self.links[number]
        if link.owned or owners_share > link.shared:
            raise ProtocolError("a share that the link cannot have")
        link.share = link.shared - owners_share

    def make_room(self, loads: list[tuple[int, int]], growth: float, target: int) -> None:
        """`loads` holds what each link's two directions carried in the last round."""
        swept = {id(state.link) for state in self._sweeping}
        for link, (out, back) in zip(self.links, loads, strict=True):
            if link.owned and id(link) not in swept:
                wanted = min(growth * out, target) - link.outgoing
                wanted_back = min(growth * back, target) - link.incoming
                link.next_share = accelerated.make_room(
                    link.next_share, link.shared, wanted, wanted_back
                )

    def keep_as_best(self) -> None:
        for link in self.links:
            link.best_share = link.share

    def cross(self, number: int, cut: int, inside: bool, other: bool) -> tuple[int, int]:
        """Note which ends of a link a cut holds. Returns what it adds to the base and ceiling."""
        link = self.links[number]
        if not link.owned or other == inside:
            link.signs.pop(cut, None)
            return 0, 0
        if link.shared:
            link.signs[cut] = 1 if other else -1
        entering = link.outgoing if other else link.incoming
        return entering + (0 if other else link.shared), entering + link.shared

    def step(self, order: Step) -> list[int]:
        bound = 0
        for link in self.links:
            if link.signs:
                sign = link.signs.get(order.cut, 0)
                if sign:
                    link.next_share = subgradient.step_share(
                        link.next_share, link.shared, sign, order.size, order.projection == "5.3"
                    )
                link.mean_sign += order.weight * (sign - link.mean_sign)
                bound += math.ceil(accelerated.bound_term(link.shared, link.mean_sign))
        return [bound]

    def prepare(self, order: Prepare) -> list[int]:
        self._sweeping, self._cuts, self._sweeps = [], len(order.cuts), 0
        crossing, reach = [0] * self._cuts, [0] * self._cuts
        for link in self.links:
            signs = [(j, link.signs[cut]) for j, cut in enumerate(order.cuts) if cut in link.signs]
            if signs:
                size = accelerated.share_step_size(
                    link.shared, order.scale, len(signs), order.balance
                )
                self._sweeping.append(_Sweeping(link, signs, size, link.share, link.share))
            for j, sign in signs:
                crossing[j] += sign * link.share
                reach[j] += math.ceil(accelerated.reach(link.shared, order.scale))
        return crossing + reach

    def sweep(self, weights: list[float]) -> list[int]:
        """The links' half of a sweep. `weights` is the last sweep's w⁺, or the round's first w."""
        if len(weights) != self._cuts:
            raise ProtocolError("weights for other cuts than the prepared ones")
        sums = [0] * (self._cuts + 1)
        last = self._sweeps - 1
        for state in self._sweeping:
            link = state.link
            pull = sum([sign * weights[j] for j, sign in state.signs])
            if last < 0:
                state.pull = state.first_pull = pull
            else:  # The pull is linear in the weights, so it mixes as they do.
                state.pull = accelerated.mix(state.pull, pull, state.first_pull, last)
                state.share = accelerated.mix(state.share, link.next_share, state.first_share, last)
            link.next_share = accelerated.step_share(
                state.share, link.shared, state.step_size, state.pull
            )
            share = round(link.next_share)
            for j, sign in state.signs:
                sums[j] += sign * share
            sums[-1] += math.ceil(accelerated.bound_term(link.shared, pull))
        self._sweeps += 1
        return sums
