"""Which pieces a node asks of whom.

- Of the source, *fresh* pieces for as long as there are any: those that it has handed to nobody.
  Its line is the scarce one, so it should repeat nothing until it has to. Even then the others
  have a moment to supply it first, or a small change would leave the source once for each host.
- Of any other neighbour, the rarest among the first that it offers, so that files finish one after
  another and disks write in runs.
- Of a slow neighbour, only what no quick one holds or awaits. So a piece crosses a thin line
  between two sites once, though nobody knows of the line.
- What is late is asked of someone else too, and sooner near the end.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from random import Random

from braidcast.protocol.rate.bucket import BURST_SECONDS, TokenBucket, on_the_wire
from braidcast.protocol.rate.window import MIN_BYTES, RequestWindow
from braidcast.protocol.transfer.pieces import MAX_PARCEL_BYTES, MAX_PARCEL_PIECES, News, Piece
from braidcast.protocol.transfer.pull.messages import Coming, Parcel, Want, encode
from braidcast.protocol.transfer.pull.ports import Ports
from braidcast.protocol.transfer.spans import Span, Spans, first_of, spans_of

MAX_UNWRITTEN_BYTES = 32 * 1024 * 1024  # asked for, or waiting for the disk
# Large parcels save work, but each hop delays by one. So one takes a part of the time that is left.
PARCEL_PART, SHORTEST_SECONDS, LONGEST_SECONDS = 1 / 50, 0.04, 0.3
REVIEW_SECONDS = 0.2
AHEAD, DRAWS = 32, 3  # the rarest of so few runs is taken, among so many from the start
SLOWER = 8  # times: a neighbour is slow beside one that delivers so much faster
LATE_SECONDS = 1.5
LOST_SECONDS = 10.0  # after which an answer is not waited for at all


@dataclass(slots=True)
class _Question:
    ask: Want
    at: float
    size: int  # that is expected
    late: bool = False


@dataclass(slots=True)
class _Neighbour:
    name: str
    is_source: bool
    has: Spans = field(default_factory=Spans)
    offers: Spans = field(default_factory=Spans)  # what it has of the pieces yet to be asked for
    awaits: Spans = field(default_factory=Spans)
    awaits_until: deque[tuple[float, list[Span]]] = field(default_factory=deque)
    window: RequestWindow = field(default_factory=RequestWindow)
    questions: deque[_Question] = field(default_factory=deque)
    piece_bytes: int = MIN_BYTES  # on average, in its last answer
    is_spent: bool = False  # it was found to offer only what quicker ones have
    patience: float = LOST_SECONDS

    @property
    def is_late(self) -> bool:
        return bool(self.questions) and self.questions[0].late


class Asker:
    def __init__(self, ports: Ports, download: TokenBucket, random: Random) -> None:
        self.lacking = Spans()
        self.unspread = Spans()  # fresh pieces that no neighbour has asked for yet
        self.parcel_seconds = SHORTEST_SECONDS
        self._ports, self._download, self._random = ports, download, random
        self._neighbours: dict[str, _Neighbour] = {}
        self._unasked = Spans()
        self._unseen = Spans()  # of those, the ones that may be fresh
        self._unwritten = self._serial = 0
        self._writes: deque[float] = deque()  # when each that is not done was handed over
        self._review_at = -math.inf
        self._repeats_at: float | None = None  # from when the source is asked for what others got
        self._arrived, self._first_arrival_at = 0, math.inf  # pieces

    @property
    def is_idle(self) -> bool:
        """Whether no neighbour has anything that it lacks."""
        neighbours = self._neighbours.values()
        return not self._unwritten and not any(n.offers and not n.is_late for n in neighbours)

    def meet(self, name: str, *, is_source: bool) -> None:
        self._neighbours[name] = _Neighbour(name, is_source)

    def start_afresh(self, name: str) -> None:
        """Its answers may never come."""
        neighbour = self._neighbours[name]
        neighbour.window = RequestWindow()
        while neighbour.questions:
            self._take_back(neighbour.questions.popleft())

    def lose(self, name: str) -> None:
        if name in self._neighbours:
            self.start_afresh(name)
            del self._neighbours[name]

    def is_news(self, name: str, spans: list[Span]) -> bool:
        """Whether a neighbour may lack some of these."""
        return self._neighbours[name].has.among(spans) != spans

    def learn(self, news: News, written: Sequence[Piece]) -> None:
        if written:
            self._unwritten -= sum(len(piece.data) for piece in written)
            self._writes.popleft()
        self._strike(self.lacking.among(news.settled))
        if lacking := list(news.lacking):
            self.lacking.update(lacking)
            self._release(lacking)
            self._unseen.update(self._only_at_source(lacking))
            self._repeats_at = None

    def hear_have(self, name: str, spans: list[Span]) -> None:
        neighbour = self._neighbours[name]
        neighbour.has.update(spans)
        neighbour.is_spent = False
        neighbour.offers.update(self._unasked.among(spans))
        if neighbour.is_source:
            self._unseen.update(self._only_at_source(self._unasked.among(spans)))
        else:
            self._unseen.subtract(spans)
            self.unspread.subtract(spans)

    def hear_coming(self, name: str, spans: list[Span], now: float) -> None:
        self._neighbours[name].awaits.update(spans)
        self._neighbours[name].awaits_until.append((now + LATE_SECONDS, spans))

    def hear_answer(self, name: str, answer: Parcel, now: float) -> None:
        neighbour = self._neighbours[name]
        came = spans_of(piece.number for piece in answer.pieces)
        if news := [piece for piece in answer.pieces if piece.number in self.lacking]:
            self._strike(self.lacking.among(came))
            self._unwritten += sum(len(piece.data) for piece in news)
            self._writes.append(now)
            self._ports.write(news)
            self._arrived += len(news)
            self._first_arrival_at = min(self._first_arrival_at, now)
        if not neighbour.is_source:  # so that another's copy is tried, if this one is spoiled
            neighbour.has.subtract(came)
        if not neighbour.questions or neighbour.questions[0].ask.serial != answer.serial:
            return
        question, size = neighbour.questions.popleft(), sum(len(p.data) for p in answer.pieces)
        neighbour.window.answered(question.size, size, question.at, answer.heard_at, now)
        most = min(MAX_PARCEL_BYTES, self._download.rate * BURST_SECONDS)
        neighbour.window.fit(self.parcel_seconds, most)
        self._download.free_at += (size - question.size) / self._download.rate
        if came:
            neighbour.piece_bytes = max(1, size // len(answer.pieces))
        if question.ask.fresh:  # the source takes the first that are, so none before them is
            self._unseen.subtract(
                (start, min(end, came[-1][1]) if came else end) for start, end in question.ask.spans
            )
            self.unspread.update(came)
            self._repeats_at = None
        elif not came:
            neighbour.has.subtract(question.ask.spans)
            neighbour.offers.subtract(question.ask.spans)
        self._take_back(question)

    def flush(self, now: float, *, is_bottleneck: bool) -> float:
        """Ask for what there is room for. Returns when to come back.

        A node that all of its neighbours find slow takes fresh pieces only as it passes them on.
        """
        if not self.lacking:
            return math.inf
        if now >= self._review_at:
            self._review(now)
        if self._writes and now > self._writes[0] + LATE_SECONDS / 2:
            return self._review_at  # what it took now would be stuck here
        holds_back = is_bottleneck and bool(self.unspread)
        able = [
            neighbour
            for neighbour in self._neighbours.values()
            if neighbour.window.has_room
            and neighbour.offers
            and not (neighbour.is_spent or (neighbour.is_source and holds_back and self._unseen))
        ]
        while able := [n for n in able if n.window.has_room and not n.is_late]:
            if self._unwritten >= MAX_UNWRITTEN_BYTES:
                break
            if now < self._download.free_at:
                return min(self._review_at, self._download.free_at)
            neighbour = min(able, key=lambda n: n.window.used / n.window.size)
            if not (self._ask(neighbour, now) and neighbour.offers):
                able.remove(neighbour)
        repeats_at = self._repeats_at or now
        return min(self._review_at, repeats_at if repeats_at > now else math.inf)

    def _spares_source(self, now: float) -> bool:
        if self._repeats_at is None:
            has_peers = any(n.has for n in self._neighbours.values() if not n.is_source)
            self._repeats_at = now + REVIEW_SECONDS * has_peers
        return now < self._repeats_at

    def _ask(self, neighbour: _Neighbour, now: float) -> bool:
        size = int(neighbour.window.parcel_bytes)
        count = max(1, min(round(size / neighbour.piece_bytes), MAX_PARCEL_PIECES))
        least = SLOWER * neighbour.window.rate or math.inf
        quicker = [n for n in self._neighbours.values() if n.window.rate > least and not n.is_late]
        nearby = [other for other in quicker if not other.is_source]
        if fresh := count * (neighbour.is_source and bool(self._unseen)):
            spans = list(islice(self._unseen, AHEAD))
        elif neighbour.is_source and self._spares_source(now):
            return False
        elif not (spans := self._choose(neighbour, nearby, count)):
            neighbour.is_spent = True
            return False
        self._serial = (self._serial + 1) % 2**32
        ask = Want(self._serial, size, fresh, bool(quicker), spans)
        if not self._ports.send_control(neighbour.name, encode(ask)):
            return False
        asked = fresh or sum(end - start for start, end in spans)
        question = _Question(ask, now, max(MIN_BYTES, asked * neighbour.piece_bytes))
        neighbour.questions.append(question)
        neighbour.window.used += question.size
        self._unwritten += question.size
        self._download.spend(on_the_wire(question.size)[0], now)
        if not fresh:
            self._withhold(spans)
            for other in nearby:
                self._ports.send_control(other.name, encode(Coming(spans)))
        return True

    def _choose(self, neighbour: _Neighbour, nearby: list[_Neighbour], count: int) -> list[Span]:
        offers = neighbour.offers
        if nearby:
            offers = Spans(islice(offers, 2 * AHEAD))
            for other in nearby:
                spans = list(offers)
                offers.subtract(other.offers.among(spans) + other.awaits.among(spans))
        starts = list(islice(chain.from_iterable(range(*s, count) for s in offers), AHEAD))
        if not starts:
            return []
        others = self._neighbours.values()
        drawn = self._random.choices(starts, k=DRAWS)
        start = min(drawn, key=lambda number: sum(number in other.offers for other in others))
        return first_of(offers.within(start, starts[-1] + count), count)

    def _review(self, now: float) -> None:
        self._review_at, neighbours = now + REVIEW_SECONDS, self._neighbours.values()
        if self._arrived:
            left = sum(end - start for start, end in self.lacking)
            seconds = left * (now - self._first_arrival_at) / self._arrived * PARCEL_PART
            self.parcel_seconds = min(max(seconds, SHORTEST_SECONDS), LONGEST_SECONDS)
        soonest = math.inf
        if not self._unasked:
            idle = (n.window.delay for n in neighbours if n.window.delay and not n.questions)
            soonest = 2 * min(idle, default=math.inf) + REVIEW_SECONDS
        for neighbour in neighbours:
            neighbour.is_spent = False
            while neighbour.awaits_until and neighbour.awaits_until[0][0] < now:
                neighbour.awaits.subtract(neighbour.awaits_until.popleft()[1])
            patience = min(soonest, LATE_SECONDS + 2 * neighbour.window.delay)
            for question in neighbour.questions:
                if now > question.at + patience:
                    self._take_back(question)
            if neighbour.is_late and now > neighbour.questions[0].at + neighbour.patience:
                neighbour.patience *= 2  # it may only be a very thin line
                self.start_afresh(neighbour.name)

    def _take_back(self, question: _Question) -> None:
        """What it has not brought may be asked of anyone."""
        if not question.late:
            question.late = True
            self._unwritten -= question.size
            if not question.ask.fresh:
                self._release(self.lacking.among(question.ask.spans))

    def _release(self, spans: list[Span]) -> None:
        self._unasked.update(spans)
        for neighbour in self._neighbours.values() if spans else ():
            neighbour.offers.update(neighbour.has.among(spans))

    def _withhold(self, spans: list[Span]) -> None:
        if spans := self._unasked.among(spans):
            for choices in (self._unasked, self._unseen):
                choices.subtract(spans)
            for neighbour in self._neighbours.values():
                neighbour.offers.subtract(spans)

    def _strike(self, spans: list[Span]) -> None:
        self.lacking.subtract(spans)
        self._withhold(spans)

    def _only_at_source(self, spans: list[Span]) -> Iterable[Span]:
        alone = Spans()
        for neighbour in sorted(self._neighbours.values(), key=lambda n: not n.is_source):
            (alone.update if neighbour.is_source else alone.subtract)(neighbour.has.among(spans))
        return alone
