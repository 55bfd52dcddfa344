"""The handle on a running network. docs/experiments.md describes its methods."""

import math
import os
import shlex
from collections.abc import Callable, Collection, Hashable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from braidcast.client.gather import Gathered
from braidcast.client.observer import Observer
from braidcast.client.status import Status, change_limits, change_link
from braidcast.client.trace import with_trace
from braidcast.network.errors import InputError
from braidcast.network.model import Kind, Network
from braidcast.network.plan import Plan, Progress
from braidcast.network.spelling import quote
from braidcast.network.terminals import find_node
from braidcast.protocol.control.lines import Line
from braidcast.protocol.control.requests import Brief
from braidcast.protocol.schema import COORDINATOR
from braidcast.protocol.transfer.session import Standing
from braidcast.testbed import changes
from braidcast.testbed.changes import UNCHANGED, Rate
from braidcast.testbed.current import Ends, current_network
from braidcast.testbed.engine import LINE_ACTIONS, Engine
from braidcast.testbed.timeline import Recorder, Row, Transfer

if TYPE_CHECKING:
    from braidcast._choices import Words
    from braidcast.client.receipts import Delivery
    from braidcast.files.send.sender import Sender

RETURN_SECONDS = 30.0  # that `plan` waits for a link to come back, after `heal` or `restart`


