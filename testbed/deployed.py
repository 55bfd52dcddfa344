"""A network of real processes, wherever they run, as its operator reaches it."""

import asyncio
import secrets
import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from braidcast.client.observer import Observer
from braidcast.client.operator import Operator
from braidcast.client.status import POLL_SECONDS, Status
from braidcast.protocol.control.lines import Adjust, Adjusted, Line
from braidcast.protocol.terms import Limits
from braidcast.testbed.engine import LINE_ACTIONS, OPERATOR_ACTIONS, Engine

if TYPE_CHECKING:
    from braidcast.client.receipts import Delivery
    from braidcast.files.send.sender import Sender


class Deployed(Engine):
    operator: Operator

    def __init__(self, operator: Operator, emulator: Operator | None) -> None:
        self.source, self.unit = operator.config.source.name, operator.config.unit
        self.actions = OPERATOR_ACTIONS | LINE_ACTIONS if emulator else OPERATOR_ACTIONS
        self.operator, self._emulator = operator, emulator
        self.start_clock()

    def start_clock(self) -> None:
        self._started_at = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started_at

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def pause(self) -> None:
        await asyncio.sleep(POLL_SECONDS)

    def stats(self, status: Status) -> dict[str, Any]:
        return status.stats()

    async def adjust(
        self, lines: Sequence[Line] = (), limits: Mapping[str, Limits] = {}
    ) -> list[Line]:
        if not self._emulator:
            return []
        request = Adjust(number=secrets.randbits(62), lines=list(lines), limits=dict(limits))
        answer = await self._emulator.request(request.number, request)
        assert isinstance(answer, Adjusted)
        return answer.lines

    async def send(self, sender: "Sender", observer: Observer, **options: Any) -> "Delivery":
        from braidcast.client.sending import send_files  # `status` does without files

        return await send_files(self.operator, sender, observer, **options)
