"""All the sessions of one `copy`: logging in side by side, and making a network of those ready."""

import asyncio
import resource
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from braidcast.deploy.ssh import causes
from braidcast.deploy.ssh.caps import Caps
from braidcast.deploy.ssh.lookup import look_up, resolve
from braidcast.deploy.ssh.reach import shortlist
from braidcast.deploy.ssh.request import SOURCE, Request, Target
from braidcast.deploy.ssh.session import Session
from braidcast.deploy.ssh.tunnel import LOOPBACK
from braidcast.network.errors import RunError
from braidcast.network.spelling import some

if TYPE_CHECKING:
    from braidcast.node.config import OperatorConfig

CONNECT_SECONDS = 1.4  # allows for one lost packet
RETURN_SECONDS = 0.4  # for a host to connect to the source, which the tunnel can stand in for
LOOKUP_SECONDS = 0.5  # after the logins
ANSWER_SECONDS = 30.0


class Hosts:
    """Use it with `async with`, which no session outlives."""

    def __init__(self, request: Request, caps: Caps, warn: Callable[[str], None]) -> None:
        self.waiting: list[Session] = []  # the hosts that have been in no network yet
        self._request, self._caps, self._warn = request, caps, warn
        self._loop = asyncio.get_running_loop()
        self._changed = asyncio.Event()
        self._started = self._last_login = self._loop.time()
        self._sessions: dict[str, Session] = {}
        self._logged_in: set[str] = set()
        self._lookups: dict[str, asyncio.Task[list[str]]] = {}

    async def __aenter__(self) -> Self:
        request, stated = self._request, self._caps.addresses
        _allow_descriptors(8 * len(request.targets) + 256)
        self.waiting = [self._open(target) for target in request.targets]
        self._open(None)
        for name, address in stated.items():
            self._lookups[name] = asyncio.create_task(resolve(address))
        for target in request.targets:
            if target.name not in stated:
                self._lookups[target.name] = asyncio.create_task(look_up(request.rsh, target))
        self._timekeeper = asyncio.create_task(self._keep_time())
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        for task in (self._timekeeper, *self._lookups.values()):
            task.cancel()
        await asyncio.gather(*(session.close() for session in self._sessions.values()))

    @property
    def failures(self) -> dict[str, str]:
        return {s.name: s.failure for s in self._sessions.values() if s.failure and s.target}

    async def next_group(self, grace: float) -> list[Session]:
        """The hosts that are ready once none has joined them for `grace` seconds.

        Where logins are slow, it allows as long again as they have taken. Empty if none is left.
        """
        while True:
            self.waiting = [session for session in self.waiting if not session.failure]
            ready = [session for session in self.waiting if session.listening]
            due = self._last_login + max(grace, self._last_login - self._started)
            if len(ready) == len(self.waiting) or (ready and self._loop.time() >= due):
                self.waiting = [session for session in self.waiting if not session.listening]
                return ready
            await self._next_change(due if ready else None)

    def give_up_on_logins(self) -> None:
        for session in self.waiting:
            if session.target and not session.listening:
                session.fail(causes.too_slow(self._request, session.target))

    @asynccontextmanager
    async def network(self, group: list[Session]) -> AsyncIterator["OperatorConfig | None"]:
        """Run the nodes of these hosts and of this machine. None if no host lasts until then."""
        source = self._sessions.get(SOURCE) or self._open(None)
        try:
            yield await self._start(source, group)
        except RunError:
            if source.failure:
                raise RunError(f"this machine: {source.failure}") from None
            raise
        finally:
            await asyncio.gather(*(session.close() for session in (source, *group)))
            del self._sessions[SOURCE]

    async def _start(self, source: Session, group: list[Session]) -> "OperatorConfig | None":
        from braidcast.deploy.ssh import layout

        await self._hear_from([source], lambda session: session.listening)
        lookups = [self._lookups[s.name] for s in (source, *group) if s.name in self._lookups]
        await asyncio.wait(lookups, timeout=LOOKUP_SECONDS)
        _check(source)
        nodes = {session.name: session for session in (source, *group)}
        drawn = layout.draw([session.name for session in group], self._caps)
        for name, session in nodes.items():
            peers = layout.neighbours(drawn, name)
            session.send("probe", {peer: self._directions(session, nodes[peer]) for peer in peers})
        await self._hear_from([source, *group], lambda session: session.reached is not None)
        _check(source)
        reached = {name: s.reached or {} for name, s in nodes.items() if not s.failure}
        if len(reached) == 1:
            return None
        ports = {name: s.listening.port for name, s in nodes.items() if s.listening}
        configs, operator = layout.configure(layout.keep_working(drawn, reached), ports, reached)
        for session in group:
            session.tunnel.node_port = ports[SOURCE]
        self._dial_through_ssh(configs[SOURCE]["links"])
        for name, config in configs.items():
            nodes[name].send("start", config)
        return operator

    def _directions(self, caller: Session, called: Session) -> tuple[list[str], int, bytes, float]:
        assert caller.listening and called.listening
        there, lookup = called.listening, self._lookups.get(called.name)
        addresses = lookup.result() if lookup and lookup.done() else []
        if called.name not in self._caps.addresses:
            seen = there.ssh_server if called.target else caller.listening.ssh_client
            addresses = [*seen, *addresses, *there.interfaces]
            if there.interfaces == caller.listening.interfaces:  # probably the same machine
                addresses.insert(0, LOOPBACK)
        seconds = CONNECT_SECONDS if called.target else RETURN_SECONDS
        return shortlist(addresses), there.port, there.token, seconds

    def _dial_through_ssh(self, links: list[dict[str, Any]]) -> None:
        barred = [link for link in links if not link["address"]]
        for link in barred:
            link["address"] = self._sessions[link["name"]].tunnel.entrance()
        if barred:
            self._warn(
                f"cannot connect to {some([link['name'] for link in barred])} directly, so data "
                "goes through ssh, which may be slower; if a firewall is the cause, open a TCP "
                "port on all hosts and give it as --port"
            )

    def _open(self, target: Target | None) -> Session:
        session = Session(self._request, target, self._note)
        self._sessions[session.name] = session
        return session

    def _note(self, session: Session) -> None:
        if session.target and session.listening and session.name not in self._logged_in:
            self._logged_in.add(session.name)
            self._last_login = self._loop.time()
        self._changed.set()

    async def _keep_time(self) -> None:
        """Each login renews the time of the others, which may be waiting their turn."""
        while (left := self._last_login + self._request.login_timeout - self._loop.time()) > 0:
            await asyncio.sleep(left)
        self.give_up_on_logins()

    async def _hear_from(self, sessions: list[Session], done: Callable[[Session], object]) -> None:
        deadline = self._loop.time() + ANSWER_SECONDS
        while silent := [s for s in sessions if not (s.failure or done(s))]:
            if self._loop.time() < deadline:
                await self._next_change(deadline)
            else:
                for session in silent:
                    session.fail("it stopped answering as it started; run the command again")

    async def _next_change(self, deadline: float | None) -> None:
        self._changed.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout_at(deadline):
                await self._changed.wait()


def _check(source: Session) -> None:
    if source.failure:
        raise RunError(source.failure)


def _allow_descriptors(wanted: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:
        with suppress(OSError, ValueError):
            most = wanted if hard < 0 else min(wanted, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))
