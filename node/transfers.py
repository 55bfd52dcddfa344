"""Delivery's machine in a node process: its clock, its timer, the arithmetic and the disk."""

import asyncio
import importlib
import os
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Protocol

from braidcast.files.receive.partials import remove_expired
from braidcast.network.units import bits_per_unit
from braidcast.node.alarm import Alarm
from braidcast.node.config import NodeConfig
from braidcast.node.log import log
from braidcast.node.memory import keep_freed_memory
from braidcast.node.worker import Worker
from braidcast.protocol.control.sending import Send, Sending
from braidcast.protocol.machine import NodeMachine
from braidcast.protocol.rate.ports import Connections
from braidcast.protocol.transfer.coded import messages
from braidcast.protocol.transfer.coded.packets import Arithmetic, Packets
from braidcast.protocol.transfer.coded.source import SourceTransfer
from braidcast.protocol.transfer.coded.transfer import Setting, Transfer
from braidcast.protocol.transfer.machine import SourceDeliveryMachine, new_delivery
from braidcast.protocol.transfer.pieces import Buffer

if TYPE_CHECKING:
    from braidcast.node.inbox import Inbox

TIDY_SECONDS = 3600


def load_data_path() -> None:
    """Import what carrying data takes. It is not needed for planning, and would delay that."""
    for module in ("coding.generation", "node.inbox"):
        importlib.import_module(f"braidcast.{module}")
    importlib.import_module("braidcast.coding.field").backend()
    messages.adapters()
    keep_freed_memory()


def check_field() -> None:
    """Refuse a wrong choice of arithmetic at the start, not in the middle of a transfer."""
    if os.environ.get("BRAIDCAST_FIELD"):
        importlib.import_module("braidcast.coding.field").backend()


class Owner(Connections, Protocol):
    def flush_data(self) -> None: ...


class Transfers:
    def __init__(
        self, config: NodeConfig, machine: NodeMachine, inbox: Path | None, node: Owner
    ) -> None:
        per_unit, timeout = bits_per_unit(config.unit) / 8, config.timing.timeout
        host = Setting(machine, node, _LateCoder(), per_unit, timeout, config.measure, Random())
        self._delivery, self._node = new_delivery(host), node
        self._folder = inbox
        self._open: Transfer | None = None
        self._inbox: Inbox | None = None
        self._loop = asyncio.get_running_loop()
        self._alarm = Alarm(node.flush_data)
        self._disk = Worker()
        self._tidy()

    @property
    def disk_seconds(self) -> float:
        """That the disk has been at one job."""
        return self._disk.busy_seconds

    @property
    def disk_steps(self) -> int:
        """Of its work on the transfer at hand."""
        return self._inbox.incoming.count_steps() if self._inbox else 0

    def prepare(self) -> None:
        """Get ready for data in the background, so that the first transfer is as quick as any."""
        self._disk.submit(load_data_path)

    def receive(self, neighbour: str, data: memoryview) -> None:
        self._delivery.receive(neighbour, data, time.monotonic())

    def charge(self, neighbour: str, size: int, *, sent: bool) -> None:
        self._delivery.note_control(neighbour, size, sent=sent)

    def flush(self) -> None:
        deadline, transfer = self._delivery.flush(time.monotonic()), self._delivery.transfer
        if self._open and (self._open is not transfer or self._open.closed):
            self._conclude(self._open)
        if transfer and not transfer.closed:
            self._open = transfer
            if self._folder and transfer.receiving and transfer.receiving.ready:
                if self._inbox is None:
                    from braidcast.node.inbox import Inbox

                    self._inbox = Inbox(
                        self._folder, transfer.receiving, self._disk, self._node.flush_data
                    )
                self._inbox.take()
        self._alarm.set(deadline)

    def close(self) -> None:
        self._alarm.cancel()
        self._disk.close(self._inbox.incoming.close if self._inbox else lambda: None)

    def _tidy(self) -> None:
        if self._folder:
            self._disk.submit(partial(remove_expired, self._folder))
            self._loop.call_later(TIDY_SECONDS, self._tidy)

    def _conclude(self, transfer: Transfer) -> None:
        if self._inbox:
            self._inbox.close()
        self._open = self._inbox = None
        if isinstance(transfer, SourceTransfer):
            for recipient in filter(lambda r: r.error, transfer.recipients):
                log.warning("%s did not get everything: %s", recipient.name, recipient.error)
        log.info("a transfer has ended")


class SourceTransfers(Transfers):
    _delivery: SourceDeliveryMachine

    def give_up(self, reasons: Mapping[str, str]) -> None:
        """The program knows that these receivers are lost, so they need not be waited for."""
        for recipient in self._delivery.transfer.recipients if self._delivery.transfer else ():
            if recipient.name in reasons:
                recipient.fail(reasons[recipient.name])

    def take(self, data: memoryview) -> None:
        self._delivery.take(data, time.monotonic())

    def serve(self, request: Send, respond: Callable[[Sending], object]) -> None:
        self._delivery.serve(request, respond, time.monotonic())


class _LateCoder:
    """It loads NumPy on first use."""

    @cached_property
    def _coder(self) -> Arithmetic:
        from braidcast.coding import generation

        return generation.Coder(Random())

    def empty(self, size: int, packet_bytes: int, *, decoding: bool) -> Packets:
        return self._coder.empty(size, packet_bytes, decoding=decoding)

    def whole(self, pieces: Sequence[Buffer], packet_bytes: int) -> Packets:
        return self._coder.whole(pieces, packet_bytes)
