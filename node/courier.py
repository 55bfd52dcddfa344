"""One node's part in one transfer: it takes in coded packets, and sends new combinations on.

A node imports this, and NumPy with it, only when a transfer begins.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np

from braidcast.coding.field import backend
from braidcast.coding.generation import Generation
from braidcast.node.reception import Reception
from braidcast.protocol.delivery import messages as transfer
from braidcast.protocol.delivery.forwarding import Batch, Forwarder
from braidcast.protocol.delivery.messages import (
    Data,
    Feedback,
    Report,
    Shape,
    TransferMessage,
    Window,
)
from braidcast.protocol.machine import NodeMachine
from braidcast.protocol.schema import ProtocolError

FRAMING_BYTES = 42  # what ZeroMQ and CURVE add to a message
BLOCKED_SECONDS = 0.02  # before trying a full connection again
BATCHES_AT_A_TIME = 4  # for each arc; then the event loop gets its turn


class Post(NamedTuple):
    """What a courier needs from its node."""

    machine: NodeMachine
    inbox: Path
    bytes_per_unit: float  # of the network's capacities, a second
    send_control: Callable[[str, bytes], None]
    send_data: Callable[[str, memoryview], bool]


class Courier:
    def __init__(self, post: Post, number: int, shape: Shape) -> None:
        self.number, self.shape = number, shape
        self.heard_at = time.monotonic()
        self.closed = False
        self.bytes_sent: Counter[str] = Counter()  # by neighbour, from the first packet to the last
        self._post, self._machine = post, post.machine
        self._field, self._random = backend(), Random()
        self._generations: dict[int, Generation] = {}
        self._base = 0
        self._flowing = False
        self._epoch = 0
        self._forwarder: Forwarder | None = None
        self._blocked: dict[str, memoryview] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._due = 0.0
        self._reception: Reception | None = None
        self._rank = 0
        self._touched: set[int] = set()  # generations to look at again, for a shortfall
        self._asked: dict[int, int] = {}  # generation → the level at which one was last reported
        self._report_due = False
        self._reports: dict[int, Report] = {}  # on their way up the tree

    def receive(self, neighbour: str, message: TransferMessage, packets: memoryview) -> None:
        self.heard_at = time.monotonic()
        if isinstance(message, Data):
            self._take_packets(neighbour, message, packets)
        elif isinstance(message, Window) and message.closed:
            self._end(message)
        elif message.epoch != self._machine.planning.epoch or not self._machine.planning.part:
            return
        elif isinstance(message, Feedback):
            if self._planned() and neighbour in self._machine.planning.children:
                self._reports |= {
                    i: _merged(self._reports.get(i), r) for i, r in message.reports.items()
                }
        elif neighbour == self._machine.planning.parent:
            self._follow(message)

    def charge(self, neighbour: str, size: int, *, sent: bool, data: bool = False) -> None:
        """Everything on a link counts against it, also what comes back over it."""
        if self._flowing and self._base < self.shape.generations and not self.closed:
            self.bytes_sent[neighbour] += (size + FRAMING_BYTES) * sent
            if self._forwarder:
                self._forwarder.charge(neighbour, size + FRAMING_BYTES, data=data)

    def flush(self) -> None:
        """Act on all that has been received, and send what the pace allows."""
        if self.closed or not self._machine.planning.part:
            return
        forwarder = self._planned()
        self._report(forwarder)
        if self._reports:
            reports, self._reports = self._reports, {}
            self._pass_up(reports)
        if forwarder and self._flowing:
            now = time.monotonic()
            forwarder.advance(now)
            waits = [self._feed(forwarder, neighbour) for neighbour in forwarder.outputs]
            self._wake_in(min((wait for wait in waits if wait is not None), default=None), now)

    def close(self, *, wait: bool = False) -> None:
        self.closed = True
        self._generations.clear()
        self._blocked.clear()
        if self._timer:
            self._timer.cancel()
        if self._reception:
            self._reception.close(wait=wait)

    def _planned(self) -> Forwarder | None:
        """The schedule under the plan that holds now. Packets already held outlast a plan."""
        machine, part = self._machine, self._machine.planning.part
        if part is None:
            return None
        if machine.planning.epoch != self._epoch:
            self._epoch, self._forwarder, self._flowing = machine.planning.epoch, None, False
            self._asked.clear()
            self._blocked.clear()
            self._reports.clear()
            if part.rate:
                self._forwarder = Forwarder(
                    machine.name, part, self._post.bytes_per_unit, self.shape
                )
        return self._forwarder

    def _start_flowing(self, forwarder: Forwarder) -> None:
        if not self._flowing:
            self._flowing = True
            forwarder.start(time.monotonic())

    def _take_packets(self, neighbour: str, data: Data, packets: memoryview) -> None:
        number, shape, part = data.generation, self.shape, self._machine.planning.part
        self._slide(data.base)
        if number < self._base:
            return
        row_bytes = shape.packets_in(number) + shape.packet_bytes
        if number >= min(shape.generations, self._base + shape.window) or len(packets) % row_bytes:
            raise ProtocolError("malformed message: packets that do not fit the transfer")
        generation = self._generations.get(number)
        if generation is None:
            decoding = bool(self._reception or (part and part.receiver is not None))
            generation = self._generations[number] = Generation(
                self._field, shape.packets_in(number), shape.packet_bytes, decoding=decoding
            )
        self._rank -= generation.rank
        generation.add(np.frombuffer(packets, np.uint8).reshape(-1, row_bytes))
        self._rank += generation.rank
        if (forwarder := self._planned()) and data.epoch == self._epoch:
            self._start_flowing(forwarder)
            forwarder.received(neighbour, data)
            self._touched.add(number)

    def _end(self, window: Window) -> None:
        """The end is said only once, and the tree may be broken just then, so it is flooded."""
        encoded = transfer.encode(window)
        self.close()
        for neighbour in self._machine.terms:
            self._post.send_control(neighbour, encoded)

    def _follow(self, window: Window) -> None:
        encoded = transfer.encode(window)
        for child in self._machine.planning.children:
            self._post.send_control(child, encoded)
        self._slide(window.base)
        if forwarder := self._planned():
            for number, level in enumerate(window.levels, window.base):
                if self._base <= number < self.shape.generations and forwarder.raise_level(
                    number, level
                ):
                    self._touched.add(number)
            if window.levels:
                self._start_flowing(forwarder)
        part = self._machine.planning.part
        if window.offer and part and part.receiver is not None:
            if self._reception is None:
                self._reception = Reception(self._post.inbox, self.shape, window.offer, self._news)
            self._reception.advance(self._generations, window.offer.sha256)
            self._asked.clear()  # ask again, in case a report was lost
            self._touched.update(forwarder.levels if forwarder else ())
            self._report_due = True

    def _slide(self, base: int) -> None:
        if base > self._base:
            self._base = base
            for table in (self._generations, self._asked):
                for number in [number for number in table if number < base]:
                    del table[number]
            if self._forwarder:
                self._forwarder.forget_before(base)

    def _news(self) -> None:
        self._report_due = True
        self.flush()

    def _report(self, forwarder: Forwarder | None) -> None:
        """At a receiver: tell the source of progress, and of rank that is lacking."""
        touched, self._touched = self._touched, set()
        reception, part = self._reception, self._machine.planning.part
        if not (reception and reception.state and forwarder and part and part.receiver is not None):
            return
        reception.advance(self._generations)
        short = []
        for number in sorted(touched & forwarder.levels.keys()):
            generation, level = self._generations.get(number), forwarder.levels[number]
            lacking = self.shape.packets_in(number) - (generation.rank if generation else 0)
            if lacking and self._asked.get(number) != level and forwarder.all_arrived(number):
                self._asked[number] = level
                short.append((number, level, lacking))
        if self._report_due or (short and reception.state != "failed"):
            self._report_due = False
            self._reports[part.receiver] = reception.report(self._rank, short)

    def _pass_up(self, reports: dict[int, Report]) -> None:
        if parent := self._machine.planning.parent:
            feedback = Feedback(self.number, self._epoch, reports)
            self._post.send_control(parent, transfer.encode(feedback))

    def _feed(self, forwarder: Forwarder, neighbour: str) -> float | None:
        """Send along one arc. Returns the seconds until it should be tried again."""
        for _ in range(BATCHES_AT_A_TIME):
            message = self._blocked.pop(neighbour, None)
            if message is None:
                batch = forwarder.next_batch(neighbour)
                if not isinstance(batch, Batch):
                    return batch
                message = self._code(forwarder, neighbour, batch)
            if not self._post.send_data(neighbour, message):
                self._blocked[neighbour] = message
                return BLOCKED_SECONDS
            self.charge(neighbour, len(message), sent=True, data=True)
        return 0.0

    def _code(self, forwarder: Forwarder, neighbour: str, batch: Batch) -> memoryview:
        number, acyclic = batch.generation, forwarder.outputs[neighbour].acyclic
        level = forwarder.levels[number]
        header = transfer.encode(
            Data(
                self.number, self._epoch, self.shape, self._base, number, level, batch.sent, acyclic
            )
        )
        generation = self._generations.get(number)
        if not (generation and generation.held):  # the count alone, which others may be waiting for
            return memoryview(header)
        message = np.empty(len(header) + batch.packets * generation.row_bytes, np.uint8)
        message.data[: len(header)] = header
        generation.recode(self._random, message[len(header) :].reshape(batch.packets, -1))
        return message.data

    def _wake_in(self, seconds: float | None, now: float) -> None:
        if seconds is None or (self._timer and self._due <= now + seconds):
            return
        if self._timer:
            self._timer.cancel()
        self._due = now + seconds
        # The loop's timers count whole milliseconds, and one that fires early finds nothing to do.
        self._timer = asyncio.get_running_loop().call_later(seconds and seconds + 0.001, self._wake)

    def _wake(self) -> None:
        self._timer = None
        self.flush()


def _merged(earlier: Report | None, later: Report) -> Report:
    return later._replace(short=earlier.short + later.short) if earlier else later
