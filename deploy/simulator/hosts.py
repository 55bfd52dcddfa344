"""What a node process gives delivery, in the simulator: connections, a timer and a consumer."""

import math
from collections.abc import Callable
from random import Random
from typing import TYPE_CHECKING

from braidcast.coding.generation import Coder
from braidcast.protocol.delivery.pieces import Refusal
from braidcast.protocol.delivery.receiving import Receiving
from braidcast.protocol.delivery.stream import Consumer, Reply
from braidcast.protocol.delivery.transfer import Host
from braidcast.protocol.machine import NodeMachine
from braidcast.protocol.measuring.machine import Measuring

if TYPE_CHECKING:
    from braidcast.deploy.simulator.simulation import Simulator

ConsumerFor = Callable[[str, Reply], Consumer]  # given a receiver's name

TIMER_SECONDS = 0.001  # as fine as an event loop's


class SimulatedHost:
    def __init__(
        self, simulator: "Simulator", machine: NodeMachine, consumer_for: ConsumerFor
    ) -> None:
        self._simulator, self._name, self._consumer_for = simulator, machine.name, consumer_for
        random = Random(simulator.random.getrandbits(64))
        per_unit = simulator.lines.bytes_per_unit
        timeout, measures = simulator.timeout, simulator.measures
        host = Host(machine, self, Coder(random), per_unit, timeout, measures, random)
        self.measuring = Measuring(host)
        self.delivery = self.measuring.delivery
        self._consuming: tuple[Receiving, Consumer] | None = None
        self._due = math.inf

    def send_control(self, peer: str, data: bytes) -> None:
        self.note_control(peer, len(data))
        self._simulator.transmit(self._name, peer, data)

    def send_data(self, neighbour: str, data: bytes, pace: float) -> bool:
        return self._simulator.transmit_data(self._name, neighbour, data, pace)

    def flows_freely(self, neighbour: str) -> bool:
        return False

    def round_trip(self, neighbour: str) -> float:
        return sum(self._simulator.delay)

    def segment_bytes(self, neighbour: str) -> int:
        return self._simulator.lines.segment_bytes

    def note_control(self, peer: str, size: int) -> None:
        self._simulator.lines.load(self._name, peer, size, self._simulator.now)
        self.measuring.note_control(peer, size, sent=True)

    def flush(self) -> None:
        simulator = self._simulator
        deadline = self.measuring.flush(simulator.now)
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
