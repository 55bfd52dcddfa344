"""The nodes' own state machines, run in one process under seeded random delays.

A connection keeps its frames in order, as TCP does, but connections are independent of each other.
A node takes a moment to wake, and then deals with all that has arrived, as a real one does.
Data also waits its turn on the lines that it crosses; other messages use them without waiting.
"""

import asyncio
import heapq
import itertools
import time
from collections.abc import Callable
from random import Random
from typing import Any

from braidcast.client.gather import Gathered
from braidcast.client.trace import traced
from braidcast.deploy.configs import own_limits, own_links
from braidcast.deploy.simulator.hosts import ConsumerFor, SimulatedHost
from braidcast.deploy.simulator.lines import Lines
from braidcast.network.errors import RunError
from braidcast.network.model import Multicast
from braidcast.network.plan import Plan, Progress
from braidcast.protocol import events, wire
from braidcast.protocol.control.questions import Ask
from braidcast.protocol.coordinator import CoordinatorMachine
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.frames import Frame
from braidcast.protocol.machine import NodeMachine
from braidcast.protocol.planning.events import PlanInForce
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.planning.trace import Span
from braidcast.protocol.schema import COORDINATOR, Patience
from braidcast.protocol.source import SourceMachine
from braidcast.protocol.terms import Limits, LinkTerms

Message = Frame | bytes  # those of delivery travel as bytes

# In simulated seconds.
TICK = 0.5
DELAY = (0.0001, 0.001)
WAKING = 0.0003


