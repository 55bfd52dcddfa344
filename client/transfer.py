"""The one driver of a transfer, behind `copy`, `send` and `run --send`.

It holds the source and the session. A *route* is how it reaches the receivers: hosts that
pull from each other, a planned network on such hosts, a deployed network, or the simulator. The
route tells the session what it hears, and the driver tells the user what the session decides.
"""

import asyncio
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from random import Random
from typing import TYPE_CHECKING, Protocol

from braidcast.client.bottleneck import BottleneckFinder, Rates
from braidcast.client.grouping import group_by_cause
from braidcast.client.observer import Observer
from braidcast.client.receipts import INTERRUPTED, Delivery, delivery_of
from braidcast.client.source import Source
from braidcast.deploy.ssh.ranges import fold
from braidcast.files.send.sender import Sender
from braidcast.network.spelling import count
from braidcast.node.memory import keep_freed_memory
from braidcast.node.outbox import Outbox
from braidcast.node.worker import Worker
from braidcast.protocol.transfer.ports import Lanes
from braidcast.protocol.transfer.session import NEXT_LINE, STUCK_SECONDS, Session

if TYPE_CHECKING:
    from braidcast.protocol.transfer.coded.feeder import Feeder

REVIEW_SECONDS = 0.2
PIPE_SECONDS = 0.01  # before looking again at a pipe that had nothing
GATHER_SECONDS = 1.0  # for which warnings about members wait for others of their kind


class Route(Protocol):
    @property
    def problem(self) -> str | None:
        """What is wrong at the sender's end, if anything is."""

    def poll(self, now: float) -> None:
        """Tell the session what has been heard."""

    def review(self) -> None:
        """Do what need be done only a few times a second."""

    def dismiss(self, name: str) -> None:
        """This member has failed, or is given up."""


class LiveRoute(Route, Protocol):
    async def conclude(self, delivery: Delivery, *, in_haste: bool) -> Delivery:
        """End the transfer, and add what the route knows to the result."""

    def close(self) -> None: ...


class Transfer:
    def __init__(
        self,
        source: Source,
        observer: Observer,
        *,
        timeout: float,
        shares_stream: bool,
        started_at: float,
        now: float,
    ) -> None:
        """Times in the result count from `started_at`, the start of the command."""
        self.source = source
        self.session = Session(timeout, now, shares_stream=shares_stream)
        self.warn, self.note = observer.warn, observer.note
        self.labels: Mapping[str, str] = {}  # the user's name for a member, where it has another
        self.wake: Callable[[], None] = lambda: None  # which has `step` called soon
        self.last_step: Callable[[float], None] = lambda _: None  # it may prolong the session
        self.bottlenecks = BottleneckFinder(self.session, is_pulled=not shares_stream)
        self.bottlenecks.reads_disk = source.pipe_end is None
        if isinstance(source, Outbox):
            self.bottlenecks.reads_disk &= not source.sender.downloader
            source.on_pipe_read = lambda: self.wake()
        self._progress, self._started_at = observer.progress, started_at
        self._review_at, self._steps = -math.inf, 0
        self._stalled: dict[str, str] = {}  # the causes that the user has not been told yet
        self._failed: dict[str, str] = {}
        self._tell_at = math.inf

    @property
    def outbox(self) -> Outbox:
        """The source, for a route that serves it from this process."""
        assert isinstance(self.source, Outbox)
        return self.source

    def new_feeder(
        self, source: str, lanes: Lanes, bwlimit: float, random: Random, now: float
    ) -> "Feeder":
        """Make the scheduler that hands the files to the source of a planned network."""
        from braidcast.protocol.transfer.coded.feeder import Feeder

        outbox = self.outbox
        return Feeder(
            *(source, lanes, outbox, self.session),
            opening=outbox.list_pieces,
            size=lambda: outbox.size,
            bwlimit=bwlimit,
            random=random,
            now=now,
        )

    def step(self, route: Route, now: float) -> float:
        """Act on what has happened. Returns when to come back, unless the session is over."""
        session = self.session
        session.pipe_end = self.source.pipe_end
        route.poll(now)
        if is_review_due := now >= self._review_at:
            self._review_at = now + REVIEW_SECONDS
            session.review(now, route.problem or self._review_disk())
            route.review()
        self._take_events(route, now)
        self.last_step(now)
        if now >= self._tell_at or session.is_over:
            self._tell()
        if is_review_due or session.is_over:
            self._show_progress()
            self.bottlenecks.observe(self.source.usage)
        if self.source.pipe_end is None:
            return self._review_at
        if (needed_from := session.needed_from) is not None:
            self.source.advance(needed_from)
        return min(self._review_at, now + PIPE_SECONDS)

    def delivery(self, now: float) -> Delivery:
        """The result, once the session is over."""
        return delivery_of(self.source, self.session, self.label, self._started_at, now)

    def with_bottleneck(
        self, delivery: Delivery, source: str, stated: Mapping[str, Rates]
    ) -> Delivery:
        """Add what has limited it. The delivery must have its `link_bytes` already."""
        found = self.bottlenecks.find(source, delivery.link_bytes, stated)
        return replace(delivery, limited_by=found and found._replace(node=self.label(found.node)))

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    def _review_disk(self) -> str | None:
        """Returns what is wrong with the sender's disk, if anything is."""
        steps, self._steps = self._steps, self.source.steps
        if self.source.busy_seconds <= min(STUCK_SECONDS, self.session.timeout / 2):
            return None
        if steps == self._steps:
            return self.source.stall_cause
        self.session.excuse_the_starved()  # it is hashing a large file again
        return None

    def _take_events(self, route: Route, now: float) -> None:
        while self.session.events:
            kind, name, text = self.session.events.pop(0)
            if kind == "notice":
                self.warn(f"{self.label(name)}: {text}")
                continue
            self._tell_at = min(self._tell_at, now + GATHER_SECONDS)
            if kind == "stalled":
                self._stalled[name] = text
            else:
                self._failed[name] = text.partition(NEXT_LINE)[0]
                route.dismiss(name)

    def _tell(self) -> None:
        """Warn of members that have stalled or failed. Those with one cause share a line."""
        session, members, self._tell_at = self.session, self.session.members, math.inf
        stalled = {self.label(n): why for n, why in self._stalled.items() if members[n].is_active}
        for names, cause in group_by_cause(stalled):
            verb, pronoun = ("makes", "it is") if len(names) == 1 else ("make", "they are")
            limit = f"{pronoun} given up after {session.timeout:g} s"
            self.warn(f"{fold(names)} {verb} no progress: {cause}; {limit}")
        relays = {n: why for n, why in self._failed.items() if members[n].is_relay}
        for names, cause in group_by_cause(relays):
            which = "the relay" if len(names) == 1 else "the relays"
            self.warn(f"going on without {which} {fold(names)}: {cause}")
        receivers = {self.label(n): why for n, why in self._failed.items() if n not in relays}
        for names, cause in () if session.is_over else group_by_cause(receivers):
            who = names[0] if len(names) == 1 else count(len(names), "receiver")
            self.warn(f"going on without {who}: {cause}")  # the result names them
        self._stalled, self._failed = {}, {}

    def _show_progress(self) -> None:
        if self._progress and (standings := list(self.session.standings(self.source.size))):
            labelled = [each._replace(name=self.label(each.name)) for each in standings]
            self._progress(self.source.size, labelled)


