"""A node's limited links, in quanta, and how their shares are made to fit links and limits.

Each end offers what its own limits allow, and both take the lesser offer. So they agree to the last
quantum, though each has worked out the link's next shares for itself.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from braidcast.protocol.planning import pricing
from braidcast.protocol.planning.local.phases import Exchange, Obeying
from braidcast.protocol.planning.local.tree import Tree
from braidcast.protocol.planning.messages import Offer
from braidcast.protocol.planning.quantum import Scale

# Of the plan in force, when planning resumes. The rest is for arcs that this plan leaves idle.
RESUMED = 0.99


@dataclass(slots=True)
class ArcShare:
    fixed: float  # not clipped, nor is `limit`
    limit: float  # the tighter of its two
    limits: int  # how many count it
    even_part: float
    most: int
    share: int = 0  # the value that both ends know
    next_share: float = 0.0
    wanted: int = 0  # what filling may raise it to
    swept: bool = False  # it enters a cut of the last round's sweeps
    enters: set[int] = field(default_factory=set)  # cuts


@dataclass(slots=True)
class LimitedLink:
    owned: bool  # the owner adds it to sums
    there: ArcShare
    back: ArcShare
    shared: float  # not clipped
    total: int

    def nearest(self, there: float, back: float, steps: tuple[float, float]) -> None:
        self.there.next_share, self.back.next_share = pricing.nearest_shares(
            there, back, *steps, self.there.most, self.back.most, self.total
        )

    def scale(self, there: float, back: float) -> None:
        self.there.next_share, self.back.next_share = pricing.scaled_shares(
            there, back, self.there.most, self.back.most, self.total
        )

    def bound_term(self, pull: float, pull_back: float) -> float:
        x, y = self.there, self.back
        return pricing.bound_term(pull, pull_back, x.fixed, y.fixed, self.shared, x.limit, y.limit)


class ArcShares:
    def __init__(self, tree: Tree, scale: Scale) -> None:
        self.scale = scale
        self.upload = self._quanta(tree.limits.upload)
        self.download = self._quanta(tree.limits.download)
        self.links: dict[int, LimitedLink] = {}
        self._making_room = False
        for number, terms in enumerate(tree.terms):
            there = self._arc(tree, number, outgoing=True)
            back = self._arc(tree, number, outgoing=False)
            if there.limits or back.limits:
                total = sum(map(scale.count, (terms.outgoing, terms.incoming, terms.shared)))
                shared = terms.shared / scale.quantum
                self.links[number] = LimitedLink(tree.owns(number), there, back, shared, total)

    def resume(self, loads: Mapping[int, tuple[float, float]]) -> None:
        for number, link in self.links.items():
            link.scale(*(RESUMED * load for load in loads.get(number, (0.0, 0.0))))

    def make_room(self, loads: list[tuple[int, int]], growth: float, target: int) -> None:
        """An arc that enters no known cut gives up what its flows will not need, and has the first
        claim to what they will."""
        self._making_room = True
        for number, link in self.links.items():
            for arc, load in zip((link.there, link.back), loads[number], strict=True):
                arc.wanted = 0 if arc.swept else int(min(growth * load, target, arc.most))
                arc.next_share = arc.next_share if arc.swept else min(arc.next_share, arc.wanted)

    def agree(self) -> Obeying:
        """Fit the next shares to the limits, then fill up what is spare."""
        links = self.links
        up = pricing.fit(sum(link.there.next_share for link in links.values()), self.upload)
        down = pricing.fit(sum(link.back.next_share for link in links.values()), self.download)
        offers = {
            n: Offer(there=int(up * link.there.next_share), back=int(down * link.back.next_share))
            for n, link in links.items()
        }
        for n, theirs in (yield Exchange(offers, "offer", offers)).items():
            link = links[n]
            link.there.share = min(offers[n].there, theirs.back)
            link.back.share = min(offers[n].back, theirs.there)
        if self._making_room:
            self._making_room = False
            yield from self._fill_up()
        for link in links.values():
            link.there.wanted, link.back.wanted = link.there.most, link.back.most
        yield from self._fill_up()

    def capacities(self, number: int) -> tuple[int, int]:
        link = self.links[number]
        return link.there.share, link.back.share

    def cross(self, number: int, cut: int, inside: bool, other: bool) -> tuple[int, int]:
        """Note which ends of a link a cut holds. Returns what it adds to the base and ceiling."""
        link = self.links[number]
        link.there.enters.discard(cut)
        link.back.enters.discard(cut)
        if inside == other:
            return 0, 0
        entering = link.there if other else link.back
        entering.enters.add(cut)
        return 0, entering.most if link.owned else 0

    def _fill_up(self) -> Obeying:
        growing = dict.fromkeys(self.links, (True, True))
        for _ in range(pricing.FILL_PASSES):
            offers = self._offer_spare(growing)
            heard = yield Exchange(offers, "offer", offers)
            growing = {n: self._fill(self.links[n], offers[n], heard[n]) for n in offers}

    def _offer_spare(self, growing: Mapping[int, tuple[bool, bool]]) -> dict[int, Offer]:
        """Both ends know which of a link's arcs are still open, and say nothing if neither is."""
        opened = {}
        for n, (there, back) in growing.items():
            x, y = self.links[n].there, self.links[n].back
            if x.share + y.share < self.links[n].total:
                opened[n] = there and x.share < x.wanted, back and y.share < y.wanted
        sent = sum(link.there.share for link in self.links.values())
        taken = sum(link.back.share for link in self.links.values())
        up = pricing.spare_part(sent, self.upload, sum(there for there, _ in opened.values()))
        down = pricing.spare_part(taken, self.download, sum(back for _, back in opened.values()))
        up, down = min(up, self.scale.limit), min(down, self.scale.limit)
        return {
            n: Offer(there=int(up) * there, back=int(down) * back)
            for n, (there, back) in opened.items()
            if there or back
        }

    def _fill(self, link: LimitedLink, ours: Offer, theirs: Offer) -> tuple[bool, bool]:
        x, y = link.there, link.back
        more = min(ours.there, theirs.back, max(0, x.wanted - x.share))
        more_back = min(ours.back, theirs.there, max(0, y.wanted - y.share))
        there, back = map(int, pricing.fill(more, more_back, link.total - x.share - y.share))
        x.share += there
        y.share += back
        return there > 0, back > 0

    def _arc(self, tree: Tree, number: int, *, outgoing: bool) -> ArcShare:
        terms = tree.terms[number]
        ends = [
            (tree.limits, tree.even_parts, tree.hops),
            (
                tree.neighbour_limits[number],
                tree.neighbour_even_parts[number],
                tree.neighbour_hops[number],
            ),
        ]
        (tail, tail_even, _), (head, head_even, head_hops) = ends if outgoing else ends[::-1]
        limit = min(self._quanta(tail.upload), self._quanta(head.download))
        fixed = terms.outgoing if outgoing else terms.incoming
        capacity = self.scale.count(fixed) + self.scale.count(terms.shared)
        return ArcShare(
            fixed=fixed / self.scale.quantum,
            limit=limit,
            limits=(tail.upload is not None) + (head.download is not None),
            even_part=min(self._quanta(tail_even.upload), self._quanta(head_even.download)),
            most=int(min(capacity, limit, self.scale.limit)) if head_hops else 0,
        )

    def _quanta(self, limit: float | None) -> float:
        return math.inf if limit is None else limit / self.scale.quantum
