"""Answering each neighbour's questions, in the order in which they came.

Recent pieces are served from memory and all others from the store, so no window ties a quick node
to a slow one. A piece is read only when its connection is about to have room.
"""

import math
from collections import OrderedDict, deque
from dataclasses import dataclass, field

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.rate.bucket import TokenBucket, on_the_wire
from braidcast.protocol.transfer.pieces import LABEL_BYTES, Piece, gather
from braidcast.protocol.transfer.pull.messages import Parcel, Want, encode
from braidcast.protocol.transfer.pull.ports import Ports
from braidcast.protocol.transfer.spans import Span, Spans, first_of, spans_of

RECENT_BYTES = 32 * 1024 * 1024
RETRY_SECONDS = 0.02  # before trying a connection again that is full, or down
MAX_QUESTIONS = 1024  # of one neighbour, which is far more than its window allows


class Recent:
    def __init__(self) -> None:
        self._pieces: OrderedDict[int, Piece] = OrderedDict()
        self._bytes = 0
        self.get = self._pieces.get

    def add(self, piece: Piece) -> None:
        if piece.number not in self._pieces:
            self._pieces[piece.number] = piece
            self._bytes += _weight(piece)
        while self._bytes > RECENT_BYTES:
            self._bytes -= _weight(self._pieces.popitem(last=False)[1])


def _weight(piece: Piece) -> int:
    return len(piece.data) + 10 * LABEL_BYTES  # a tiny one is mostly Python's objects


@dataclass(slots=True)
class _Customer:
    questions: deque[tuple[Want, float]] = field(default_factory=deque)
    answers: deque[bytes] = field(default_factory=deque)
    is_reading: bool = False


class Supplier:
    def __init__(self, ports: Ports, upload: TokenBucket) -> None:
        self.recent = Recent()
        self._ports, self._upload = ports, upload
        self._customers: dict[str, _Customer] = {}  # those that wait; the longest first
        self._given = Spans()

    def lose(self, name: str) -> None:
        self._customers.pop(name, None)

    def hear(self, name: str, ask: Want, now: float) -> None:
        questions = self._customers.setdefault(name, _Customer()).questions
        if len(questions) == MAX_QUESTIONS:
            raise ProtocolError("too many questions at a time")
        questions.append((ask, now))

    def flush(self, now: float) -> float:
        """Send what may go, to each in turn. Returns when to come back."""
        turns, deadline = deque(self._customers.items()), math.inf
        while turns:
            name, customer = turns.popleft()
            self._prepare(customer)
            if now < self._upload.free_at:
                return self._upload.free_at
            if customer.answers and self._ports.send_data(name, customer.answers[0]):
                self._upload.spend(on_the_wire(len(customer.answers.popleft()))[0], now)
                del self._customers[name]
                if customer.questions or customer.answers or customer.is_reading:
                    self._customers[name] = customer
                    turns.append((name, customer))
            elif customer.answers:
                deadline = now + RETRY_SECONDS
        return deadline

    def _prepare(self, customer: _Customer) -> None:
        """The next answer is read while this one is sent."""
        if customer.questions and not customer.is_reading and len(customer.answers) < 2:
            ask, heard_at = customer.questions.popleft()
            spans = self._fresh(ask) if ask.fresh else ask.spans
            self._given.update(spans)

            def answer(found: list[Piece]) -> None:
                if ask.fresh and found:  # those that did not fit are still fresh
                    self._given.subtract(spans)
                    self._given.update(spans_of(piece.number for piece in found))
                customer.is_reading = False
                customer.answers.append(encode(Parcel(ask.serial, heard_at, found)))

            if (pieces := gather(self.recent.get, spans, ask.size)) or not spans:
                answer(pieces)
            else:
                customer.is_reading = True
                self._ports.read(spans, ask.size, answer)

    def _fresh(self, ask: Want) -> list[Span]:
        fresh = Spans(ask.spans)
        fresh.subtract(self._given.among(ask.spans))
        return first_of(fresh, ask.fresh)
