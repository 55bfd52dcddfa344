"""The operator's side: questions to a running network, through its source."""

import asyncio
import secrets
import time
from types import TracebackType
from typing import TYPE_CHECKING, Self

from braidcast.network.errors import RunError
from braidcast.node.config import OperatorConfig
from braidcast.node.connections.bulk import BulkDialer
from braidcast.node.connections.dialer import OPENING_TRIPS, Dialer
from braidcast.node.sockets import new_context
from braidcast.protocol import wire
from braidcast.protocol.control.questions import Answer, Ask
from braidcast.protocol.control.requests import Brief, Peek, Response
from braidcast.protocol.delivery.pacing import FASTEST
from braidcast.protocol.errors import ProtocolError, WrongVersion
from braidcast.protocol.schema import Model
from braidcast.protocol.terms import Experiment, LimitChange, LinkChange

if TYPE_CHECKING:
    from braidcast.client.gather import Gathered

_RESPONSES: wire.Decoder[Response] = wire.Decoder(Response)

RETRY_SECONDS = 1.0
ASK_AGAIN_SECONDS = 10.0
ATTEMPTS = 4  # times the usual wait, for a source that shows life but does not answer


class SourceSilent(RunError):
    pass


class Operator:
    """Use it with `async with`. Every question is answered, or raises RunError in bounded time."""

    def __init__(self, config: OperatorConfig, patience: float = 5.0) -> None:
        """`patience` is how many seconds the source may stay silent. A long link adds to it."""
        self.config = config
        self.patience = patience
        self._awaited: dict[int, tuple[bytes, asyncio.Future[Response]]] = {}
        self._pieces: dict[int, list[bytes]] = {}  # of the answers to `Ask`, by its number
        self._unreadable: str | None = None
        self._bulk: BulkDialer | None = None
        self._bulk_heard_at = 0.0

    async def __aenter__(self) -> Self:
        self._context = new_context(1)
        self._dialer = Dialer(
            self._context,
            self.config.source,
            self.config.secret_key,
            min(max(self.patience, 2.0), 10.0),
            on_open=self._opened,
            on_message=self._receive,
        )
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if self._bulk:
            self._bulk.close()
        self._dialer.close()
        self._context.term()

    @property
    def connected(self) -> bool:
        return self._dialer.state == "open"

    @property
    def round_trip(self) -> float:
        """To the source, in seconds; 0 until it is known."""
        return self._dialer.round_trip

    @property
    def upload_problem(self) -> str | None:
        """Why the connection for data keeps failing, if it does."""
        return self._bulk.problem if self._bulk and self._bulk.failures > 1 else None

    def prepare_upload(self) -> BulkDialer:
        """Dial the connection for data, so that its handshake runs beside the first question."""
        self._bulk = self._bulk or BulkDialer(self._dialer, self._hear_bulk)
        return self._bulk

    def upload(self, data: bytes | memoryview) -> bool:
        """False if the connection is full. Otherwise `data` must not change, and may be lost."""
        return self.prepare_upload().send_paced(data, FASTEST)

    async def peek(self, known_rounds: int = 0) -> Brief:
        number = secrets.randbits(62)
        response = await self.request(number, Peek(number=number, known_rounds=known_rounds))
        assert isinstance(response, Brief)
        return response

    async def inspect(
        self, *, flows: bool = False, change: LinkChange | LimitChange | Experiment | None = None
    ) -> "Gathered":
        """Ask every node that the source can reach for its report.

        A node that has just frozen holds the answer up until its neighbours give up on it. An
        answer goes to the connection that asked, so on a fresh one the question is put again.
        """
        from braidcast.client.gather import Gathered  # `send` does without all that this loads

        loop, source = asyncio.get_running_loop(), self.config.source.name
        interval = max(self.patience, ASK_AGAIN_SECONDS)
        answered: asyncio.Future[Response] = loop.create_future()
        numbers: list[int] = []
        if not self.connected:
            await self.peek()
        deadline, ask_at = loop.time() + ATTEMPTS * interval, 0.0
        try:
            while loop.time() < deadline:
                if loop.time() >= ask_at or numbers[-1] not in self._pieces:
                    ask = Ask(number=secrets.randbits(62), flows=flows, change=change)
                    numbers.append(ask.number)
                    self._awaited[ask.number], self._pieces[ask.number] = (b"", answered), []
                    self._dialer.send(wire.encode(ask))
                    ask_at = loop.time() + interval
                await asyncio.wait([answered], timeout=RETRY_SECONDS)
                if not answered.done():
                    await self.peek()
                if answered.done():
                    answer = answered.result()
                    assert isinstance(answer, Answer)
                    return Gathered.decode(answer.reports)
        finally:
            for number in numbers:
                del self._awaited[number]
                self._pieces.pop(number, None)
        raise RunError(f"source {source} answers, but has not heard from all of its nodes")

    async def request(self, number: int, request: Model) -> Response:
        """Send until it is answered, so only for requests that may be repeated."""
        awaited: asyncio.Future[Response] = asyncio.get_running_loop().create_future()
        data, started = wire.encode(request), time.monotonic()
        self._awaited[number] = data, awaited
        try:
            while (left := self._time_left(started)) > 0:
                self._dialer.send(data)
                seconds = min(left, RETRY_SECONDS + 2 * self.round_trip)
                due = time.monotonic() + seconds
                await asyncio.wait([awaited], timeout=seconds)
                if awaited.done():
                    return awaited.result()
                started += max(0.0, time.monotonic() - due)  # it was this process that slept
                # While data gets through, the line is only full, and a redial would not help.
                if time.monotonic() > self._bulk_heard_at + self.patience / 2:
                    self._dialer.check()
        finally:
            del self._awaited[number]
        raise self.silent()

    def silent(self) -> SourceSilent:
        source = self.config.source
        cause = self._unreadable or self._dialer.problem or "it is frozen, or out of reach"
        return SourceSilent(f"source {source.name} does not answer at {source.address}: {cause}")

    def _time_left(self, started: float) -> float:
        patience = self.patience + OPENING_TRIPS * self.round_trip
        deadline = min(max(started, self._bulk_heard_at) + patience, started + ATTEMPTS * patience)
        return deadline - time.monotonic()

    def _hear_bulk(self) -> None:
        self._bulk_heard_at = time.monotonic()

    def _opened(self) -> None:
        self._pieces.clear()
        self._dialer.send(wire.VERSION_QUERY)
        for data, _ in self._awaited.values():
            if data:
                self._dialer.send(data)

    def _receive(self, data: bytes) -> None:
        try:
            response = _RESPONSES.decode(data)
        except WrongVersion as error:
            for _, awaited in self._awaited.values():
                if not awaited.done():
                    awaited.set_exception(
                        RunError(f"source {self.config.source.name} has the {error}")
                    )
            return
        except ProtocolError as error:
            self._unreadable = f"its answer cannot be read: {error}"
            return
        if isinstance(response, Answer):
            if (pieces := self._pieces.get(response.number)) is None:
                return
            pieces += response.reports
            if not response.last:
                return
            response = response.model_copy(update={"reports": pieces})
        if (entry := self._awaited.get(response.number)) and not entry[1].done():
            entry[1].set_result(response)
