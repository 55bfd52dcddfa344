"""How links that no limit counts split their capacity: Table I's orientation and its refinement.

One end owns each link. It alone does the link's arithmetic and adds the link to sums, and it tells
the other end the result, so two machines cannot round a share differently.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning import accelerated, subgradient
from braidcast.protocol.planning.local.phases import Exchange, Obeying
from braidcast.protocol.planning.local.tree import Tree
from braidcast.protocol.planning.messages import Share
from braidcast.protocol.planning.quantum import Scale
from braidcast.protocol.planning.updates import Prepare, Step


@dataclass(slots=True)
class SharedLink:
    """One end's view of a link, in quanta. `share` is the part of `shared` that leads away."""

    owned: bool
    outgoing: int
    incoming: int
    shared: int
    share: int  # the value that both ends know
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
    def __init__(self, tree: Tree, numbers: Iterable[int], scale: Scale) -> None:
        """The balanced orientation, c[0] = C / 2."""
        self.links: dict[int, SharedLink] = {}
        for number in numbers:
            terms, mine = tree.terms[number], tree.owns(number)
            shared = scale.count(terms.shared)
            share = shared // 2 if mine else shared - shared // 2
            fixed = scale.count(terms.outgoing), scale.count(terms.incoming)
            self.links[number] = SharedLink(mine, *fixed, shared, share, float(share))
        # A clipped link has more than enough for both directions, and stays as it is.
        self._movable = {n: x for n, x in self.links.items() if 0 < x.shared < scale.limit}
        self._sweeping: list[_Sweeping] = []
        self._sweeps = 0

    def resume(self, loads: Mapping[int, tuple[float, float]]) -> None:
        """Each direction keeps what the plan in force uses, and has half of the rest."""
        for number, link in self._movable.items():
            used, used_back = _used(link, *loads.get(number, (0, 0)))
            if used + used_back > link.shared:
                link.next_share = link.shared * used / (used + used_back)
            else:
                link.next_share = (link.shared + used - used_back) / 2

    def make_room(self, loads: list[tuple[int, int]], growth: float, target: int) -> None:
        """`loads` holds what each link's two directions carried in the last round."""
        swept = {id(state.link) for state in self._sweeping}
        for number, link in self._movable.items():
            if id(link) not in swept:
                out, back = (min(growth * load, target) for load in loads[number])
                link.next_share = accelerated.make_room(
                    link.next_share, link.shared, out - link.outgoing, back - link.incoming
                )

    def agree(self) -> Obeying:
        """Owners put their new shares into force."""
        told, theirs = {}, []
        for number, link in self._movable.items():
            if link.owned:
                link.share = round(link.next_share)
                told[number] = Share(share=link.share)
            else:
                theirs.append(number)
        for number, message in (yield Exchange(told, "share", theirs)).items():
            link = self.links[number]
            if message.share > link.shared:
                raise ProtocolError("a share that the link cannot have")
            link.share = link.shared - message.share

    def capacities(self, number: int) -> tuple[int, int]:
        link = self.links[number]
        return link.outgoing + link.share, link.incoming + link.shared - link.share

    def is_clipped(self, number: int) -> bool:
        return self.links[number].shared > 0 and number not in self._movable

    def cross(self, number: int, cut: int, inside: bool, other: bool) -> tuple[int, int]:
        """Note which ends of a link a cut holds. Returns what it adds to the base and ceiling."""
        link = self.links[number]
        if not link.owned or other == inside:
            link.signs.pop(cut, None)
            return 0, 0
        link.signs[cut] = 1 if other else -1
        entering = link.outgoing if other else link.incoming
        return entering + (0 if other else link.shared), entering + link.shared

    def priced(self, number: int, weights: Mapping[int, float]) -> tuple[bool, bool]:
        """At its owner: whether each direction of a link enters a cut of the proof."""
        signs = {sign for cut, sign in self.links[number].signs.items() if cut in weights}
        return 1 in signs, -1 in signs

    def step(self, order: Step) -> int:
        bound = 0
        for link in self.links.values():
            if link.signs and link.shared:
                sign = link.signs.get(order.cut, 0)
                if sign:
                    link.next_share = subgradient.step_share(
                        link.next_share, link.shared, sign, order.size, order.projection == "5.3"
                    )
                link.mean_sign += order.weight * (sign - link.mean_sign)
                bound += math.ceil(accelerated.bound_term(link.shared, link.mean_sign))
        return bound

    def prepare(self, order: Prepare) -> list[int]:
        self._sweeping, self._sweeps = [], 0
        crossing, reaches = [0] * len(order.cuts), no_reach(order)
        for link in self.links.values():
            signs = [(j, link.signs[cut]) for j, cut in enumerate(order.cuts) if cut in link.signs]
            if not (signs and link.shared):
                continue
            share = round(link.next_share)
            crossed = len(signs) if order.weights is None else 1
            size = accelerated.share_step_size(link.shared, order.scale, crossed, order.balance)
            self._sweeping.append(_Sweeping(link, signs, size, share, share))
            for j, sign in signs:
                crossing[j] += sign * share
            add_reach(reaches, signs, accelerated.reach(link.shared, order.scale), order)
        return crossing + reaches

    def sweep(self, weights: list[float]) -> list[int]:
        """The links' half of a sweep. `weights` is the last sweep's w⁺, or the round's first w."""
        sums = [0] * (len(weights) + 1)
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


def no_reach(order: Prepare) -> list[int]:
    count = len(order.cuts)
    return [0] * (count if order.weights is None else accelerated.triangle(count))


def add_reach(sums: list[int], signs: list[tuple[int, int]], reach: float, order: Prepare) -> None:
    """Add a link to each of its cuts' reach, or to each two's overlap."""
    if order.weights is None:
        for j, _ in signs:
            sums[j] += math.ceil(reach)
        return
    for place, (j, sign) in enumerate(signs):
        row, signed = accelerated.triangle(j), sign * math.ceil(reach)
        for k, other in signs[: place + 1]:
            sums[row + k] += signed * other


def _used(link: SharedLink, load: float, load_back: float) -> tuple[float, float]:
    """What two loads take of a link's shared capacity."""
    return max(0.0, load - link.outgoing), max(0.0, load_back - link.incoming)
