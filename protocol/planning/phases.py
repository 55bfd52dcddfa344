"""One node's share of one computation: it obeys the source's orders, phase by phase.

It lives for one epoch, during which its links stay as they are. It knows them by number.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Mapping

from braidcast.protocol.planning import messages as m
from braidcast.protocol.planning.instructions import Prepare
from braidcast.protocol.planning.maxflow import FAR, MaxFlow
from braidcast.protocol.planning.parts import LinkPart, Part
from braidcast.protocol.planning.quantum import Scale
from braidcast.protocol.planning.routing import Routing
from braidcast.protocol.planning.shares import Shares
from braidcast.protocol.planning.termination import SELF, Termination
from braidcast.protocol.planning.tree import Tree
from braidcast.protocol.schema import ProtocolError
from braidcast.protocol.terms import LinkTerms

# Work can overtake the order that starts its phase. Only so much is kept for it.
MAX_EARLY_MESSAGES = 10_000


class Phases:
    def __init__(
        self,
        name: str,
        links: Mapping[str, LinkTerms],
        fractions: Mapping[str, float],
        is_source: bool,
    ) -> None:
        """`fractions` holds the shares of the last plan, by neighbour."""
        self.name = name
        self.links = dict(links)
        self.neighbours = list(links)
        self.phase = 0
        self.part: Part | None = None
        self.result: list[int] | None = None  # at the source: the sums of a phase that has ended
        self._numbers = {neighbour: number for number, neighbour in enumerate(links)}
        self._terms = list(links.values())
        self._fractions = fractions
        self._is_source = is_source
        self._order: m.Order | None = None
        self._early: list[tuple[int, int, m.Work]] = []
        self._outbox: defaultdict[int, list[m.PlanningMessage]] = defaultdict(list)
        self._termination = Termination()
        self._tree = Tree(self._terms, is_source)
        self._sweeping_children: set[int] = set()
        self._receiver: int | None = None
        self._shares = Shares([], [], Scale(1.0, 0))
        self._maxflow = MaxFlow(len(links), is_source, None)
        self._routing = Routing({}, is_source)
        self._cuts: set[int] = set()  # those that hold this node
        if is_source:
            self._termination.received(SELF)

    def command(self, order: m.Order) -> None:
        """At the source: start the next phase."""
        self.result = None
        self._obey(SELF, self.phase + 1, order)

    def receive(self, sender: str, phase: int, message: m.PlanningMessage) -> None:
        link = self._numbers[sender]
        if message.kind == "ack":
            self._termination.acknowledged(message)
            if message.sums and type(self._order) is Prepare:
                self._sweeping_children.add(link)
        elif message.kind in ("labels", "hints", "pushes", "share", "sides", "walk", "explore"):
            if phase == self.phase:
                self._work(link, message)
            elif phase > self.phase and len(self._early) < MAX_EARLY_MESSAGES:
                self._early.append((link, phase, message))
            else:
                raise ProtocolError(f"work for phase {phase} during phase {self.phase}")
        elif link == self._tree.parent and phase > self.phase:
            self._obey(link, phase, message)
        else:
            raise ProtocolError("an order out of turn")

    def flush(self) -> dict[str, list[m.PlanningMessage]]:
        """Act on all that has been received. Returns what to send, by neighbour."""
        order, termination = self._order, self._termination
        work: Mapping[int, m.Work] = {}
        if order is None:
            work = self._tree.announcements()
        elif order.kind == "relabel":
            work = self._maxflow.labels()
        elif order.kind == "push":
            work = self._maxflow.pushes()
        elif order.kind == "route":
            work = self._routing.walks()
        if order is not None and order.kind in ("orient", "relabel", "push"):
            termination.add(self._maxflow.take_sums())
        for link, message in work.items():
            self._send(link, message)
        acks = termination.acknowledgements()
        if order is not None and order.kind == "relabel":
            for link in {*self._outbox, *acks}:
                if hints := self._maxflow.take_hints(link):
                    self._outbox[link].append(hints)
        for link, ack in acks.items():
            if link == SELF:
                self.result = ack.sums
            else:
                self._outbox[link].append(ack)
        outbox, self._outbox = self._outbox, defaultdict(list)
        return {self.neighbours[link]: messages for link, messages in outbox.items()}

    def tree_neighbours(self) -> tuple[str | None, list[str]]:
        """The parent and the children."""
        parent = None if self._tree.parent is None else self.neighbours[self._tree.parent]
        return parent, [self.neighbours[link] for link in self._tree.children]

    def fractions(self) -> dict[str, float]:
        """The best round's shares, for the next epoch to start from."""
        links = range(len(self._shares.links))
        return {self.neighbours[link]: self._shares.fraction(link) for link in links}

    def _send(self, link: int, message: m.Order | m.Work) -> None:
        self._outbox[link].append(message)
        if _needs_ack(message):
            self._termination.sent()

    def _work(self, link: int, work: m.Work) -> None:
        if _WORK[type(work)] != (self._order and self._order.kind):
            raise ProtocolError(f"{work.kind} in the wrong kind of phase")
        if _needs_ack(work):
            self._termination.received(link)
        if work.kind == "labels" or work.kind == "hints":
            self._maxflow.receive_labels(link, work)
        elif work.kind == "pushes":
            self._maxflow.receive_pushes(link, work)
        elif work.kind == "share":
            self._shares.learn(link, work.share)
            self._fit(link)
        elif work.kind == "sides":
            self._termination.add(self._correct_survey(link, work))
        elif work.kind == "walk":
            self._routing.receive(link, work)
        else:
            self._tree.receive(link, work)

    def _obey(self, link: int, phase: int, order: m.Order) -> None:
        self.phase, self._order = phase, order
        self._termination.received(link)
        # Sweeps are most of the phases, and leave out the branches that no cut touches.
        for child in self._sweeping_children if order.kind == "sweep" else self._tree.children:
            self._send(child, order)
        self._termination.add(self._begin(order))
        early, self._early = self._early, []
        for link, phase, work in early:
            self.receive(self.neighbours[link], phase, work)

    def _begin(self, order: m.Order) -> list[int]:
        """Do this node's part of an order. Returns what it adds to the sums."""
        match order.kind:
            case "sweep":
                return self._shares.sweep(order.weights)
            case "relabel":
                self._maxflow.begin_relabel(order.receivers)
            case "push":
                self._maxflow.begin_push(order.receivers, order.rise)
            case "orient":
                self._orient(order)
            case "survey":
                return self._survey(order)
            case "prepare":
                self._sweeping_children.clear()
                return self._shares.prepare(order)
            case "step":
                return self._shares.step(order)
            case "census":
                return self._census(order)
            case "start":
                self._start(order)
            case "route":
                outflows = {i: flow.outflow for i, flow in self._maxflow.flows.items()}
                self._routing = Routing(outflows, self._is_source)
            case "commit":
                self.part = self._commit(order)
        return []

    def _owns(self, link: int) -> bool:
        """The end nearer to the source owns a link, which keeps sweeps short."""
        theirs = (self._tree.neighbour_hops[link], self.neighbours[link])
        return (self._tree.hops, self.name) < theirs

    def _census(self, order: m.Census) -> list[int]:
        entering = [0] * len(order.receivers)
        if self.name in order.receivers and self._tree.fed:
            self._receiver = order.receivers.index(self.name)
            capacity = sum(terms.incoming + terms.shared for terms in self._terms)
            entering[self._receiver] = math.ceil(min(capacity / order.quantum, order.top))
        return [1, sum(map(self._owns, range(len(self._terms)))), *entering]

    def _start(self, order: m.Start) -> None:
        owned = [self._owns(link) for link in range(len(self._terms))]
        self._shares = Shares(self._terms, owned, Scale(order.quantum, order.top))
        self._maxflow = MaxFlow(len(self._terms), self._is_source, self._receiver)
        for link, neighbour in enumerate(self.neighbours):
            if order.resume and neighbour in self._fractions:
                self._shares.resume(link, self._fractions[neighbour])

    def _orient(self, order: m.Orient) -> None:
        if order.growth > 1:
            self._shares.make_room(self._maxflow.loads(), order.growth, order.target)
        self._maxflow.orient(order.receivers, order.target, afresh=order.final)
        for link, share in self._shares.announce(best=order.final).items():
            self._send(link, m.Share(share=share))
        for link in range(len(self._terms)):
            self._fit(link)

    def _fit(self, number: int) -> None:
        link = self._shares.links[number]
        reverse_share = link.shared - link.share
        self._maxflow.fit(number, link.outgoing + link.share, link.incoming + reverse_share)

    def _survey(self, order: m.Survey) -> list[int]:
        if order.best:
            self._shares.keep_as_best()
        digest = hashlib.blake2b(self.name.encode(), digest_size=6).digest()
        sums, untold = [], defaultdict(list)
        for cut, receiver in order.cuts.items():
            flow = self._maxflow.flows[receiver]
            inside, base, ceiling = flow.label < FAR, 0, 0
            for link, heard in enumerate(flow.heard):
                more = self._shares.cross(link, cut, inside, heard < FAR)
                base, ceiling = base + more[0], ceiling + more[1]
                if not self._shares.links[link].owned and self._maxflow.is_untold(link, receiver):
                    untold[link].append(cut)
            if inside:
                self._cuts.add(cut)
            sums += [int.from_bytes(digest) >> 2 if inside else 0, base, ceiling]
        for link, cuts in untold.items():
            self._send(link, m.Sides(cuts=cuts))
        return sums

    def _correct_survey(self, link: int, sides: m.Sides) -> list[int]:
        assert isinstance(self._order, m.Survey)
        sums = []
        for cut, receiver in self._order.cuts.items():
            heard, change = self._maxflow.flows[receiver].heard[link], [0, 0]
            if cut in sides.cuts and heard == FAR:
                wrong, right = (
                    self._shares.cross(link, cut, cut in self._cuts, o) for o in (False, True)
                )
                change = [right[0] - wrong[0], right[1] - wrong[1]]
            sums += [0, *change]
        return sums

    def _commit(self, order: m.Commit) -> Part:
        scale, flows = self._shares.scale, self._routing.acyclic_flows()
        links = []
        for number, link in enumerate(self._shares.links):
            terms = self._terms[number]
            net = {i: outflow[number] * scale.quantum for i, outflow in flows.items()}
            clipped = link.shared == scale.limit
            share = terms.shared / 2 if clipped else link.share * scale.quantum
            links.append(
                LinkPart(
                    neighbour=self.neighbours[number],
                    terms=terms,
                    share=share,
                    allowance=terms.outgoing + share,
                    load=max([0.0, *net.values()]),
                    load_in=max([0.0, *(-amount for amount in net.values())]),
                    flows={i: amount for i, amount in net.items() if amount > 0},
                    flows_in={i: -amount for i, amount in net.items() if amount < 0},
                )
            )
        cuts = [cut for cut in order.cuts if cut in self._cuts]
        return Part(
            rate=order.rate * scale.quantum, links=links, cuts=cuts, receiver=self._receiver
        )


# The kind of order under which each kind of work may come. The tree is built before any order.
_WORK: dict[type, str | None] = {
    m.Explore: None,
    m.Share: "orient",
    m.Labels: "relabel",
    m.Hints: "relabel",
    m.Pushes: "push",
    m.Sides: "survey",
    m.Walk: "route",
}


def _needs_ack(message: m.Order | m.Work) -> bool:
    """Hints, and labels without a push, cause no work. They travel with a message that the phase
    waits for, or ahead of one."""
    return bool(message.amounts) if message.kind == "pushes" else message.kind != "hints"