class RunningNetwork:
    """A network of local processes, a simulated one or a deployed one, behind the same methods."""

    def __init__(self, engine: Engine, initial: Network | None = None) -> None:
        self.source, self.unit = engine.source, engine.unit
        self.actions = engine.actions  # the names of the methods that can change this network
        self.initial = initial  # the network that was started, if that was done here
        self.engine, self.recorder = engine, Recorder(engine.unit)
        self.nodes: Mapping[Hashable, str] = {}  # the names of a graph's own nodes
        self.flows, self.trace = True, False  # whether plans have them, unless `plan` is told
        self.progress: Progress | None = None  # told of each round while a plan is awaited
        self.on_event: Callable[[float, str], object] = lambda seconds, event: None
        self.watch_url: str | None = None  # of its live page, if it has one
        self._gathered: Gathered | None = None
        self._own_transfer: Transfer | None = None
        self._lines: list[Line] = []
        self._awaited: dict[Ends, float] = {}  # links that should come back, and by when
        engine.on_death(self.note)

    @property
    def seconds(self) -> float:
        return self.engine.seconds

    @property
    def timeline(self) -> list[Row]:
        return self.recorder.rows

    @property
    def transfer(self) -> Transfer | None:
        """The one that is under way: this handle's own, or any that the source last told of."""
        return self._own_transfer or self.recorder.told_transfer

    @property
    def dead(self) -> Collection[str]:
        """The nodes that were started here and do not run now."""
        return {name for name in self.engine.dead if name != COORDINATOR}

    @property
    def network(self) -> Network:
        """As of the last plan, status or change."""
        assert self._gathered, "ask for a status first"
        return current_network(self._gathered, self.unit, self.initial, self.dead, self._lines)

    def save_network(self, path: str | os.PathLike[str]) -> None:
        from braidcast.network.writer import write_network

        write_network(self.network, path)

    def inbox(self, node: Hashable) -> Path:
        return self.engine.inbox(self._name(node))

    async def sleep(self, seconds: float) -> None:
        if not 0 <= seconds < math.inf:
            raise InputError(f"sleep: {quote(seconds)} is not a number of seconds")
        await self.engine.sleep(seconds)

    async def peek(self, known_rounds: int = 0) -> Brief:
        """Ask the source alone, which is cheap."""
        brief = await self.engine.guard(self.engine.operator.peek(known_rounds))
        self.recorder.hear(self.seconds, brief)
        return brief

    async def lines(self) -> list[Line]:
        self._lines = await self.engine.guard(self.engine.adjust())
        return self._lines

    async def status(self, *, flows: bool = False) -> Status:
        """Ask every node how it stands, without waiting for a plan."""
        self._gathered = await self.engine.guard(self.engine.operator.inspect(flows=flows))
        return Status(self._gathered, await self.peek())

    async def settled(self, *, flows: bool = False, wait_seconds: float = math.inf) -> Status:
        """The status once its plan allows for every known change, or as it is after the wait."""
        deadline, epoch, rounds = self.seconds + wait_seconds, 0, 0
        while True:
            brief = await self.peek(rounds)
            if brief.epoch != epoch:
                epoch, rounds = brief.epoch, 0
                continue
            for lower, upper in brief.rounds:
                rounds += 1
                if self.progress:
                    self.progress(rounds, lower, upper)
            is_late = self.seconds >= deadline
            if brief.planned or is_late:
                status = await self.status(flows=flows)
                if is_late or (status.settled and self._allows_for_actions(status.gathered)):
                    return status
            await self.engine.pause()

    async def plan(self, *, flows: bool | None = None, trace: bool | None = None) -> Plan:
        """Wait for a proved plan that allows for every change made through this handle."""
        flows, trace = (
            self.flows if flows is None else flows,
            self.trace if trace is None else trace,
        )
        return await self.read_plan(await self.settled(flows=flows), flows=flows, trace=trace)

    def plan_of(self, status: Status, *, flows: bool = False) -> Plan:
        """The plan of a status that has settled, with the nodes under their names."""
        network = current_network(status.gathered, self.unit, self.initial, (), ())
        return status.gathered.plan(network, flows=flows, **self.engine.stats(status))

    async def read_plan(self, status: Status, *, flows: bool, trace: bool) -> Plan:
        """As `plan_of`, with its rounds if wanted, and with a graph's own nodes."""
        plan = self.plan_of(status, flows=flows)
        if trace:
            plan = await self.engine.guard(with_trace(self.engine.operator, plan))
        own: dict[Hashable, Hashable] = {name: node for node, name in self.nodes.items()}
        return plan.relabel(own.__getitem__) if own else plan

    async def link(
        self, u: Hashable, v: Hashable, capacity: Rate, *, kind: Kind | None = None
    ) -> None:
        """Tell a link's ends of a new capacity. An emulated line gets it too."""
        change = changes.link_change(self._name(u), self._name(v), capacity, kind, self.unit)
        self._gathered = await self.engine.guard(change_link(self.engine.operator, change))
        if LINE_ACTIONS.issubset(self.actions):
            end = next(report for report in self._gathered.reports.values() if report.changed)
            other = change.head if end.name == change.tail else change.tail
            terms = next(link.terms for link in end.links if link.neighbour == other)
            await self._set_line(end.name, other, terms=terms, is_shaped=False)
        self._note_action("link", change.tail, change.head, capacity, kind)

    async def limit(
        self, node: Hashable, *, upload: Rate | None = UNCHANGED, download: Rate | None = UNCHANGED
    ) -> None:
        """Tell a node of new limits. None lifts one."""
        sides = {"upload": upload, "download": download}
        given = {side: rate for side, rate in sides.items() if rate != UNCHANGED}
        change = changes.limit_change(self._name(node), given, self.unit)
        self._gathered = await self.engine.guard(change_limits(self.engine.operator, change))
        limits = {change.node: self._gathered.reports[change.node].limits}
        await self.engine.guard(self.engine.adjust(limits=limits))
        words = [
            x for side, rate in given.items() for x in (side, "none" if rate is None else rate)
        ]
        self._note_action("limit", change.node, *words)

    async def shape(
        self,
        u: Hashable,
        v: Hashable,
        capacity: Rate | None = None,
        *,
        delay: float | str | None = None,
        kind: Kind | None = None,
    ) -> None:
        """Change what a line really carries, without telling its ends."""
        self._require("shape")
        line = changes.find_line(await self.lines(), self._name(u), self._name(v))
        shaped = changes.shaped(line, capacity, delay, kind, self.unit)
        self._lines = await self.engine.guard(self.engine.adjust([shaped]))
        words = () if delay is None else ("delay", delay)
        self._note_action("shape", line.u, line.v, capacity, kind, *words)

    async def cut(self, u: Hashable, v: Hashable) -> None:
        """Let nothing pass a line. Its ends notice only the silence."""
        self._require("cut")
        line = await self._set_line(self._name(u), self._name(v), is_cut=True)
        self._note_action("cut", line.u, line.v)

    async def heal(self, u: Hashable, v: Hashable) -> None:
        self._require("heal")
        line = await self._set_line(self._name(u), self._name(v), is_cut=False)
        self._awaited[line.ends] = self.seconds + RETURN_SECONDS
        self._note_action("heal", line.u, line.v)

    async def kill(self, node: Hashable) -> None:
        """End a node, or "coordinator", as SIGKILL does."""
        self._require("kill")
        await self.engine.kill(name := self._process(node))
        self._note_action("kill", name or "coordinator")

    async def restart(self, node: Hashable) -> None:
        """Start a node again, with the changes that it was told of. One that runs is killed."""
        self._require("restart")
        await self.engine.restart(name := self._process(node))
        assert self.initial
        if name != COORDINATOR:
            names = self.initial.names
            for link in map(self.initial.link, self.initial.incident[self.initial.numbers[name]]):
                ends = frozenset((names[link.u], names[link.v]))
                self._awaited[ends] = self.seconds + RETURN_SECONDS
        self._note_action("restart", name or "coordinator")

    async def send(
        self,
        paths: "Words",
        *,
        progress: Callable[[dict[str, int], int | None], object] | None = None,
        **options: Any,
    ) -> "Delivery":
        """Carry files and folders to the receivers, with the keywords of `braidcast.send`."""
        from braidcast._send import observer_for, prepare_sending

        sender, how = prepare_sending(paths, options)
        return await self.deliver(sender, observer_for(progress), **how)

    async def deliver(self, sender: "Sender", observer: Observer, **options: Any) -> "Delivery":
        """As `send`, for files that have been listed already."""

        def follow(total: int | None, receivers: list[Standing]) -> None:
            self._own_transfer = Transfer(total, receivers)
            if observer.progress:
                observer.progress(total, receivers)

        self._note_action("send", *sender.names)
        try:
            sending = self.engine.send(sender, observer._replace(progress=follow), **options)
            return await self.engine.guard(sending)
        finally:
            self._own_transfer = None
            self.recorder.forget_transfer()

    def note(self, event: str) -> None:
        """Put an event into the timeline."""
        self.recorder.add_row(self.seconds, event)
        self.on_event(self.seconds, event)

    def _allows_for_actions(self, gathered: Gathered) -> bool:
        """Whether the nodes have noticed what was killed and cut, and what has come back."""
        parts, dead = gathered.parts, self.dead
        used = {frozenset((name, x.neighbour)) for name in parts for x in parts[name].links}
        cut = {line.ends for line in self._lines if line.is_cut}
        if any(ends in cut or not ends.isdisjoint(dead) for ends in used):
            return False
        self._awaited = {
            ends: deadline
            for ends, deadline in self._awaited.items()
            if ends not in used | cut and ends.isdisjoint(dead) and self.seconds < deadline
        }
        return all(ends.isdisjoint(parts) for ends in self._awaited)

    async def _set_line(self, u: str, v: str, **facts: object) -> Line:
        line = changes.find_line(await self.lines(), u, v).model_copy(update=facts)
        self._lines = await self.engine.guard(self.engine.adjust([line]))
        return line

    def _require(self, action: str) -> None:
        if action not in self.actions:
            raise InputError(changes.why_not(action))

    def _name(self, node: Hashable) -> str:
        name = self.nodes.get(node, str(node))
        return self.initial.names[find_node(self.initial, name)] if self.initial else name

    def _process(self, node: Hashable) -> str:
        assert self.initial
        is_coordinator = node == "coordinator" and node not in self.initial.numbers
        name = COORDINATOR if is_coordinator else self._name(node)
        if name not in self.engine.started:
            why = "there is none" if is_coordinator else "no links join it to the source"
            raise InputError(f"{quote(node)} was not started, since {why}")
        return name

    def _note_action(self, *words: object) -> None:
        self.note(shlex.join(str(word) for word in words if word is not None))
