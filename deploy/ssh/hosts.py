"""All the hosts of one `copy`, which log in side by side."""

import asyncio
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from types import TracebackType
from typing import Self

from braidcast.deploy.ssh import causes
from braidcast.deploy.ssh.bootstrap.store import BundleStore
from braidcast.deploy.ssh.host import Host
from braidcast.deploy.ssh.login import Launcher, launch_by_rsh
from braidcast.deploy.ssh.lookup import resolve
from braidcast.deploy.ssh.openssh import read_config
from braidcast.deploy.ssh.request import Request, Target
from braidcast.deploy.ssh.throttle import LoginThrottle, LoginThrottles
from braidcast.network.spelling import count
from braidcast.node import descriptors
from braidcast.node.agent.channel import Listen
from braidcast.node.agent.ports import shortlist

LOGIN_NOTE_SECONDS = 2.0  # after the last login, before those that are missing are named
LOOKUP_SECONDS = 0.5  # after a login
SUPPLY_ADDRESSES = 2  # of a host, at which others try to fetch its bundle
CONFIGS_AT_A_TIME = 4
OWN_DESCRIPTORS = 20  # for ZeroMQ, the port and the files being read
PER_HOST = 3 + descriptors.PER_DIALLED  # with the pipes to its ssh


class Hosts(Mapping[str, Host]):
    """The hosts by name. Use it with `async with`, which no ssh process outlives."""

    def __init__(
        self,
        request: Request,
        listen: Callable[[Target], Listen],
        stated: Mapping[str, str],
        note: Callable[[str], None],
        launch: Launcher | None = None,
    ) -> None:
        """`listen` is what each agent is told first. `stated` has the addresses that users gave.

        Without a launcher, they are reached by the request's remote shell.
        """
        self.addresses: dict[str, list[str]] = {}  # what each name stands for, once that is known
        self.stated = stated
        self.on_change: Callable[[], None] = lambda: None
        self._request, self._listen = request, listen
        self._launch = launch or partial(launch_by_rsh, request.rsh)
        self._hosts: dict[str, Host] = {}
        self._loop = asyncio.get_running_loop()
        self._last_login = self._loop.time()
        self._throttles, self._bundles = LoginThrottles(request), BundleStore(request, note)
        self._reading_configs = asyncio.Semaphore(CONFIGS_AT_A_TIME)
        self._changed: dict[str, None] = {}
        self._tasks: list[asyncio.Task[object]] = []

    def __getitem__(self, name: str) -> Host:
        return self._hosts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._hosts)

    def __len__(self) -> int:
        return len(self._hosts)

    async def __aenter__(self) -> Self:
        request, hosts = self._request, len(self._request.targets)
        needed = descriptors.open_descriptors() + OWN_DESCRIPTORS + PER_HOST * hosts
        descriptors.allow_descriptors(needed + 256)
        descriptors.require_descriptors(needed, f"a copy to {count(hosts, 'host')}")
        self._lookups = {name: asyncio.create_task(resolve(at)) for name, at in self.stated.items()}
        for target in request.targets:
            self._tasks.append(throttle := asyncio.create_task(self._read_config(target)))
            self._hosts[target.name] = Host(
                *(request, target, self._listen(target), self._launch),
                *(throttle, self._bundles, self._note_change),
            )
        self._tasks.append(asyncio.create_task(self._limit_logins()))
        self._tasks += [asyncio.create_task(self._locate(name)) for name in {*self, *self.stated}]
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.on_change = lambda: None
        for task in (*self._tasks, *self._lookups.values()):
            task.cancel()
        await asyncio.gather(*(host.close() for host in self.values()))

    @property
    def seconds_left(self) -> float:
        """The time left for logging in. Each login renews it, and so does sending a bundle."""
        since = max(self._last_login, self._bundles.progress_at)
        return since + self._request.login_timeout - self._loop.time()

    @property
    def logins_have_ceased(self) -> bool:
        return self._loop.time() > self._last_login + LOGIN_NOTE_SECONDS

    def is_ready(self, name: str) -> bool:
        """Whether this host's agent listens, and its addresses are known."""
        return name in self.addresses

    def take_changed(self) -> list[Host]:
        """The hosts that have become ready, have failed or have sent messages since last time."""
        changed, self._changed = self._changed, {}
        return [self[name] for name in changed]

    def _note_change(self, host: Host) -> None:
        self._changed[host.name] = None
        self.on_change()

    async def _read_config(self, target: Target) -> LoginThrottle:
        async with self._reading_configs:
            settings = await read_config([*self._request.rsh, target.login])
        if target.name not in self._lookups:
            # Behind a cloud's NAT, the address that ssh dials is one that the host never sees.
            lookup = resolve(settings.get("hostname", target.host))
            self._lookups[target.name] = asyncio.create_task(lookup)
        return self._throttles.for_login(target, settings)

    async def _locate(self, name: str) -> None:
        """A slow name server holds up no host that has logged in, unless its address is stated."""
        if host := self.get(name):
            await host.logged_in.wait()
            self._last_login = self._loop.time()
        lookup = self._lookups[name]
        await asyncio.wait([lookup], timeout=None if name in self.stated else LOOKUP_SECONDS)
        self.addresses[name] = lookup.result() if lookup.done() else []
        if host and host.listening:
            reached = [] if name in self.stated else host.listening.ssh_server
            host.supply_others(shortlist([*reached, *self.addresses[name]])[:SUPPLY_ADDRESSES])
            self._note_change(host)

    async def _limit_logins(self) -> None:
        while (left := self.seconds_left) > 0:
            await asyncio.sleep(left)
        for host in self.values():
            if not host.listening:
                host.fail(causes.login_timed_out(self._request, host.target, host.has_answered))
