"""The receivers as the source knows them from their reports: how far each is, and what it wants."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate

from braidcast.protocol.transfer.coded.messages import Heard, Report
from braidcast.protocol.transfer.spans import Span, Spans

HEARD_BYTES = 512 * 1024  # of results, in one message to the sender


@dataclass
class Recipient:
    name: str
    life: int | None = None  # None until it has reported
    consumed: int = 0  # generations
    received: int = 0  # bytes of the files, for an operator who looks on
    requested: Spans = field(default_factory=Spans)  # all that it has ever requested
    is_awaited: bool = True  # the window does not move on without it


class Recipients:
    def __init__(self, names: Iterable[str]) -> None:
        self.all = [Recipient(name) for name in names]
        self._requests: list[tuple[int, list[Span]]] = []  # each with its receiver's `consumed`
        self._heard: dict[int, Heard] = {}  # what the sender has not been told

    @property
    def has_news(self) -> bool:
        return bool(self._heard)

    def least_consumed(self, end: int) -> int:
        return min([end, *(recipient.consumed for recipient in self.all if recipient.is_awaited)])

    def await_all_but(self, dismissed: Container[int], unreachable: Container[str]) -> bool:
        """Returns whether one has dropped out. One that comes back requests what it has missed."""
        has_lost_one = False
        for number, recipient in enumerate(self.all):
            is_awaited = number not in dismissed and recipient.name not in unreachable
            has_lost_one |= recipient.is_awaited and not is_awaited
            recipient.is_awaited = is_awaited
        return has_lost_one

    def unwanted(self, pieces: Iterable[Span]) -> Spans:
        """Those of these pieces that no awaited receiver has requested."""
        rest = Spans(pieces)
        for recipient in self.all:
            if recipient.is_awaited:
                rest.subtract(recipient.requested)
        return rest

    def hear(self, report: Report, end: int) -> None:
        """Take a report. `end` is the first generation that the source has not made yet."""
        recipient, status = self.all[report.receiver], report.status
        if recipient.life is None:
            recipient.life = report.life
        elif recipient.life != report.life:
            if status:
                restarted = status._replace(error="it restarted during the transfer")
                self._heard[report.receiver] = Heard(report.receiver, False, restarted, None)
            return
        keeps_up = report.consumed > recipient.consumed or report.consumed >= end
        recipient.consumed = max(recipient.consumed, report.consumed)
        if status:
            recipient.received = max(0, status.received)
        if report.request and recipient.is_awaited:
            edges = list(accumulate(report.request))
            spans = list(zip(edges[::2], edges[1::2], strict=False))
            recipient.requested.update(spans)
            self._requests.append((report.consumed, spans))
        heard = Heard(report.receiver, keeps_up and recipient.is_awaited, status, report.result)
        if earlier := self._heard.get(report.receiver):
            keeps_up, result = heard.keeps_up or earlier.keeps_up, heard.result or earlier.result
            heard = heard._replace(keeps_up=keeps_up, result=result)
        self._heard[report.receiver] = heard

    def take_requests(self, consumed: int) -> Iterator[tuple[int, list[Span]]]:
        """Yield the requests that were made up to this generation, which all have now consumed.

        A request waits for that, so that it is served together with the others' requests. A piece
        that one receiver needs would otherwise pass before another knows that it needs it too.
        """
        requests, self._requests = self._requests, []
        for request in requests:
            if request[0] <= consumed:
                yield request
            else:
                self._requests.append(request)

    def take_heard(self) -> list[Heard]:
        taken: list[Heard] = []
        size = 0
        while self._heard and size < HEARD_BYTES:
            taken.append(heard := self._heard.pop(next(iter(self._heard))))
            size += 200 + (len(heard.result.data) if heard.result else 0)
        return taken
