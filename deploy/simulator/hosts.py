"""What a node process gives delivery, in the simulator: connections, a timer and a consumer."""

import math
from collections import defaultdict
from collections.abc import Callable
from random import Random
from typing import Any, Protocol

from braidcast.deploy.simulator.lines import DataLane, Lines
from braidcast.protocol.machine import NodeMachine
from braidcast.protocol.rate.ports import Carried
from braidcast.protocol.transfer.coded.receiving import Receiving
from braidcast.protocol.transfer.coded.stream import Consumer, Reply
from braidcast.protocol.transfer.coded.transfer import Setting
from braidcast.protocol.transfer.machine import new_delivery
from braidcast.protocol.transfer.pieces import Refusal

ConsumerFor = Callable[[str, Reply], Consumer]  # given a receiver's name

TIMER_SECONDS = 0.001  # as fine as an event loop's


class Simulation(Protocol):
    now: float
    lines: Lines
    random: Random
    timeout: float
    measures: bool

    def after(self, seconds: float, action: Callable[..., None], *arguments: Any) -> None: ...

    def rtt(self, u: str, v: str) -> float: ...

    def wake(self, name: str) -> None: ...

    def transmit(self, sender: str, addressee: str, message: bytes) -> None: ...

    def transmit_data(self, sender: str, addressee: str, data: bytes, left_at: float) -> None: ...


class SimulatedHost:
    def __init__(
        self, simulator: Simulation, machine: NodeMachine, consumer_for: ConsumerFor
    ) -> None:
        from braidcast.coding.generation import Coder  # planning alone does without NumPy

        self._simulator, self._name, self._consumer_for = simulator, machine.name, consumer_for
        random = Random(simulator.random.getrandbits(64))
        terms = simulator.lines.bytes_per_unit, simulator.timeout, simulator.measures
        self.delivery = new_delivery(Setting(machine, self, Coder(random), *terms, random))
        self._lanes: defaultdict[str, DataLane] = defaultdict(DataLane)
        self._consuming: tuple[Receiving, Consumer] | None = None
        self._due = math.inf

    def send_control(self, peer: str, data: bytes) -> None:
        self.note_control(peer, len(data))
        self._simulator.transmit(self._name, peer, data)

    def send_data(self, neighbour: str, data: bytes) -> bool:
        simulator = self._simulator
        through_at = simulator.lines.load(self._name, neighbour, len(data), simulator.now)
        lane, rtt = self._lanes[neighbour], self.rtt(neighbour)
        left_at = lane.send(len(data), through_at, rtt, simulator.now)
        simulator.transmit_data(self._name, neighbour, data, left_at)
        return True

    def pace(self, neighbour: str, rate: float) -> None:
        self._lanes[neighbour].pace = rate

    def carried(self, neighbour: str) -> Carried:
        return self._lanes[neighbour].carried(self._simulator.now)

    def rtt(self, neighbour: str) -> float:
        return self._simulator.rtt(self._name, neighbour)

    def mss(self, neighbour: str) -> int:
        return self._simulator.lines.mss

    def note_control(self, peer: str, size: int) -> None:
        self._simulator.lines.load(self._name, peer, size, self._simulator.now)
        self.delivery.note_control(peer, size, sent=True)

    def flush(self) -> None:
        simulator = self._simulator
        deadline = self.delivery.flush(simulator.now)
        if self._consume():
            deadline = simulator.now
        if deadline < self._due or self._due <= simulator.now:
            self._due = deadline
            if deadline < math.inf:
                simulator.after(
                    max(0.0, deadline - simulator.now) + TIMER_SECONDS, self._ring, deadline
                )

    def close(self) -> None:
        if self._consuming:
            self._consuming[1].close()
            self._consuming = None

    def _ring(self, deadline: float) -> None:
        if deadline == self._due:
            self._simulator.wake(self._name)

    def _consume(self) -> bool:
        """Returns whether there is something to report."""
        transfer = self.delivery.transfer
        receiving = transfer.receiving if transfer and not transfer.closed else None
        if self._consuming and self._consuming[0] is not receiving:
            self.close()
        if not (receiving and receiving.ready):
            return False
        try:
            if not self._consuming:
                self._consuming = receiving, self._consumer_for(self._name, receiving.reply)
            while receiving.ready:
                if packets := receiving.ready.popleft():
                    for piece in packets.decode():
                        self._consuming[1].write(piece)
                    receiving.consumed()
                else:
                    self._consuming[1].finish()
                    receiving.finished()
        except Refusal as refusal:
            receiving.fail(str(refusal))
            self.close()
        return True
