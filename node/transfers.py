"""A node's transfers, one after another."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from braidcast.node.config import NodeConfig, bits_per_unit
from braidcast.node.log import log
from braidcast.protocol.control.sending import Chunk, Send, Sending
from braidcast.protocol.delivery import messages as transfer
from braidcast.protocol.machine import NodeMachine
from braidcast.protocol.planning.epochs import epoch_count

if TYPE_CHECKING:
    from braidcast.node.courier import Courier, Post
    from braidcast.node.dispatch import Dispatch

# A transfer of which nothing is heard for so many timeouts has lost its source.
TRANSFER_TIMEOUTS = 12


class Connections(Protocol):
    def send_control(self, peer: str, data: bytes) -> None: ...

    def send_data(self, neighbour: str, data: memoryview) -> bool:
        """False if the connection is full. Otherwise `data` must not change afterwards."""


class Transfers:
    def __init__(
        self, config: NodeConfig, machine: NodeMachine, inbox: Path, connections: Connections
    ) -> None:
        self._config, self._machine = config, machine
        self._inbox, self._connections = inbox, connections
        self._courier: Courier | None = None

    def receive(self, neighbour: str, data: memoryview) -> None:
        message, packets = transfer.decode(data)
        courier = self._courier
        if not (courier and courier.number == message.transfer):
            if isinstance(message, transfer.Feedback) or not self._may_begin(message):
                return
            from braidcast.node.courier import Courier

            courier = self._hire(Courier(self._post(), message.transfer, message.shape))
        if not courier.closed:
            courier.receive(neighbour, message, packets)
            if not isinstance(message, transfer.Data):
                courier.charge(neighbour, len(data), sent=False)

    def charge(self, neighbour: str, size: int, *, sent: bool) -> None:
        if self._courier:
            self._courier.charge(neighbour, size, sent=sent)

    def tick(self) -> None:
        silence, courier = TRANSFER_TIMEOUTS * self._config.timing.timeout, self._courier
        if courier and not courier.closed and time.monotonic() > courier.heard_at + silence:
            log.warning("giving up a transfer: nothing was heard of it for %g s", silence)
            courier.close()

    def flush(self) -> None:
        if self._courier:
            self._courier.flush()

    def close(self) -> None:
        if self._courier:
            self._courier.close(wait=True)

    def _may_begin(self, message: transfer.Data | transfer.Window) -> bool:
        """The source numbers transfers upwards, so a straggler cannot displace the current one."""
        later = not self._courier or message.transfer > self._courier.number
        return later and message.epoch == self._machine.planning.epoch

    def _hire(self, courier: "Courier") -> "Courier":
        if self._courier:
            self._courier.close()
        self._courier, self._machine.transfer_bytes = courier, courier.bytes_sent
        return courier

    def _post(self) -> "Post":
        from braidcast.node.courier import Post

        per_unit, to = bits_per_unit(self._config.unit) / 8, self._connections
        return Post(self._machine, self._inbox, per_unit, to.send_control, to.send_data)


class SourceTransfers(Transfers):
    _dispatch: "Dispatch | None" = None
    _transfers = 0

    def tick(self) -> None:
        if self._dispatch and not self._dispatch.closed:
            self._dispatch.tick()

    def take(self, chunk: Chunk) -> None:
        if self._dispatch:
            self._dispatch.take(chunk)

    def serve(self, request: Send) -> Sending:
        dispatch, planning = self._dispatch, self._machine.planning
        if dispatch and dispatch.ticket == request.transfer:
            return dispatch.serve(request)
        if request.started:
            return Sending(number=request.number, state="forgotten")
        if dispatch and not dispatch.may_be_replaced:
            return Sending(number=request.number, state="busy")
        if planning.outcome is None or request.cancel:
            return Sending(number=request.number, state="planning")
        from braidcast.node.dispatch import Dispatch

        # Epochs rise even across a restart of the source, and so these numbers do too.
        self._transfers = max(self._transfers + 1, epoch_count(planning.epoch) << 20)
        timeout = self._config.timing.timeout
        self._dispatch = Dispatch(self._post(), self._transfers, request, planning.outcome, timeout)
        self._hire(self._dispatch)
        return self._dispatch.serve(request)

    def _may_begin(self, message: transfer.Data | transfer.Window) -> bool:
        return False
