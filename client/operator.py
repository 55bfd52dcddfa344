"""The operator's side: questions to a running network, through its source."""

import asyncio
import secrets
from contextlib import suppress
from types import TracebackType
from typing import Self

from braidcast.client.gather import Gathered
from braidcast.network.errors import RunError
from braidcast.node.config import OperatorConfig
from braidcast.node.sockets import Dialer, new_context
from braidcast.protocol import wire
from braidcast.protocol.control.questions import Answer, Ask
from braidcast.protocol.control.reports import NodeReport
from braidcast.protocol.control.requests import Brief, Peek, Response
from braidcast.protocol.schema import Model, ProtocolError
from braidcast.protocol.terms import LinkChange

_RESPONSES: wire.Decoder[Response] = wire.Decoder(Response)
_REPORTS: wire.Decoder[NodeReport] = wire.Decoder(NodeReport)

RETRY_SECONDS = 1.0


class SourceSilent(RunError):
    pass


class Answers:
    """The pieces of the answer to one question."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.reports: list[bytes] = []
        self.complete = asyncio.Event()

    def add(self, answer: Answer) -> None:
        if answer.number == self.number:
            self.reports += answer.reports
            if answer.last:
                self.complete.set()


class Operator:
    """One question at a time. Use it with `async with`."""

    def __init__(self, config: OperatorConfig, patience: float = 5.0) -> None:
        """`patience` is how many seconds the source may stay silent."""
        self.config = config
        self.patience = patience
        self._awaited: dict[int, asyncio.Future[Response]] = {}
        self._answers = Answers(0)
        self._unreadable: str | None = None

    async def __aenter__(self) -> Self:
        self._context = new_context(1)
        self._dialer = Dialer(
            self._context, self.config.source, self.config.secret_key, self._receive
        )
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._dialer.close()
        self._context.term()

    async def peek(self, known_rounds: int = 0) -> Brief:
        number = secrets.randbits(62)
        response = await self.request(number, Peek(number=number, known_rounds=known_rounds))
        assert isinstance(response, Brief)
        return response

    async def inspect(self, *, flows: bool = False, change: LinkChange | None = None) -> Gathered:
        """Ask every node that the source can reach for its report.

        A node that has just died holds the answer up until its neighbours give up on it. The
        question is put again when the epoch moves on, in case the source has lost it in a restart.
        """
        brief = await self.peek()
        while True:
            ask = Ask(number=secrets.randbits(62), flows=flows, change=change)
            self._answers = answers = Answers(ask.number)
            self._dialer.send(wire.encode(ask))
            asked_in = brief.epoch
            while brief.epoch == asked_in:
                with suppress(TimeoutError):
                    async with asyncio.timeout(RETRY_SECONDS):
                        await answers.complete.wait()
                if answers.complete.is_set():
                    return Gathered(brief.source, list(map(_REPORTS.decode, answers.reports)))
                brief = await self.peek()

    def tell(self, request: Model) -> None:
        """Send what needs no answer. It may be lost."""
        self._dialer.send(wire.encode(request))

    async def request(self, number: int, request: Model) -> Response:
        """Send until it is answered, so only for requests that may be repeated."""
        awaited: asyncio.Future[Response] = asyncio.get_running_loop().create_future()
        self._awaited[number] = awaited
        try:
            for attempt in range(1, max(1, round(self.patience / RETRY_SECONDS)) + 1):
                self._dialer.send(wire.encode(request))
                await asyncio.wait([awaited], timeout=RETRY_SECONDS)
                if awaited.done():
                    return awaited.result()
                if attempt % 3 == 0:
                    self._dialer.redial()
        finally:
            del self._awaited[number]
        source = self.config.source
        cause = (
            self._dialer.problem
            or self._unreadable
            or "it is down, out of reach, or has other keys"
        )
        raise SourceSilent(f"source {source.name} does not answer at {source.address}: {cause}")

    def _receive(self, data: bytes) -> None:
        try:
            response = _RESPONSES.decode(data)
        except ProtocolError as error:
            self._unreadable = f"its answer cannot be read: {error}"
            return
        if isinstance(response, Answer):
            self._answers.add(response)
        elif (awaited := self._awaited.get(response.number)) and not awaited.done():
            awaited.set_result(response)
