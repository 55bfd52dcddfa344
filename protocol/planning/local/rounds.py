"""Table I, steps 1 and 2, at one node: what it does on each order of a round."""

import hashlib
import math
import operator
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import Any

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning import messages as m
from braidcast.protocol.planning.changeover import Changeover
from braidcast.protocol.planning.local.arcs import ArcShares
from braidcast.protocol.planning.local.maxflow import FAR, MaxFlow
from braidcast.protocol.planning.local.phases import Obeying, Phases
from braidcast.protocol.planning.local.prices import Pricing
from braidcast.protocol.planning.local.proof import Proof
from braidcast.protocol.planning.local.shares import Shares
from braidcast.protocol.planning.local.tree import Tree
from braidcast.protocol.planning.quantum import Scale
from braidcast.protocol.planning.trace import Table
from braidcast.protocol.planning.updates import Prepare


class Rounds(Phases):
    def __init__(
        self,
        tree: Tree,
        post: Callable[[int, m.PhaseMessage], None],
        changeover: Changeover,
        on_round: Callable[[int, dict[str, float]], None],
    ) -> None:
        """`on_round` gets each round's number, and the shares of this node's arcs by head."""
        super().__init__(tree, post)
        self.receiver: int | None = None
        self.scale = Scale(1.0, 0)
        self.maxflow = MaxFlow(0, tree.is_source, None)
        self.best: list[tuple[int, int]] = []  # each link's capacities in the best round
        self.best_maxflow = self.maxflow  # its flows, until a later round goes on from them
        self.proof: Proof | None = None
        self.trace = Table([])
        self._best_shares: dict[str, float] = {}
        self._changeover, self._on_round = changeover, on_round
        self._shares = Shares(tree, (), self.scale)
        self._arcs = ArcShares(tree, self.scale)
        self._pricing = Pricing(tree, self._arcs)
        self._limited = False
        self._cuts: set[int] = set()  # those that hold this node
        self._sweeping_children: set[int] = set()
        self._sides: dict[int, list[m.Work]] = {}

    def receive(self, link: int, phase: int, message: Any) -> None:
        super().receive(link, phase, message)
        if message.kind == "ack" and message.sums and self.order and self.order.kind == "prepare":
            self._sweeping_children.add(link)

    def children(self, order: m.Order) -> Collection[int]:
        """Sweeps are most of the phases, and leave out the branches that nothing moves in."""
        pruned = order.kind == "sweep" and not self._limited
        return self._sweeping_children if pruned else self.tree.children

    def obey(self, order: m.Order) -> Obeying:
        add = self.termination.add
        match order.kind:
            case "sweep":
                yield from self._sweep(order.weights, [])
            case "pass":
                self.maxflow.begin_pass(order.receivers, order.rise)
            case "orient":
                yield from self._orient(order)
            case "survey":
                add(self._survey(order))
            case "prepare":
                yield from self._prepare(order)
            case "step":
                add([self._shares.step(order)])
                if self._arcs.links:
                    add([(yield from self._pricing.step(order))])
            case "census":
                add(self._census(order))
            case "prove":
                yield from self._prove(order)
            case _:
                raise ProtocolError(f"{order.kind} among the rounds")

    def take_work(self, link: int, work: m.Work, *, late: bool) -> None:
        order = self.order
        if work.kind == "explore" and order is None:
            self._changeover.enact(work.plan)
            self.tree.receive(link, work)
        elif work.kind == "sides" and order and order.kind == "survey":
            self.termination.add(self._correct_survey(link, order, work))
        elif isinstance(work, m.Labels | m.Hints | m.Pushes) and (late or self._is_pass()):
            self.maxflow.receive(link, work, late=late)
        else:
            raise ProtocolError(f"{work.kind} in the wrong kind of phase")

    def new_work(self) -> Mapping[int, list[m.Work]]:
        if self.order is None:
            explores = self.tree.announcements(self._changeover.number)
            return {link: [explore] for link, explore in explores.items()}
        if self._is_pass():
            work = self.maxflow.work(may_announce=self.termination.awake)
            self.termination.add(self.maxflow.take_sums())
            return work
        sides, self._sides = self._sides, {}
        return sides

    def hints(self, link: int) -> m.Hints | None:
        return self.maxflow.take_hints(link) if self._is_pass() else None

    def _is_pass(self) -> bool:
        return self.order is not None and self.order.kind in ("orient", "pass")

    def _kind_of(self, link: int) -> Shares | ArcShares:
        return self._arcs if link in self._arcs.links else self._shares

    def _capacities(self) -> list[tuple[int, int]]:
        return [self._kind_of(link).capacities(link) for link in self.tree.links]

    def _whole_shares(self) -> dict[str, float]:
        """By head, each arc's fixed capacity and its share of the rest, in the network's unit."""
        shares, quantum = {}, self.scale.quantum
        for link, (head, terms) in enumerate(
            zip(self.tree.neighbours, self.tree.terms, strict=True)
        ):
            if link in self._arcs.links:
                share = self._arcs.links[link].there.share * quantum
            elif self._shares.is_clipped(link):
                share = terms.outgoing + terms.shared / 2
            else:
                share = terms.outgoing + self._shares.links[link].share * quantum
            if terms.outgoing or terms.shared:
                shares[head] = share
        return shares

    def _census(self, order: m.Census) -> list[int]:
        tree, changeover = self.tree, self._changeover
        entering, lost = [0] * len(order.receivers), [0] * len(order.receivers)
        if tree.name in order.receivers and tree.fed:
            self.receiver = order.receivers.index(tree.name)
            capacity = sum(
                min(terms.incoming + terms.shared, math.inf if x.upload is None else x.upload)
                for terms, x in zip(tree.terms, tree.neighbour_limits, strict=True)
            )
            capacity = min(capacity, tree.limits.download or math.inf)
            entering[self.receiver] = math.ceil(min(capacity / order.quantum, order.top))
        for i, part in changeover.lost_flows(order.plan).items():
            lost[i] = math.ceil(m.WHOLE * part)
        links = sum(map(tree.owns, tree.links))
        return [1, links, tree.hops, int(tree.has_limits), *entering, *lost]

    def _start(self, start: m.Start) -> None:
        tree = self.tree
        self.scale, self._limited = Scale(start.quantum, start.top), start.limited
        self._arcs = ArcShares(tree, self.scale)
        self._pricing = Pricing(tree, self._arcs)
        self._shares = Shares(
            tree, (n for n in tree.links if n not in self._arcs.links), self.scale
        )
        self.trace = Table(list(self._whole_shares()))
        if old := self._changeover.links_of(start.resume):
            loads = {
                n: (old[name].load / start.quantum, old[name].load_in / start.quantum)
                for n, name in enumerate(tree.neighbours)
                if name in old
            }
            self._shares.resume(loads)
            self._arcs.resume(loads)

    def _orient(self, order: m.Orient) -> Obeying:
        if order.start:
            self._start(order.start)
        if order.growth > 1:
            loads = self.maxflow.loads()
            self._shares.make_room(loads, order.growth, order.target)
            self._arcs.make_room(loads, order.growth, order.target)
        yield from self._shares.agree()
        yield from self._arcs.agree()
        if order.afresh:
            self.maxflow = MaxFlow(len(self.tree.links), self.tree.is_source, self.receiver)
        self.maxflow.orient(order.receivers, order.target, self._capacities())
        self.maxflow.begin_pass(order.receivers, order.rise)

    def _survey(self, order: m.Survey) -> list[int]:
        shares = self._whole_shares()
        if order.best:
            self.best, self.best_maxflow = self._capacities(), self.maxflow
            self._best_shares = shares
        digest = hashlib.blake2b(self.tree.name.encode(), digest_size=6).digest()
        needed = [n in self._arcs.links or not self.tree.owns(n) for n in self.tree.links]
        sums, untold = [], defaultdict(list)
        for cut, receiver in order.cuts.items():
            flow = self.maxflow.flows[receiver]
            inside, base, ceiling = flow.label < FAR, 0, 0
            for link, heard in enumerate(flow.heard):
                more = self._kind_of(link).cross(link, cut, inside, heard < FAR)
                base, ceiling = base + more[0], ceiling + more[1]
                if needed[link] and self.maxflow.is_untold(link, receiver):
                    untold[link].append(cut)
            if inside:
                self._cuts.add(cut)
            sums += [int.from_bytes(digest) >> 2 if inside else 0, base, ceiling]
        self._sides = {link: [m.Sides(cuts=cuts)] for link, cuts in untold.items()}
        self.trace.add(shares.values(), (cut for cut in order.cuts if cut in self._cuts))
        self._on_round(self.trace.rounds, shares)
        return sums

    def _correct_survey(self, link: int, order: m.Survey, sides: m.Sides) -> list[int]:
        sums, cross = [], self._kind_of(link).cross
        for cut, receiver in order.cuts.items():
            heard, change = self.maxflow.flows[receiver].heard[link], [0, 0]
            if cut in sides.cuts and heard == FAR:
                wrong, right = (cross(link, cut, cut in self._cuts, o) for o in (False, True))
                change = [right[0] - wrong[0], right[1] - wrong[1]]
            sums += [0, *change]
        return sums

    def _prepare(self, order: Prepare) -> Obeying:
        self._sweeping_children.clear()
        sums = self._shares.prepare(order)
        if self._arcs.links:
            sums = list(map(operator.add, sums, self._pricing.prepare(order)))
        if order.weights is None:
            self.termination.add(sums)
        else:
            yield from self._sweep(order.weights, sums)

    def _sweep(self, weights: list[float], prepared: list[int]) -> Obeying:
        sums = self._shares.sweep(weights) + [0] * self._limited
        if self._arcs.links:
            sums = list(map(operator.add, sums, (yield from self._pricing.sweep(weights))))
        self.termination.add(prepared + sums)

    def _prove(self, order: m.Prove) -> Obeying:
        prices, priced = yield from self._pricing.prove(order.weights, order.priced_at)
        priced |= {link: self._shares.priced(link, order.weights) for link in self._shares.links}
        cuts = [cut for cut in order.weights if cut in self._cuts]
        self.proof = Proof(
            order.plan, cuts, prices, priced, self._best_shares if order.oriented else None
        )