class Simulator:
    def __init__(
        self,
        multicast: Multicast,
        settings: Settings,
        *,
        seed: int = 0,
        coordinator: bool = True,
        delay: tuple[float, float] = DELAY,
    ) -> None:
        network = multicast.network
        self.multicast = multicast
        self.settings = settings.for_capacities(network.shared)
        self.random = Random(seed)
        self.now = 0.0
        self.source_name = network.names[multicast.source]
        self.nodes: dict[str, NodeMachine] = {}
        self.coordinator: CoordinatorMachine | None = None
        self.patience = Patience()
        self.timeout = self.patience.timeout * TICK
        self.delay = delay
        self.lines = Lines(network)
        self.measures = False  # if set before anything is carried, nodes follow the true lines
        self.hosts: dict[str, SimulatedHost] = {}  # once something is to be carried
        self.timeline: list[list[float]] = []  # when each plan came into force, and its rate
        self.messages = self.bytes = 0
        self._with_coordinator = coordinator
        self._consumer_for: ConsumerFor | None = None
        self._queue: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._serial = itertools.count()
        self._last_arrival: dict[tuple[str, str, bool], float] = {}
        self._waking: set[str] = set()
        for node in sorted(network.reachable(multicast.source, by_any_link=True)):
            self.start(network.names[node], own_links(network, node), own_limits(network, node))
        if coordinator:
            self.start(COORDINATOR, {}, Limits())

    @property
    def source(self) -> SourceMachine:
        source = self.nodes[self.source_name]
        assert isinstance(source, SourceMachine)
        return source

    def start(self, name: str, links: dict[str, LinkTerms], limits: Limits) -> None:
        random = Random(self.random.getrandbits(64))
        machine: NodeMachine | CoordinatorMachine
        if name == COORDINATOR:
            machine = self.coordinator = CoordinatorMachine(self.patience, random)
        elif name == self.source_name:
            machine = self.nodes[name] = SourceMachine(
                name,
                links,
                limits,
                self.patience,
                random,
                receivers=[self.multicast.network.names[t] for t in self.multicast.receivers],
                settings=self.settings,
                coordinator=self._with_coordinator,
            )
        else:
            machine = self.nodes[name] = NodeMachine(name, links, limits, self.patience, random)
        self._equip(name)
        self.after(self.random.uniform(0, TICK), self._tick, name, machine)
        self.wake(name)

    def equip(self, consumer_for: ConsumerFor) -> None:
        """Let the nodes carry data, from now on."""
        if self._consumer_for is None:
            self._consumer_for = consumer_for
            for name in self.nodes:
                self._equip(name)

    def after(self, seconds: float, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._queue, (self.now + seconds, next(self._serial), action, arguments))

    def run_until(self, done: Callable[[], object], steps: int = 10**9) -> bool:
        """Returns whether `done` came true within so many events."""
        for _ in range(steps):
            if done():
                return True
            self.now, _, action, arguments = heapq.heappop(self._queue)
            action(*arguments)
        return False

    def gather(self, *, trace: bool = False) -> Gathered:
        """Every node's report, read directly instead of asked for."""
        ask = Ask(number=0, flows=True, trace=Span(first=0, count=2**62) if trace else None)
        return Gathered(self.source_name, [node.report(ask) for node in self.nodes.values()])

    def wake(self, name: str) -> None:
        if name not in self._waking:
            self._waking.add(name)
            self.after(WAKING * self.random.random(), self._flush, name)

    def transmit(self, sender: str, addressee: str, message: Message) -> None:
        """Put a message on its way. Tests and the fault injector override this."""
        self._travel(sender, addressee, message, self.now, data=False)

    def transmit_data(self, sender: str, addressee: str, data: bytes, left_at: float) -> None:
        self._travel(sender, addressee, data, left_at, data=True)

    def deliver(self, sender: str, addressee: str, message: Message) -> None:
        if isinstance(message, bytes):
            self.nodes[addressee].channels[sender].hear()
            try:
                self.hosts[addressee].delivery.receive(sender, memoryview(message), self.now)
            except ProtocolError as error:
                self.observe(addressee, events.Violation(sender, str(error)))
        elif addressee in self.nodes:
            self.nodes[addressee].receive(sender, message)
        elif addressee == COORDINATOR and self.coordinator:
            self.coordinator.receive(message)
        self.wake(addressee)

    def is_running(self, name: str) -> bool:
        return True

    def observe(self, name: str, event: events.Event) -> None:
        if isinstance(event, events.Violation):
            raise RunError(f"node {name} saw the protocol broken: {event.reason}")

    def _equip(self, name: str) -> None:
        if self._consumer_for and name in self.nodes:
            self.hosts[name] = SimulatedHost(self, self.nodes[name], self._consumer_for)

    def _travel(
        self, sender: str, addressee: str, message: Message, left_at: float, *, data: bool
    ) -> None:
        connection = sender, addressee, data
        arrival = left_at + self.random.uniform(*self.delay)
        arrival = max(arrival, self._last_arrival.get(connection, 0.0))
        self._last_arrival[connection] = arrival
        entry = (arrival, next(self._serial), self.deliver, (sender, addressee, message))
        heapq.heappush(self._queue, entry)

    def _tick(self, name: str, machine: NodeMachine | CoordinatorMachine) -> None:
        if machine is self.nodes.get(name, self.coordinator):
            self.after(TICK, self._tick, name, machine)
            if self.is_running(name):
                machine.tick()
                self.wake(name)

    def _flush(self, name: str) -> None:
        self._waking.remove(name)
        if not self.is_running(name):
            return
        if node := self.nodes.get(name):
            host = self.hosts.get(name)
            for peer, frame in node.flush():
                size = len(wire.encode(frame))
                self.messages += 1
                self.bytes += size
                if host and peer != COORDINATOR:
                    host.note_control(peer, size)
                self.transmit(name, peer, frame)
            while node.events:
                if isinstance(event := node.events.pop(0), PlanInForce):
                    self.timeline.append([self.now, event.rate])
                self.observe(name, event)
            if host:
                host.flush()
        elif name == COORDINATOR and self.coordinator and (reply := self.coordinator.flush()):
            self.transmit(name, self.source_name, reply)


def new_simulator(
    multicast: Multicast, settings: Settings, *, seed: int, coordinator: bool, delay: float | None
) -> Simulator:
    """`delay` is that of every link, one way. Without it, each message takes a random moment."""
    delays = DELAY if delay is None else (delay, delay)
    return Simulator(multicast, settings, seed=seed, coordinator=coordinator, delay=delays)


async def simulate(
    simulator: Simulator,
    *,
    flows: bool = True,
    trace: bool = False,
    progress: Progress | None = None,
) -> Plan:
    """Run until there is a proved plan."""
    started, planning, rounds = time.perf_counter(), simulator.source.planning, 0
    while not planning.outcome:
        simulator.run_until(lambda: planning.outcome, steps=2000)
        for lower, upper in planning.history[rounds:]:
            rounds += 1
            if progress:
                progress(rounds, lower, upper)
        await asyncio.sleep(0)  # lets Ctrl-C and other tasks in
    gathered = simulator.gather(trace=trace)
    plan = gathered.plan(
        simulator.multicast.network,
        flows=flows,
        messages=simulator.messages,
        bytes=simulator.bytes,
        seconds=time.perf_counter() - started,
        timeline=simulator.timeline.copy(),
        method="simulator",
    )
    return traced(plan, gathered.rounds()) if trace else plan
