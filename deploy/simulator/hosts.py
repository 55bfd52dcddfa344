"""What a node's process gives its scheduler, in the simulator: connections, a timer and a disk."""

import math
from collections import defaultdict
from collections.abc import Callable
from random import Random
from typing import Any, Protocol, TypeVar

from braidcast.deploy.simulator.lines import DataLane, Lines
from braidcast.protocol.machine import NodeMachine
from braidcast.protocol.rate.ports import Carried
from braidcast.protocol.transfer.coded.scheduler import new_scheduler
from braidcast.protocol.transfer.coded.transfer import Setting
from braidcast.protocol.transfer.pieces import Buffer
from braidcast.protocol.transfer.ports import Inbox

T = TypeVar("T")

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


class SimulatedAlarm:
    """The one timer of a state machine that names its next deadline."""

    def __init__(self, simulator: Simulation, ring: Callable[[], None]) -> None:
        self._simulator, self._ring, self._due = simulator, ring, math.inf

    def set(self, deadline: float) -> None:
        if deadline < self._due:
            self._due = deadline
            seconds = max(0.0, deadline - self._simulator.now) + TIMER_SECONDS
            self._simulator.after(seconds, self._go_off, deadline)

    def _go_off(self, deadline: float) -> None:
        if deadline == self._due:
            self._due = math.inf
            self._ring()


class SimulatedDisk:
    """Jobs take no simulated time, unless the disk hangs."""

    def __init__(self, simulator: Simulation, after_job: Callable[[], None]) -> None:
        self.hung_at: float | None = None  # a test may set it
        self._simulator, self._after_job = simulator, after_job

    @property
    def busy_seconds(self) -> float:
        return 0.0 if self.hung_at is None else self._simulator.now - self.hung_at

    def usage(self) -> None:
        """A simulated node has no processor to measure."""

    def submit(self, job: Callable[[], T], then: Callable[[T], None]) -> None:
        if self.hung_at is None:
            self._simulator.after(0.0, self._conclude, then, job())

    def _conclude(self, then: Callable[[T], None], outcome: T) -> None:
        then(outcome)
        self._after_job()


InboxFor = Callable[[str, SimulatedDisk], Inbox]  # given a receiver's name


class SimulatedHost:
    def __init__(self, simulator: Simulation, machine: NodeMachine, inbox_for: InboxFor) -> None:
        from braidcast.coding.generation import Coder  # planning alone does without NumPy

        self._simulator, self._name = simulator, machine.name
        self.disk = SimulatedDisk(simulator, self._wake)
        random = Random(simulator.random.getrandbits(64))
        setting = Setting(
            machine=machine,
            connections=self,
            coder=Coder(random),
            bytes_per_unit=simulator.lines.bytes_per_unit,
            timeout=simulator.timeout,
            measures=simulator.measures,
            random=random,
            open_inbox=lambda: inbox_for(machine.name, self.disk),
        )
        self.scheduler = new_scheduler(setting)
        self._lanes: defaultdict[str, DataLane] = defaultdict(DataLane)
        self._alarm = SimulatedAlarm(simulator, self._wake)

    def send_control(self, peer: str, data: bytes) -> bool:
        self.note_control(peer, len(data))
        self._simulator.transmit(self._name, peer, data)
        return True

    def send_data(self, neighbour: str, *parts: Buffer) -> bool:
        simulator, data = self._simulator, b"".join(parts)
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
        self.scheduler.note_control(peer, size, sent=True)

    def flush(self) -> None:
        self._alarm.set(self.scheduler.flush(self._simulator.now))

    def close(self) -> None:
        self.scheduler.close()

    def _wake(self) -> None:
        self._simulator.wake(self._name)
