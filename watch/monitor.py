"""Following a running network, at little cost to it.

The source is asked several times a second, which uses none of the network's links. A survey of all
nodes does use them, so there is one after each change, and otherwise only now and then, while
somebody looks.
"""

import asyncio
import math
import time
from contextlib import suppress

from braidcast.client.status import Status
from braidcast.client.trace import read_trace, traced
from braidcast.network.errors import RunError
from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.network.units import bits_per_unit
from braidcast.protocol.control.lines import Line
from braidcast.protocol.control.requests import Brief
from braidcast.testbed.handle import RunningNetwork
from braidcast.watch.journal import Journal
from braidcast.watch.scene import Health, Pair, Scene, Topology, health_of

PEEK_SECONDS = 0.1
RETRY_SECONDS = 0.25  # after a survey that came too early for the new plan
LINES_SECONDS = 1.0  # between questions to the emulator, whose lines another operator may change
SILENT_SECONDS = 3.0  # without an answer, after which the source counts as down
VIEWED_SECONDS = 3.0  # for so long after a page's request, somebody looks

# Regular surveys take at most this part of the rate, and ask at most so many nodes a second.
SURVEY_PART, SURVEYED_PER_SECOND = 0.005, 25
NODE_BYTES, LINK_END_BYTES = 400, 350  # of a node's report
MIN_SURVEY_SECONDS, MAX_SURVEY_SECONDS = 1.0, 60.0


