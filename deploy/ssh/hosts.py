"""All the sessions of one `copy`, which log in side by side."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from types import TracebackType
from typing import Self

from braidcast.deploy.ssh import causes
from braidcast.deploy.ssh.bootstrap.store import BundleStore
from braidcast.deploy.ssh.caps import Caps
from braidcast.deploy.ssh.lookup import resolve
from braidcast.deploy.ssh.openssh import read_config
from braidcast.deploy.ssh.request import Request, Target
from braidcast.deploy.ssh.session import Session
from braidcast.deploy.ssh.throttle import LoginThrottle, LoginThrottles
from braidcast.network.spelling import count
from braidcast.node import descriptors
from braidcast.protocol.transfer.members import Member

REVIEW_SECONDS = 0.2
PAUSE_SECONDS = 3.0  # between two reviews, beyond which it was this process that stood still
LOGIN_NOTE_SECONDS = 2.0  # after the last login, before those that are missing are named
LOOKUP_SECONDS = 0.5  # after a login
CONFIGS_AT_A_TIME = 4
OWN_DESCRIPTORS = 20  # for ZeroMQ, the port and the files being read
PER_HOST = 3 + descriptors.PER_DIALLED  # with the pipes to its ssh


class Hosts:
    """Use it with `async with`, which no session outlives."""

    def __init__(self, request: Request, caps: Caps, note: Callable[[str], None]) -> None:
        self.sessions: dict[str, Session] = {}
        self.addresses: dict[str, list[str]] = {}  # what each name stands for, once that is known
        self._request, self._caps = request, caps
        self._loop = asyncio.get_running_loop()
        self._last_login = self._reviewed_at = self._loop.time()
        self._throttles, self._bundles = LoginThrottles(request), BundleStore(request, note)
        self._asking = asyncio.Semaphore(CONFIGS_AT_A_TIME)
        self._changed: dict[Session, None] = {}
        self._news = asyncio.Event()
        self._tasks: list[asyncio.Task[object]] = []

    async def __aenter__(self) -> Self:
        request, stated = self._request, self._caps.addresses
        hosts = len(request.targets)
        needed = descriptors.open_descriptors() + OWN_DESCRIPTORS + PER_HOST * hosts
        descriptors.allow_descriptors(needed + 256)
        descriptors.require_descriptors(needed, f"a copy to {count(hosts, 'host')}")
        self._lookups = {name: asyncio.create_task(resolve(at)) for name, at in stated.items()}
        for target in request.targets:
            self._tasks.append(throttle := asyncio.create_task(self._read_config(target)))
            limits = self._caps.limits_of(target.name)
            self.sessions[target.name] = Session(
                request, target, limits, throttle, self._bundles, self._note
            )
        self._tasks += [asyncio.create_task(self._keep_time())]
        self._tasks += [asyncio.create_task(self._locate(name)) for name in self.sessions | stated]
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        for task in (*self._tasks, *self._lookups.values()):
            task.cancel()
        await asyncio.gather(*(session.close() for session in self.sessions.values()))

    @property
    def seconds_left(self) -> float:
        """For those that have not logged in. A login renews it, and so does carrying a node."""
        since = max(self._last_login, self._bundles.progress_at)
        return since + self._request.login_timeout - self._loop.time()

    @property
    def logins_have_ceased(self) -> bool:
        return self._loop.time() > self._last_login + LOGIN_NOTE_SECONDS

    def is_review_due(self, members: Iterable[Member], now: float) -> bool:
        """If it is long overdue, the members are excused: that pause was this process's own."""
        waited = self._loop.time() - self._reviewed_at
        if waited >= REVIEW_SECONDS:
            self._reviewed_at += waited
            for member in members if waited > PAUSE_SECONDS else ():
                member.moved_at = min(member.moved_at + waited - PAUSE_SECONDS, now)
        return waited >= REVIEW_SECONDS

    async def changes(self) -> list[Session]:
        """The sessions that have news, for which it waits a moment."""
        with suppress(TimeoutError):
            async with asyncio.timeout(REVIEW_SECONDS):
                await self._news.wait()
        self._news.clear()
        changed, self._changed = list(self._changed), {}
        return changed

    def _note(self, session: Session) -> None:
        self._changed[session] = None
        self._news.set()

    async def _read_config(self, target: Target) -> LoginThrottle:
        async with self._asking:
            settings = await read_config([*self._request.rsh, target.login])
        if target.name not in self._lookups:
            # Behind a cloud's NAT, the address that ssh dials is one that the host never sees.
            lookup = resolve(settings.get("hostname", target.host))
            self._lookups[target.name] = asyncio.create_task(lookup)
        return self._throttles.for_login(target, settings)

    async def _locate(self, name: str) -> None:
        """A slow name server holds up no host that has logged in, unless its address is stated."""
        if session := self.sessions.get(name):
            await session.logged_in.wait()
            self._last_login = self._loop.time()
        lookup = self._lookups[name]
        await asyncio.wait(
            [lookup], timeout=None if name in self._caps.addresses else LOOKUP_SECONDS
        )
        self.addresses[name] = lookup.result() if lookup.done() else []
        if session:
            self._note(session)

    async def _keep_time(self) -> None:
        while (left := self.seconds_left) > 0:
            await asyncio.sleep(left)
        for session in self.sessions.values():
            if not session.listening:
                session.fail(
                    causes.login_timed_out(self._request, session.target, session.has_answered)
                )
