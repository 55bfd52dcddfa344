"""The nodes' own state machines, run in one process under seeded random delays.

A connection keeps its frames in order, as TCP does, but connections are independent of each other.
A node takes a moment to wake, and then deals with all that has arrived, as a real one does.
"""

import asyncio
import heapq
import itertools
import time
from collections.abc import Callable
from random import Random
from typing import Any

from braidcast.client.gather import Gathered
from braidcast.deploy.configs import own_limits, own_links
from braidcast.network.errors import RunError
from braidcast.network.model import Multicast
from braidcast.network.plan import Plan, Progress
from braidcast.protocol import events, wire
from braidcast.protocol.control.questions import Ask
from braidcast.protocol.coordinator import CoordinatorMachine
from braidcast.protocol.frames import Frame
from braidcast.protocol.machine import NodeMachine, Patience
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import COORDINATOR
from braidcast.protocol.source import SourceMachine
from braidcast.protocol.terms import Limits, LinkTerms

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
        self.messages = self.bytes = 0
        self._with_coordinator = coordinator
        self._delay = delay
        self._queue: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._serial = itertools.count()
        self._last_arrival: dict[tuple[str, str], float] = {}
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
        self.after(self.random.uniform(0, TICK), self._tick, name, machine)
        self.wake(name)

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

    def gather(self) -> Gathered:
        """Every node's report, read directly instead of asked for."""
        return Gathered(
            self.source_name, [n.report(Ask(number=0, flows=True)) for n in self.nodes.values()]
        )

    def wake(self, name: str) -> None:
        if name not in self._waking:
            self._waking.add(name)
            self.after(WAKING * self.random.random(), self._flush, name)

    def transmit(self, sender: str, addressee: str, frame: Frame) -> None:
        """Put a frame on its way. Tests and the fault injector override this."""
        arrival = self.now + self.random.uniform(*self._delay)
        arrival = max(arrival, self._last_arrival.get((sender, addressee), 0.0))
        self._last_arrival[sender, addressee] = arrival
        entry = (arrival, next(self._serial), self.deliver, (sender, addressee, frame))
        heapq.heappush(self._queue, entry)

    def deliver(self, sender: str, addressee: str, frame: Frame) -> None:
        if addressee in self.nodes:
            self.nodes[addressee].receive(sender, frame)
        elif addressee == COORDINATOR and self.coordinator:
            self.coordinator.receive(frame)
        self.wake(addressee)

    def is_running(self, name: str) -> bool:
        return True

    def observe(self, name: str, event: events.Event) -> None:
        if isinstance(event, events.Violation):
            raise RunError(f"node {name} saw the protocol broken: {event.reason}")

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
            for peer, frame in node.flush():
                self.messages += 1
                self.bytes += len(wire.encode(frame))
                self.transmit(name, peer, frame)
            while node.events:
                self.observe(name, node.events.pop(0))
        elif name == COORDINATOR and self.coordinator and (reply := self.coordinator.flush()):
            self.transmit(name, self.source_name, reply)


async def simulate(
    multicast: Multicast,
    settings: Settings,
    *,
    seed: int = 0,
    coordinator: bool = True,
    flows: bool = True,
    progress: Progress | None = None,
) -> Plan:
    started = time.perf_counter()
    simulator = Simulator(multicast, settings, seed=seed, coordinator=coordinator)
    source, rounds = simulator.source, 0

    while not source.planning.outcome:
        simulator.run_until(lambda: source.planning.outcome, steps=2000)
        for lower, upper in (
            source.planning.algorithm.history[rounds:] if source.planning.algorithm else ()
        ):
            rounds += 1
            if progress:
                progress(rounds, lower, upper)
        await asyncio.sleep(0)  # lets Ctrl-C and other tasks in
    return simulator.gather().plan(
        multicast.network,
        flows=flows,
        messages=simulator.messages,
        bytes=simulator.bytes,
        seconds=time.perf_counter() - started,
        method="simulator",
    )