async def deliver(
    files: Sender | Source,
    open_route: Callable[[Transfer, Worker], LiveRoute],
    observer: Observer,
    *,
    timeout: float,
    shares_stream: bool,
    started_at: float,
) -> Delivery:
    """Run a transfer until every receiver has finished or failed. It closes a Sender."""
    keep_freed_memory()
    woken, bugs = asyncio.Event(), list[Exception]()
    with _disk_thread(files, bugs.append) as worker:
        transfer = Transfer(
            Outbox(files, worker) if isinstance(files, Sender) else files,
            observer,
            timeout=timeout,
            shares_stream=shares_stream,
            started_at=started_at,
            now=time.monotonic(),
        )
        transfer.wake = woken.set
        with closing(open_route(transfer, worker)) as route:
            delivery = None
            try:
                while True:
                    woken.clear()
                    deadline = transfer.step(route, time.monotonic())
                    if bugs:
                        raise bugs[0]
                    if transfer.session.is_over:
                        break
                    with suppress(TimeoutError):
                        async with asyncio.timeout(deadline - time.monotonic()):
                            await woken.wait()
                delivery = transfer.delivery(time.monotonic())
                return await route.conclude(delivery, in_haste=False)
            except asyncio.CancelledError:
                route.poll(time.monotonic())
                transfer.session.fail_all(INTERRUPTED)
                delivery = delivery or transfer.delivery(time.monotonic())
                try:
                    delivery = await route.conclude(delivery, in_haste=True)
                finally:
                    observer.interrupted(delivery)
                raise


def with_plans_rate(delivery: Delivery, feeder: "Feeder", unit: str | None) -> Delivery:
    """Add the rate of the plan that the data followed, for comparing the goodput with."""
    rate, replanned = feeder.planned_rate, feeder.replanned
    return replace(delivery, planned_rate=rate, replanned=replanned, unit=unit)


@contextmanager
def _disk_thread(files: Sender | Source, on_error: Callable[[Exception], None]) -> Iterator[Worker]:
    worker = Worker(on_error)
    try:
        yield worker
    finally:
        if isinstance(files, Sender):
            if files.downloader:  # or the disk's thread might wait on for a server
                files.downloader.cancel()
            worker.close(files.close)
        else:
            worker.close()
