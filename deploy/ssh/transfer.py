"""The sender's side of a `copy`: it is the source's node, and follows how each host is doing."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from braidcast.client.receipts import Delivery, TransferProgress, receipt_of, undelivered
from braidcast.deploy.ssh import reach
from braidcast.deploy.ssh.caps import Caps
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.mesh import Mesh
from braidcast.deploy.ssh.request import SOURCE, Request
from braidcast.deploy.ssh.session import Session
from braidcast.deploy.ssh.turns import Turns
from braidcast.files.numbering import END
from braidcast.files.results import Result
from braidcast.files.send.sender import Sender
from braidcast.files.sharing import mark_for
from braidcast.network.spelling import some
from braidcast.node.exchange import Exchange
from braidcast.protocol.transfer.members import Member

PIPE_SECONDS = 0.01  # before looking again at a pipe that had nothing
STUCK_SECONDS = 3.0  # of a disk's or a host's silence, from which on it is taken for the cause
# A host gets nothing for so long, and so many of its session's round trips, before ssh stands in.
DIRECT_SECONDS, DIRECT_TRIPS = 1.4, 8


class Copy:
    def __init__(
        self,
        request: Request,
        caps: Caps,
        hosts: Hosts,
        sender: Sender,
        warn: Callable[[str], None],
    ) -> None:
        self._request, self._hosts, self._sender, self._warn = request, hosts, sender, warn
        self._members: dict[str, Member] = {}  # those that have logged in
        self._open = dict(hosts.sessions)  # those that have neither finished nor failed
        self._turns = Turns({mark_for(request.run, name): name for name in hosts.sessions})
        self._unplaced = set(hosts.sessions)  # of which it is not known whose folder they share
        self._heard_at: dict[str, float] = {}
        self._told_of_logins: set[bool] = set()
        self._bug: Exception | None = None
        port = reach.source_port(request.ports)
        number = port.getsockname()[1]
        self._exchange = Exchange(
            *(SOURCE, port, len(hosts.sessions), sender, caps.limits_of(SOURCE)),
            on_news=lambda: None,
            on_error=partial(setattr, self, "_bug"),
        )
        self._mesh = Mesh(hosts, caps, self._exchange, number)
        self._pipe_timer = asyncio.get_running_loop().call_later(0, self._read_pipe)

    async def run(self, progress: TransferProgress | None) -> Delivery:
        while self._open:
            changed, now = await self._hosts.changes(), time.monotonic()
            if self._bug:
                raise self._bug
            for session in changed:
                self._follow(session, now)
            if self._hosts.is_review_due(self._members.values(), now) or not self._open:
                self._review(now)
                if progress and self._members:
                    total = None if self._sender.is_reading else self._sender.size
                    progress(
                        total, [m.standing(self._request.made_at) for m in self._members.values()]
                    )
        return self._delivery()

    def close(self) -> None:
        self._pipe_timer.cancel()
        self._exchange.close()

    def _follow(self, session: Session, now: float) -> None:
        name, member = session.name, self._members.get(session.name)
        while session.notices:
            self._warn(f"{name}: {session.notices.pop()}")
        if session.failure:
            self._mesh.leave(name)
        if name not in self._open:
            return
        if not member and not session.failure and name in self._hosts.addresses:
            member = self._members[name] = Member(name, now)
        if member and session.marks is not None and name in self._unplaced:
            self._unplaced.remove(name)
            self._join(self._turns.arrive(name, session.marks), now)
        if member and (report := session.report):
            self._heard_at[name] = now
            has_all = report.is_idle or report.received >= self._sender.size
            awaits_pipe = has_all and self._sender.is_reading
            is_excused = name in self._turns.waiting or (
                awaits_pipe and self._mesh.is_connected(name)
            )
            member.hear(report.received, report.steps, now, is_excused=is_excused)
        if member and session.result:
            member.finished_at = now
            del self._open[name]
        elif session.failure:
            del self._open[name]
            if member:
                member.fail(session.failure)
            elif self._open:
                self._warn(f"going on without {name}: {session.failure}")
        if name not in self._open:
            self._join(self._turns.leave(name, finished=bool(session.result)), now)

    def _join(self, names: list[str], now: float) -> None:
        for name in names:
            self._members[name].moved_at = now
            self._mesh.join(self._hosts.sessions[name])

    def _review(self, now: float) -> None:
        starved, timeout = [], self._request.timeout
        for session in self._open.values():
            if member := self._members.get(session.name):
                writer = self._turns.awaited_by(session.name)
                member.note = f"{writer} writes for all that share its folder" if writer else ""
                wait = min(DIRECT_SECONDS + DIRECT_TRIPS * session.rtt, timeout / 2)
                cause = self._cause(session, min(STUCK_SECONDS, timeout / 2), now)
                if warning := member.check(cause or "no data reaches it", timeout, now):
                    self._warn(warning)
                if member.error:
                    session.fail(member.error)
                elif now > member.moved_at + wait and not self._cause(session, wait * 0.75, now):
                    starved.append(session)
        for session in self._mesh.mend(starved, self._warn):
            self._members[session.name].moved_at = now
        if self._members and self._hosts.logins_have_ceased:
            self._tell_of_logins()

    def _tell_of_logins(self) -> None:
        """Once while the others are at work, and once when they are done."""
        late = [name for name in self._open if name not in self._members]
        only_they = len(late) == len(self._open)
        if late and only_they not in self._told_of_logins:
            self._told_of_logins.add(only_they)
            results = {name: self._hosts.sessions[name].result for name in self._members}
            done = [name for name, result in results.items() if result and not result[3]]
            others = "the others go first"
            if only_they:
                others = f"waiting {max(0.0, self._hosts.seconds_left):.0f} s more"
                others += f"; done already: {some(done)}" * bool(done)
            is_in = all(self._open[name].has_answered for name in late)
            doing = "starting a node on" if is_in else "logging in to"
            self._warn(f"still {doing} {some(late)}; {others}")

    def _cause(self, session: Session, seconds: float, now: float) -> str | None:
        """What has been stuck for so long, other than the network."""
        if not session.report or now > self._heard_at.get(session.name, 0.0) + seconds:
            return "it does not answer"
        if session.report.disk_seconds > seconds:
            return "its disk does not answer"
        if self._exchange.worker.busy_seconds > seconds:
            return "this machine's disk does not answer"
        return None

    def _read_pipe(self) -> None:
        """A host that has not logged in yet needs all of it."""

        def again(came: bool) -> None:
            seconds = 0 if came else PIPE_SECONDS
            self._pipe_timer = asyncio.get_running_loop().call_later(seconds, self._read_pipe)

        if self._sender.is_reading:
            sessions = (s for s in self._open.values() if s.name not in self._turns.waiting)
            needs = (s.report.needed_from if s.report else 0 for s in sessions)
            self._exchange.change(partial(self._sender.advance, min(needs, default=END)), again)

    def _delivery(self) -> Delivery:
        receipts, links = {}, {}
        for name, session in self._hosts.sessions.items():
            nothing = 0, 0, self._sender.files, [session.failure or ""]
            receipts[name] = receipt_of(Result(*session.result or nothing))
            for tail, size in session.report.link_bytes.items() if session.report else ():
                links[tail, name] = size
        for tail, size in self._exchange.links.received_bytes.items():
            links[tail, SOURCE] = size
        finished = {
            name: member.finished_at - self._request.made_at
            for name, member in self._members.items()
            if member.finished_at and receipts[name].delivered
        }
        warnings = [f"{n}: {text}" for n, s in self._hosts.sessions.items() for text in s.warnings]
        fetched = (span for session in self._hosts.sessions.values() for span in session.fetched)
        return replace(
            undelivered(self._sender, {}),
            sent=self._sender.sent(fetched),
            receivers=receipts,
            unit="bit/s",
            link_bytes=links,
            finished=finished,
            warnings=(*self._sender.warnings, *warnings),
        )
