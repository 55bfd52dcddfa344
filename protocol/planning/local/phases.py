"""A series of phases at one node: orders go down the tree, work along links, and sums come up."""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Generator, Mapping
from typing import Any, NamedTuple

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning import messages as m
from braidcast.protocol.planning.local.termination import SELF, Termination
from braidcast.protocol.planning.local.tree import Tree

# Work can overtake the order that starts its phase. Only so much is kept for it.
MAX_EARLY_MESSAGES = 10_000

_WORK = frozenset(("explore", "labels", "hints", "pushes", "sides", "walk"))
_EXCHANGED = frozenset(("share", "offer", "prices", "grant"))


class Exchange(NamedTuple):
    """Send these, and wait for one message of this kind from each of those links."""

    send: Mapping[int, m.Exchanged]
    kind: str
    links: Collection[int]


# A node's part of an order. Yielding an exchange evaluates to what was heard, by link.
Obeying = Generator[Exchange, dict[int, Any], None]


class Phases:
    """Subclasses say what the orders and the work mean."""

    def __init__(self, tree: Tree, post: Callable[[int, m.PhaseMessage], None]) -> None:
        self.tree = tree
        self.phase = 0
        self.order: m.Order | None = None
        self.result: list[int] | None = None  # at the source: the sums of a phase that has ended
        self.termination = Termination()
        self._post = post
        self._obeying: tuple[Obeying, Exchange] | None = None  # while it waits for neighbours
        self._exchanged: defaultdict[int, deque[m.Exchanged]] = defaultdict(deque)
        self._early: list[tuple[int, int, m.Work]] = []
        self._stirred = False

    def obey(self, order: m.Order) -> Obeying:
        raise NotImplementedError

    def take_work(self, link: int, work: m.Work, *, late: bool) -> None:
        raise NotImplementedError

    def new_work(self) -> Mapping[int, list[m.Work]]:
        raise NotImplementedError

    def hints(self, link: int) -> m.Hints | None:
        """What may as well go along with a message that the phase waits for."""
        raise NotImplementedError

    def children(self, order: m.Order) -> Collection[int]:
        return self.tree.children

    def command(self, order: m.Order) -> None:
        """At the source: start the next phase."""
        self._begin(SELF, self.phase + 1, order)

    def wake(self) -> None:
        """At the source: start phase 0, which has no order."""
        self.termination.received(SELF)
        self._stirred = True

    def receive(self, link: int, phase: int, message: Any) -> None:
        self._stirred = True
        if message.kind == "ack":
            self.termination.acknowledged(message)
        elif message.kind in _WORK:
            self._receive_work(link, phase, message)
        elif message.kind in _EXCHANGED:
            if len(self._exchanged[link]) > 1:
                raise ProtocolError(f"{message.kind} out of turn")
            self._exchanged[link].append(message)
        elif link == self.tree.parent and phase > self.phase:
            self._begin(link, phase, message)
        else:
            raise ProtocolError("an order out of turn")

    def flush(self) -> None:
        """Act on all that has been received."""
        if not self._stirred:
            return
        self._stirred = False
        while self._obeying and (heard := self._heard(self._obeying[1])) is not None:
            self._go_on(self._obeying[0], heard)
        awaited = set()
        if not self._obeying:
            for link, works in self.new_work().items():
                for work in works:
                    self._post(link, work)
                    if work.kind != "pushes":
                        self.termination.sent()
                        awaited.add(link)
        acks = self.termination.acknowledgements(busy=self._obeying is not None)
        for link in sorted({*awaited, *acks} - {SELF}):
            if hints := self.hints(link):
                self._post(link, hints)
        for link, ack in acks.items():
            if link == SELF:
                self.result = ack.sums
            else:
                self._post(link, ack)

    def _receive_work(self, link: int, phase: int, work: m.Work) -> None:
        """No phase waits for pushes or hints, and pushes may come in a later one."""
        if phase < self.phase:
            if work.kind != "pushes":
                raise ProtocolError(f"work for phase {phase} during phase {self.phase}")
            self.take_work(link, work, late=True)
        elif phase > self.phase or self._obeying:
            if len(self._early) == MAX_EARLY_MESSAGES:
                raise ProtocolError("too much work for a phase that has not begun")
            self._early.append((link, phase, work))
        else:
            if work.kind != "pushes" and work.kind != "hints":
                self.termination.received(link)
            self.take_work(link, work, late=False)

    def _begin(self, link: int, phase: int, order: m.Order) -> None:
        self.phase, self.order, self.result, self._stirred = phase, order, None, True
        self.termination.received(link)
        for child in self.children(order):
            self._post(child, order)
            self.termination.sent()
        self._go_on(self.obey(order), None)

    def _go_on(self, obeying: Obeying, heard: Any) -> None:
        try:
            exchange = obeying.send(heard)
        except StopIteration:
            early, self._early, self._obeying = self._early, [], None
            for link, phase, work in early:
                self._receive_work(link, phase, work)
        else:
            self._obeying = obeying, exchange
            for link, message in exchange.send.items():
                self._post(link, message)

    def _heard(self, exchange: Exchange) -> dict[int, m.Exchanged] | None:
        if not all(self._exchanged[link] for link in exchange.links):
            return None
        heard = {link: self._exchanged[link].popleft() for link in exchange.links}
        if any(message.kind != exchange.kind for message in heard.values()):
            raise ProtocolError(f"something else in place of {exchange.kind}")
        return heard
