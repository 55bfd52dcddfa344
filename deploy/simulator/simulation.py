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
from braidcast.deploy.configs import own_limits, own_links
from braidcast.deploy.simulator.hosts import InboxFor, SimulatedDisk, SimulatedHost
from braidcast.deploy.simulator.lines import Lines
from braidcast.network.errors import RunError
from braidcast.network.model import Multicast
from braidcast.protocol import events, wire
from braidcast.protocol.control.lines import Line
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
from braidcast.protocol.transfer.ports import Inbox

Message = Frame | bytes  # those of delivery travel as bytes

# In simulated seconds.
TICK = 0.5
DELAY = (0.0001, 0.001)
WAKING = 0.0003

STEPS_AT_A_TIME = 2000  # between which Ctrl-C and other tasks are let in
PACE_SECONDS = 0.02  # at a time, where it keeps pace with the clock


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
        self.delay = delay  # the least and the most, where a link has none of its own
        self.crashed: dict[str, tuple[dict[str, LinkTerms], Limits]] = {}  # with what each saved
        self.severed: set[frozenset[str]] = set()  # links that nothing passes
        self.lines = Lines(network)
        self.measures = False  # if set before anything is carried, nodes follow the true lines
        self.hosts: dict[str, SimulatedHost] = {}  # once something is to be carried
        self.timeline: list[list[float]] = []  # when each plan came into force, and its rate
        self.messages = self.bytes = 0
        self._with_coordinator = coordinator
        self._inbox_for: InboxFor | None = None
        self._queue: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._serial = itertools.count()
        self._last_arrival: dict[tuple[str, str, bool], float] = {}
        self._waking: set[str] = set()
        self._delays: dict[tuple[str, str], float] = {}
        self._awaited: list[Callable[[], object]] = []
        self._clock_at_zero: float | None = None  # if it keeps pace with the clock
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

    def crash(self, name: str) -> None:
        """As when its host loses power: the neighbours notice only the silence."""
        if host := self.hosts.pop(name, None):
            host.close()
        if node := self.nodes.pop(name, None):
            self.crashed[name] = node.terms, node.limits
        elif name == COORDINATOR and self.coordinator:
            self.coordinator, self.crashed[name] = None, ({}, Limits())

    def kill(self, name: str) -> None:
        """As when its process ends: a neighbour sees the connection close, and a new call fail."""
        node = self.nodes.get(name)
        self.crash(name)
        for neighbour in node.terms if node else ():
            self.after(1.5 * self.rtt(name, neighbour), self._find_gone, neighbour, name)

    def restart(self, name: str) -> None:
        self.crash(name)
        self.start(name, *self.crashed.pop(name))

    def set_line(self, line: Line) -> None:
        u, v, terms = line.u, line.v, line.terms
        self.lines.set_link(u, v, terms.outgoing, terms.incoming, terms.shared)
        self._delays[u, v] = self._delays[v, u] = line.delay
        self.severed = self.severed | {line.ends} if line.is_cut else self.severed - {line.ends}

    def rtt(self, u: str, v: str) -> float:
        return 2 * self._delays.get((u, v), 0.0) or sum(self.delay)

    def within_reach(self) -> list[str]:
        """The nodes that an operator's question would reach now, the source first."""
        found = [self.source_name]
        seen = set(found)
        for name in found:
            for neighbour in self.nodes[name].terms:
                is_open = self.is_running(neighbour) and {name, neighbour} not in self.severed
                if is_open and neighbour not in seen and self.nodes[name].channels[neighbour].up:
                    seen.add(neighbour)
                    found.append(neighbour)
        return found

    def equip(self, inbox_for: InboxFor) -> None:
        """Let the nodes carry data, from now on."""
        self._inbox_for = inbox_for
        for name in self.nodes:
            if name not in self.hosts:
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

    def alarm(self, seconds: float) -> Callable[[], bool]:
        """A condition that comes true after so many seconds."""
        rung: list[bool] = []
        self.after(seconds, rung.append, True)
        return lambda: bool(rung)

    async def wait(self, done: Callable[[], object]) -> None:
        """Run until `done`. Of several tasks that wait, each wakes at its own simulated moment."""
        awaited = self._awaited
        awaited.append(done)
        try:
            while not done():
                await asyncio.sleep(0)
                if self._clock_at_zero is not None:
                    await self._run_with_the_clock(self._clock_at_zero)
                elif len(awaited) == 1:
                    self.run_until(done, STEPS_AT_A_TIME)
                else:
                    self.run_until(lambda: any(each() for each in awaited), STEPS_AT_A_TIME)
        finally:
            awaited.remove(done)

    def keep_pace(self) -> None:
        """From now on, `wait` runs no faster than real time, so that a person can follow it."""
        self._clock_at_zero = time.monotonic() - self.now

    async def _run_with_the_clock(self, zero: float) -> None:
        """Time that was lost is not made up for."""
        self._clock_at_zero = zero = max(zero, time.monotonic() - self.now - PACE_SECONDS)
        await asyncio.sleep(zero + self.now + PACE_SECONDS - time.monotonic())
        until, awaited = time.monotonic() - zero, self._awaited
        self.run_until(lambda: self.now >= until or any(x() for x in awaited), STEPS_AT_A_TIME)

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
        if addressee in self.crashed or (self.severed and {sender, addressee} in self.severed):
            return
        if isinstance(message, bytes):
            self.nodes[addressee].channels[sender].hear()
            try:
                self.hosts[addressee].scheduler.receive(sender, memoryview(message), self.now)
            except ProtocolError as error:
                self.observe(addressee, events.Violation(sender, str(error)))
        elif addressee in self.nodes:
            self.nodes[addressee].receive(sender, message)
        elif addressee == COORDINATOR and self.coordinator:
            self.coordinator.receive(message)
        self.wake(addressee)

    def is_running(self, name: str) -> bool:
        return name not in self.crashed

    def observe(self, name: str, event: events.Event) -> None:
        if isinstance(event, events.Violation):
            raise RunError(f"node {name} saw the protocol broken: {event.reason}")

    def _find_gone(self, name: str, neighbour: str) -> None:
        is_noticed = neighbour in self.crashed and {name, neighbour} not in self.severed
        if is_noticed and self.is_running(name):
            self.nodes[name].give_up(neighbour, "it closed its connection and its port")
            self.wake(name)

    def _open_inbox(self, name: str, disk: SimulatedDisk) -> Inbox:
        assert self._inbox_for
        return self._inbox_for(name, disk)

    def _equip(self, name: str) -> None:
        if self._inbox_for and name in self.nodes:
            self.hosts[name] = SimulatedHost(self, self.nodes[name], self._open_inbox)

    def _travel(
        self, sender: str, addressee: str, message: Message, left_at: float, *, data: bool
    ) -> None:
        connection = sender, addressee, data
        delay = self._delays.get((sender, addressee)) or self.random.uniform(*self.delay)
        arrival = max(left_at + delay, self._last_arrival.get(connection, 0.0))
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
