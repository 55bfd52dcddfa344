"""How a running network stands, and changing its links and limits."""

import asyncio
from dataclasses import dataclass
from typing import Any, Protocol

from braidcast.client.gather import Gathered
from braidcast.client.operator import Operator
from braidcast.network.errors import InputError, RunError
from braidcast.network.model import UNLIMITED
from braidcast.network.plan import Plan
from braidcast.network.spelling import listing, quote, suggestion
from braidcast.protocol.control.requests import Brief
from braidcast.protocol.planning.epochs import epoch_count
from braidcast.protocol.planning.trace import Span
from braidcast.protocol.terms import Experiment, LimitChange, LinkChange

POLL_SECONDS = 0.1
COUNTERS = ("messages", "bytes", "rounds", "epochs", "dropped")

Change = LinkChange | LimitChange | Experiment


class Informant(Protocol):
    """Whoever puts an operator's questions to a network: an `Operator`, or the simulator."""

    async def peek(self, known_rounds: int = 0) -> Brief: ...

    async def inspect(
        self, *, flows: bool = False, trace: Span | None = None, change: Change | None = None
    ) -> Gathered: ...


@dataclass(frozen=True)
class Status:
    gathered: Gathered
    brief: Brief  # taken after the reports

    @property
    def settled(self) -> bool:
        """Whether there is a plan, and no change that it does not allow for is known."""
        current = self.brief.planned and self.brief.epoch == self.gathered.epoch
        return current and self.gathered.outcome is not None

    @property
    def epoch(self) -> int:
        return epoch_count(self.brief.epoch)

    def plan(self, unit: str | None, *, flows: bool) -> Plan:
        return self.gathered.plan(self.gathered.network(unit), flows=flows, **self.stats())

    def stats(self) -> dict[str, Any]:
        return {"seconds": self.brief.seconds, "method": "deployed", "measured": self.measured()}

    def measured(self) -> list[dict[str, Any]]:
        """The capacities that the plan takes as measured. `stated` is None for no limit."""
        found = []

        def note(what: dict[str, str], stated: float | None, measured: float | None) -> None:
            if stated != measured:
                stated = None if stated == UNLIMITED else stated
                found.append({**what, "stated": stated, "measured": measured})

        for u, report in self.gathered.reports.items():
            for side, rate in report.measured_limits or ():
                note({"node": u, "side": side}, getattr(report.limits, side), rate)
            for link in report.links:
                if now := link.measured:
                    ends = {"from": u, "to": link.neighbour}
                    note(ends | {"kind": "oneway"}, link.terms.outgoing, now.outgoing)
                    if u < link.neighbour:
                        note(ends | {"kind": "shared"}, link.terms.shared, now.shared)
        return found

    def down(self) -> list[str]:
        """The neighbours of answering nodes, and the receivers, that did not answer."""
        reports, outcome = self.gathered.reports, self.gathered.outcome
        known = {link.neighbour for report in reports.values() for link in report.links}
        return sorted(known.union(outcome.receivers if outcome else ()) - reports.keys())

    def links(self, *states: str) -> list[tuple[str, str]]:
        """The links between answering nodes that either end holds to be in one of these states."""
        reports = self.gathered.reports
        found = {
            (min(name, link.neighbour), max(name, link.neighbour))
            for name, report in reports.items()
            for link in report.links
            if link.state in states and link.neighbour in reports
        }
        return sorted(found)

    def problems(self) -> list[str]:
        return [f"{r.name}: {text}" for r in self.gathered.reports.values() for text in r.problems]

    def counters(self) -> dict[str, int]:
        """Totals since each answering node started. Rounds and epochs are the source's."""
        source = self.gathered.reports[self.gathered.source].counters
        totals = {name: self.gathered.total(name) for name in COUNTERS}
        return totals | {name: source.get(name, 0) for name in ("rounds", "epochs")}


async def read_status(operator: Operator, *, wait_seconds: float, flows: bool = False) -> Status:
    """The status once it has settled, or as it is after `wait_seconds`."""
    loop = asyncio.get_running_loop()
    deadline = loop.time() + wait_seconds
    while True:
        if (await operator.peek()).planned or loop.time() >= deadline:
            status = Status(await operator.inspect(flows=flows), await operator.peek())
            if status.settled or loop.time() >= deadline:
                return status
        await asyncio.sleep(POLL_SECONDS)


async def change_link(operator: Informant, change: LinkChange) -> Gathered:
    """Returns once one end has applied and saved the change. The other learns it from that one."""
    reports = (await operator.inspect()).reports
    at_tail = change.tail in reports
    end, other = (change.tail, change.head) if at_tail else (change.head, change.tail)
    if end not in reports:
        known = {link.neighbour for report in reports.values() for link in report.links}
        if end not in known and (hint := suggestion(end, known)):
            raise InputError(f"unknown node {quote(end)}{hint}")
        ends = f"neither {quote(change.tail)} nor {quote(change.head)}"
        if not known & {end, other}:
            raise InputError(f"{ends} is a node that the source can reach")
        raise RunError(f"{ends} is answering, so their link cannot be changed now")
    neighbours = [link.neighbour for link in reports[end].links]
    if other not in neighbours:
        hint = suggestion(other, neighbours) or f"; {end}'s neighbours are {listing(neighbours)}"
        raise InputError(f"there is no link between {quote(end)} and {quote(other)}{hint}")
    gathered = await operator.inspect(change=change.model_copy(update={"at_tail": at_tail}))
    report = gathered.reports.get(end)
    if report and report.refusal:
        raise InputError(
            f"the link from {change.tail} to {change.head} is unchanged: {report.refusal}"
        )
    if not (report and report.changed):
        raise RunError(f"{end} stopped answering, so the change may not have been made; try again")
    return gathered


async def change_limits(operator: Informant, change: LimitChange) -> Gathered:
    """Returns once the node has applied and saved the change."""
    status = Status(await operator.inspect(change=change), await operator.peek())
    reports, node = status.gathered.reports, change.node
    if node in status.down():
        raise RunError(f"{quote(node)} is not answering, so its limits cannot be changed now")
    if node not in reports:
        hint = suggestion(node, [*reports, *status.down()])
        raise InputError(f"{quote(node)} is not a node that the source can reach{hint}")
    return status.gathered
