"""An operator's question: a wave that floods out from the source and echoes back with reports.

It finds its own way over the links that are up, and so works when no plan or tree stands. Reports
are bytes that nodes pass on unread and in pieces, so no node holds the whole topology.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from braidcast.protocol.planning.trace import Span
from braidcast.protocol.schema import Count, Model
from braidcast.protocol.terms import Experiment, LimitChange, LinkChange

MAX_WAVES = 64
PIECE_BYTES = 128 * 1024


class Ask(Model):
    """An operator's question, flooded over the links that are up."""

    kind: Literal["ask"] = "ask"
    number: Count
    flows: bool = False
    trace: Span | None = None
    change: LinkChange | LimitChange | Experiment | None = None


class Answer(Model):
    kind: Literal["answer"] = "answer"
    number: Count
    reports: list[bytes]  # packed NodeReports: nodes pass them on unread
    last: bool


@dataclass
class _Wave:
    asker: str | None  # None for the operator
    asked: set[str]
    waiting: set[str]
    reports: list[bytes]
    open: bool = True


class Questions:
    def __init__(self, report: Callable[[Ask], bytes]) -> None:
        self._report = report
        self._waves: dict[int, _Wave] = {}
        self.outbox: defaultdict[str, list[Ask | Answer]] = defaultdict(list)
        self.answers: list[Answer] = []  # for the operator

    def ask(self, asker: str | None, ask: Ask, neighbours: Iterable[str]) -> None:
        wave = self._waves.get(ask.number)
        if wave is None:
            if len(self._waves) == MAX_WAVES:
                del self._waves[next(iter(self._waves))]
            others = [neighbour for neighbour in neighbours if neighbour != asker]
            wave = _Wave(asker, set(others), set(others), [self._report(ask)])
            self._waves[ask.number] = wave
            for neighbour in others:
                self.outbox[neighbour].append(ask)
        elif asker in wave.asked:  # two questions that cross answer each other
            wave.waiting.discard(asker)
        elif asker is not None:
            self.outbox[asker].append(Answer(number=ask.number, reports=[], last=True))
        self._echo(ask.number, wave)

    def answer(self, sender: str, answer: Answer) -> None:
        wave = self._waves.get(answer.number)
        if wave and wave.open and sender in wave.waiting:
            wave.reports += answer.reports
            if answer.last:
                wave.waiting.remove(sender)
            self._echo(answer.number, wave)

    def lose(self, neighbour: str) -> None:
        self.outbox.pop(neighbour, None)
        for number, wave in self._waves.items():
            wave.asked.discard(neighbour)
            wave.waiting.discard(neighbour)
            if wave.asker == neighbour:
                wave.open, wave.reports = False, []
            self._echo(number, wave)

    def _echo(self, number: int, wave: _Wave) -> None:
        if not wave.open or (wave.waiting and sum(map(len, wave.reports)) < PIECE_BYTES):
            return
        answer = Answer(number=number, reports=wave.reports, last=not wave.waiting)
        wave.open, wave.reports = not answer.last, []
        if wave.asker is None:
            self.answers.append(answer)
        else:
            self.outbox[wave.asker].append(answer)
