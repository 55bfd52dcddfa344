"""A receiver's side of a coded transfer: generations go to its disk, and reports to the source.

It requests each piece once, when it learns that it lacks it, and again if the piece fails its
check. A request or a piece may also be lost. So whenever the stream has nothing more for a receiver
that still lacks pieces, the receiver requests them again.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from itertools import chain, islice, pairwise

from braidcast.protocol.transfer.coded.messages import Report, ResultPart, Shape, Window
from braidcast.protocol.transfer.coded.packets import Packets
from braidcast.protocol.transfer.coded.stream import StreamReader
from braidcast.protocol.transfer.pieces import Piece, Update
from braidcast.protocol.transfer.ports import Inbox
from braidcast.protocol.transfer.session import Status
from braidcast.protocol.transfer.spans import Span, Spans

REQUEST_SPANS = 4096  # in one report, and in a request that is repeated
RESULT_PART_BYTES = 64 * 1024
MAX_IDLE_POLLS = 8  # between two repeats of a request. It starts at one, and doubles


class Receiving:
    def __init__(
        self,
        receiver: int,
        life: int,
        inbox: Inbox,
        held: Mapping[int, tuple[Shape, Packets]],
        reports_status: bool,
    ) -> None:
        """`held` is the node's own table of generations, which it keeps up to date."""
        self._receiver, self._life, self._inbox, self._held = receiver, life, inbox, held
        self._reports_status = reports_status
        self._reader = StreamReader()
        self._next = 0  # the first generation that has not been handed to the disk
        self._writing: deque[int] = deque()  # the sizes of those that the disk has not finished
        self._missed_some = False  # since the last that was handed over
        self._lacking, self._unrequested = Spans(), Spans()
        self._idle_polls, self._repeat_after = 0, 1
        self._result_offset: int | None = 0  # from which its result is to be sent
        self._report_due = True
        inbox.follow(self._learn)

    def close(self) -> str:
        """Returns why the receiver had given up, if it had."""
        self._inbox.close()
        return self._inbox.status().error

    def follow(self, window: Window) -> None:
        self._result_offset = window.results.get(self._receiver, self._result_offset)
        if not window.poll:
            return
        self._report_due = True
        if not self._writing and self._next >= window.base + len(window.levels):
            self._idle_polls += 1
            if self._idle_polls > self._repeat_after:
                self._idle_polls = 0
                self._repeat_after = min(2 * self._repeat_after, MAX_IDLE_POLLS)
                self._unrequested.update(islice(self._lacking, REQUEST_SPANS))

    def advance(self, base: int) -> None:
        """Hand whole generations to the disk, in order. The window begins at `base`."""
        if self._next - len(self._writing) < base:  # the source has gone on without this receiver
            if self._writing:
                return
            self._next, self._missed_some, self._report_due = base, True, True
            self._unrequested.update(self._lacking)
        while self._next in self._held:
            shape, packets = self._held[self._next]
            if packets.rank < shape.packets:
                return
            self._next, self._idle_polls = self._next + 1, 0
            if self._lacking or self._writing:
                self._writing.append(shape.size)
                self._inbox.write(self._decode(shape, packets, self._missed_some), self._written)
                self._missed_some = False
            else:
                self._missed_some = self._report_due = True

    def describe(self, status: Status) -> Status:
        """Count the bytes that have come, but have not reached the disk as whole pieces."""
        arriving = self._reader.waiting + sum(self._writing)
        for generation, (shape, packets) in self._held.items():
            if generation >= self._next:
                arriving += packets.held * shape.size // shape.packets
        if not self._lacking:
            return status
        return status._replace(received=status.received + arriving, arriving=arriving)

    def reports(self, plan: int, short: list[tuple[int, int]]) -> list[Report]:
        result = self._result_part()
        if not (self._report_due or self._unrequested or short or result):
            return []
        status = self.describe(self._inbox.status()) if self._reports_status else None
        consumed, spans = self._next - len(self._writing), list(self._unrequested)
        self._report_due, self._unrequested = False, Spans()
        first, *further = (
            _as_lengths(spans[start : start + REQUEST_SPANS])
            for start in range(0, len(spans) or 1, REQUEST_SPANS)
        )
        report = Report(self._receiver, self._life, consumed, plan, short, first, status, result)
        return [report, *(report._replace(short=[], request=r, result=None) for r in further)]

    def _result_part(self) -> ResultPart | None:
        offset, result = self._result_offset, self._inbox.result
        if offset is None or not result or not self._reports_status:
            return None
        self._result_offset = None
        return ResultPart(offset, result[offset : offset + RESULT_PART_BYTES])

    def _decode(self, shape: Shape, packets: Packets, missed_some: bool) -> Iterator[Piece]:
        """This runs on the disk's thread."""
        if missed_some:
            self._reader.skip()
        yield from self._reader.read(packets.decode(), shape.first_piece)

    def _written(self, update: Update, _bad: list[int]) -> None:
        self._writing.popleft()
        self._report_due = True
        if update.held:
            self._repeat_after = 1
        self._learn(update)

    def _learn(self, update: Update) -> None:
        for spans in (self._lacking, self._unrequested):
            spans.subtract(update.settled)
            spans.update(update.lacking)


def _as_lengths(spans: list[Span]) -> list[int]:
    return [after - before for before, after in pairwise(chain([0], *spans))]