class Monitor:
    def __init__(self, net: RunningNetwork, *, owns_timeline: bool) -> None:
        self.net = net
        self.journal = Journal(net, owns_timeline=owns_timeline)
        self.brief: Brief | None = None
        self.history: list[tuple[float, float]] = []  # the bounds by round, of the brief's epoch
        self.status: Status | None = None
        self.scene: Scene | None = None  # a new object whenever the picture has changed
        self.planned_epoch: int | None = None  # that of the scene's plan
        self.sent_bytes: dict[Pair, int] = {}  # by arc, in the latest transfer
        self.traffic: dict[Pair, float] = {}  # by arc, between the last two surveys
        self._topology = Topology(net.source, net.initial)
        self._planned: tuple[Network, Plan] | None = None
        self._health: Health | None = None
        self._lines: list[Line] = []
        self._heard_at = time.monotonic()
        self._viewed_at = self._surveyed_at = -math.inf
        self._surveyed_state: object = None
        self._carried_before = False  # a transfer was under way at the last survey
        self._counted_at = 0.0  # its time, on the network's clock
        self._surveying = asyncio.Lock()

    @property
    def source_is_silent(self) -> bool:
        is_late = time.monotonic() > self._heard_at + SILENT_SECONDS
        return is_late or self.net.source in self.net.dead

    @property
    def is_planning(self) -> bool:
        """Whether the scene's plan is an old one, or missing."""
        return not self.brief or self.brief.epoch != self.planned_epoch

    def viewed(self) -> None:
        self._viewed_at = time.monotonic()

    async def run(self) -> None:
        """Each may wait for seconds on something that is down, so none waits for another."""
        async with asyncio.TaskGroup() as tasks:
            for follow in (self._follow_source, self._follow_nodes, self._follow_handle):
                tasks.create_task(follow())

    async def survey_if_due(self) -> None:
        async with self._surveying:
            state, age = self._state(), time.monotonic() - self._surveyed_at
            is_due = (
                state != self._surveyed_state
                or (self._wants_plan() and age > RETRY_SECONDS)
                or (self._is_viewed() and age > self._survey_seconds())
            )
            if is_due:
                await self._survey()
                self._surveyed_state = state

    async def _follow_source(self) -> None:
        while True:
            with suppress(RunError):
                brief = await self.net.peek(len(self.history))
                if self.brief and brief.epoch != self.brief.epoch:
                    brief, self.history = await self.net.peek(), []
                self.brief, self._heard_at = brief, time.monotonic()
                self.history += ((lower, upper) for lower, upper in brief.rounds)
            await asyncio.sleep(PEEK_SECONDS)

    async def _follow_nodes(self) -> None:
        while True:
            started = time.monotonic()
            with suppress(RunError):
                await self.survey_if_due()
                await self._fetch_rounds()
            busy = time.monotonic() - started
            await asyncio.sleep(min(max(PEEK_SECONDS / 2, busy), MIN_SURVEY_SECONDS / 2))

    async def _follow_handle(self) -> None:
        """What is known without asking any node: actions, deaths, and the emulator's lines."""
        actions, asked_at = -1, 0.0
        while True:
            self.journal.read_timeline()
            self.journal.note_changes(is_silent=self.source_is_silent)
            has_acted, actions, lines = (
                actions != self.journal.actions,
                self.journal.actions,
                self._lines,
            )
            if has_acted or (self._is_viewed() and time.monotonic() > asked_at + LINES_SECONDS):
                asked_at = time.monotonic()
                with suppress(RunError, TimeoutError):
                    async with asyncio.timeout(LINES_SECONDS):
                        self._lines = await self.net.lines()
            if has_acted or lines != self._lines:
                self._update_scene()
            await asyncio.sleep(PEEK_SECONDS)

    def _wants_plan(self) -> bool:
        """Whether the source has a newer one. Each receiver's flow waits until somebody looks."""
        if not (self.brief and self.brief.planned):
            return False
        lacks_flows = bool(self._planned and self._planned[1].flows is None)
        return self.is_planning or (lacks_flows and self._is_viewed())

    def _is_viewed(self) -> bool:
        return time.monotonic() < self._viewed_at + VIEWED_SECONDS

    def _state(self) -> object:
        """A survey is due when this changes."""
        brief = self.brief
        source = brief and (brief.epoch if brief.planned else None, brief.coordinator)
        return source, bool(self.net.transfer), self.journal.actions

    def _survey_seconds(self) -> float:
        nodes, links = len(self._topology.names), len(self._topology.links)
        seconds = max(MIN_SURVEY_SECONDS, nodes / SURVEYED_PER_SECOND)
        if self.net.transfer and self.brief and self.brief.rate_in_force:
            allowed = SURVEY_PART * self.brief.rate_in_force * bits_per_unit(self.net.unit) / 8
            seconds = max(seconds, (NODE_BYTES * nodes + 2 * LINK_END_BYTES * links) / allowed)
        return min(seconds, MAX_SURVEY_SECONDS)

    async def _survey(self) -> None:
        wants_plan = self._wants_plan()
        flows = wants_plan and self._is_viewed()
        status = await self.net.status(flows=flows)
        self.status, self._surveyed_at = status, time.monotonic()
        self._topology.learn(status)
        self._measure_traffic(status)
        if self._planned and not {*self._planned[0].names} <= {*self._topology.names}:
            self._planned = self.planned_epoch = None  # another network was deployed
        if wants_plan and status.settled:
            plan = self.net.plan_of(status, flows=flows)
            if status.brief.epoch != self.planned_epoch:
                self.journal.note_plan(status.epoch, plan)
            self._planned = status.gathered.network(self.net.unit), plan
            self.planned_epoch = status.brief.epoch
        self._update_scene()

    def _measure_traffic(self, status: Status) -> None:
        """Nodes count from a transfer's start, so its first survey only takes a reading."""
        reports, before = status.gathered.reports.values(), self.sent_bytes
        self.sent_bytes = {
            (r.name, x.neighbour): x.transfer_bytes for r in reports for x in r.links
        }
        carrying, self.traffic = any(report.carrying for report in reports), {}
        if carrying and self._carried_before and self.net.seconds > self._counted_at:
            scale = 8 / bits_per_unit(self.net.unit) / (self.net.seconds - self._counted_at)
            gains = ((arc, size - before.get(arc, size)) for arc, size in self.sent_bytes.items())
            self.traffic = {arc: gain * scale for arc, gain in gains if gain > 0}
        self._carried_before, self._counted_at = carrying, self.net.seconds

    async def _fetch_rounds(self) -> None:
        """After the plan, which is shown meanwhile, and only for a page."""
        if (
            self._planned
            and self._planned[1].trace is None
            and self._is_viewed()
            and not self.is_planning
        ):
            network, plan = self._planned
            epoch, rounds = await self.net.engine.guard(read_trace(self.net.engine.operator))
            if epoch == self.planned_epoch and self._planned and self._planned[1] is plan:
                self._planned = network, traced(plan, rounds)
                self._update_scene()

    def _update_scene(self) -> None:
        if not self.status:
            return
        topology, net = self._topology, self.net
        health = health_of(topology, self.status, net.dead, self._lines, net.unit)
        planned, plan = self._planned or (net.network, topology.no_plan(net.unit))
        old = self.scene
        if old and old.plan is plan and (health, topology.links) == (self._health, old.stated):
            return
        self.journal.note_health(self._health, health)
        network, self._health = topology.network(planned), health
        faults = health.faults(network, topology.links)
        self.scene = Scene(network, plan, dict(topology.links), faults, health.troubles)
