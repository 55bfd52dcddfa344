"""The operator's side: questions to a running network, through its source."""

import asyncio
import secrets
import time
from typing import TYPE_CHECKING, Self

from braidcast.network.errors import RunError
from braidcast.node.config import OperatorConfig
from braidcast.node.links.connection import CONTROL, Connection
from braidcast.node.links.handshake import link_secret
from braidcast.node.links.links import OPENING_TRIPS, Links
from braidcast.protocol import wire
from braidcast.protocol.control.questions import Answer, Ask
from braidcast.protocol.control.requests import OPERATOR, Brief, Peek, Response
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning.trace import Span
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

    def __init__(
        self, config: OperatorConfig, patience: float = 5.0, *, of_emulator: bool = False
    ) -> None:
        """`patience` is how many seconds the source may stay silent. A long link adds to it.

        With `of_emulator`, the requests go to the emulator of the network's lines instead.
        """
        self._peer, self._who = config.source, f"source {config.source.name}"
        if of_emulator and config.emulator:
            self._peer, self._who = config.emulator, "the emulator"
        self.config = config
        self.patience = patience
        self._awaited: dict[int, tuple[bytes, asyncio.Future[Response]]] = {}
        self._pieces: dict[int, list[bytes]] = {}  # of the answers to `Ask`, by its number
        self._unreadable: str | None = None
        self._control: list[Connection] = []  # on which the open questions were put

    async def __aenter__(self) -> Self:
        secret = link_secret(self.config.secret_key, self._peer.public_key)
        self._links = Links(
            OPERATOR,
            None,
            1,
            min(max(self.patience, 2.0), 10.0),
            on_message=self._receive,
            on_change=self._changed,
            on_failure=self._failed,
        )
        self._link = self._links.add(self._peer.name, secret, [self._peer.address], first=True)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._links.close()

    @property
    def connected(self) -> bool:
        return bool(self._link.lanes[CONTROL])

    @property
    def rtt(self) -> float:
        """To the source, in seconds; 0 until it is known."""
        return self._link.rtt

    async def peek(self, known_rounds: int = 0) -> Brief:
        number = secrets.randbits(62)
        response = await self.request(number, Peek(number=number, known_rounds=known_rounds))
        assert isinstance(response, Brief)
        return response

    async def inspect(
        self,
        *,
        flows: bool = False,
        trace: Span | None = None,
        change: LinkChange | LimitChange | Experiment | None = None,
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
                    ask = Ask(number=secrets.randbits(62), flows=flows, trace=trace, change=change)
                    numbers.append(ask.number)
                    self._awaited[ask.number], self._pieces[ask.number] = (b"", answered), []
                    self._link.send(CONTROL, wire.encode(ask))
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
                self._link.send(CONTROL, data)
                seconds = min(left, RETRY_SECONDS + 2 * self.rtt)
                due = time.monotonic() + seconds
                await asyncio.wait([awaited], timeout=seconds)
                if awaited.done():
                    return awaited.result()
                started += max(0.0, time.monotonic() - due)  # it was this process that slept
        finally:
            del self._awaited[number]
        raise self.silent()

    def silent(self) -> SourceSilent:
        cause = self._unreadable or self._link.problem or "it is frozen, or out of reach"
        return SourceSilent(f"{self._who} does not answer at {self._peer.address}: {cause}")

    def _time_left(self, started: float) -> float:
        patience = self.patience + OPENING_TRIPS * self.rtt
        deadline = min(max(started, self._link.heard_at) + patience, started + ATTEMPTS * patience)
        return deadline - time.monotonic()

    def _changed(self, _: str) -> None:
        if self._control != self._link.lanes[CONTROL]:
            self._control = self._link.lanes[CONTROL].copy()
            self._pieces.clear()
            for data, _awaited in self._awaited.values():
                if data:
                    self._link.send(CONTROL, data)

    def _failed(self, peer: str) -> None:
        for _, awaited in self._awaited.values():
            if self._link.has_wrong_version and not awaited.done():
                awaited.set_exception(RunError(f"{self._who} has the {self._link.problem}"))

    def _receive(self, _: Connection, data: memoryview) -> None:
        try:
            response = _RESPONSES.decode(data)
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
