"""One host: logging in until its agent answers, and its channel."""

import asyncio
import math
import random
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

from braidcast.deploy.ssh import causes
from braidcast.deploy.ssh.bootstrap.host import HostBootstrap
from braidcast.deploy.ssh.bootstrap.store import BundleStore
from braidcast.deploy.ssh.login import ENDING_SECONDS, Launcher, RemoteShell
from braidcast.deploy.ssh.request import Request, Target
from braidcast.deploy.ssh.throttle import LoginThrottle
from braidcast.network.errors import RunError
from braidcast.node.agent.channel import Listen, Listening
from braidcast.node.agent.greeting import COMMAND
from braidcast.node.agent.tunnel import Tunnel
from braidcast.protocol.errors import VERSION

ATTEMPTS = 8  # at an sshd that is too busy, in which time nobody else gets through it


class Host:
    """A host and its agent. Nothing raises: `failure` says what went wrong."""

    def __init__(
        self,
        request: Request,
        target: Target,
        listen: Listen,
        launch: Launcher,
        throttle: Awaitable[LoginThrottle],
        bundles: BundleStore,
        on_change: Callable[["Host"], None],
    ) -> None:
        self.name, self.target, self._listen = target.name, target, listen
        self.logged_in = asyncio.Event()
        self.has_answered = False  # its shell, at least
        self.listening: Listening | None = None
        self.rtt = 0.0  # of its first answer, for which it had to load too
        self.messages: deque[tuple[str, tuple[Any, ...]]] = deque()  # from the agent, to be taken
        self.failure: str | None = None
        self.tunnel = Tunnel(self.send)
        self._request, self._launch, self._on_change = request, launch, on_change
        self._arguments = [COMMAND, "--coded"] if request.coded else [COMMAND]
        self._command = request.remote_command
        self._bootstrap = HostBootstrap(
            bundles, target, self._arguments, may_supply=listen.limits[0] == math.inf
        )
        self._loop = asyncio.get_running_loop()
        self._greeted = self._closing = False
        self._login: RemoteShell | None = None
        self._following = asyncio.create_task(self._follow(throttle))

    def send(self, *message: Any) -> None:
        if self._login and self._greeted:
            self._login.channel.send(*message)

    def fail(self, failure: str) -> None:
        if not self.failure and not self._closing:
            self.failure = failure
            self._hang_up()
            self._on_change(self)

    def supply_others(self, addresses: list[str]) -> None:
        """If its node runs from a bundle, let other hosts fetch that at these addresses."""
        self._bootstrap.supply_others(addresses, self.send)

    async def close(self) -> None:
        """Tell the agent to end, and wait for that, but not for long."""
        self._closing = True
        self._hang_up()
        try:
            if self._greeted:
                await asyncio.wait([self._following], timeout=ENDING_SECONDS)
        finally:
            self._following.cancel()
            if self._login:
                self._login.close()

    def _hang_up(self) -> None:
        self.tunnel.close()
        self.send("end")  # a process that the user's program forked may hold the pipe
        if self._login:
            if self._greeted:
                self._login.channel.hang_up()
            else:
                self._login.close()

    async def _follow(self, throttle: Awaitable[LoginThrottle]) -> None:
        self._throttle = await throttle
        if refusal := await self._throttle.wait_turn():
            self.fail(refusal)
        attempts, passed, stderr = 0, 0, ""
        while not (self.failure or self._closing):
            command = self._command
            status, stderr, output = await self._log_in(causes.last_line(stderr))
            if command != self._command or self._has_another_way(status, stderr):
                self._greeted = False
            elif self._greeted:
                heard = self.listening or status
                self.fail(causes.session_lost(status, stderr) if heard else causes.no_input())
            elif (
                self.has_answered
                and causes.has_dropped(status, stderr)
                and not causes.is_busy(stderr)
            ):
                self.fail(causes.session_lost(status, stderr))
            elif causes.is_busy(stderr):
                attempts = attempts + 1 if passed == self._throttle.logins else 1
                passed = self._throttle.logins
                if attempts == ATTEMPTS:
                    self._throttle.record_failure(stderr)
                    self.fail(causes.keeps_hanging_up(stderr))
                await asyncio.sleep(random.uniform(0.1, 0.4) * attempts)
            else:
                cause = causes.never_started(self._request, self.target, status, stderr, output)
                self.fail(self._throttle.record_failure(stderr) or cause)

    async def _log_in(self, last_failure: str) -> tuple[int, str, str]:
        """Run one login to its end. Returns its status, its standard error and its output."""
        # Neither the folder nor a key is among these words: both go through the pipe.
        words = [self._command, *self._arguments] if self._command else ["sh"]
        try:
            login = self._login = await self._launch(self.target, words, self._receive, self.fail)
        except RunError as error:
            self.fail(str(error))
            return 0, "", ""
        if self.failure:  # it was given up while the launcher waited for it
            login.close()
        starting = None if self._command else asyncio.create_task(self._start(login, last_failure))
        try:
            return await login.wait(lambda: self.send("alive"))
        finally:
            self._bootstrap.withdraw()
            if starting:
                starting.cancel()

    async def _start(self, login: RemoteShell, last_failure: str) -> None:
        try:
            await self._bootstrap.start(login.channel, self._note_answer, last_failure)
        except RunError as error:
            self.fail(str(error))

    def _note_answer(self) -> None:
        if not self.has_answered:
            self._throttle.record_login()
        self.has_answered = True

    def _has_another_way(self, status: int, stderr: str) -> bool:
        """Whether a node was started that did not come up, and another might."""
        if self._command or self.listening or not (self._login and self._login.channel.has_started):
            return False
        gave_reason = causes.last_line(stderr).startswith("braidcast: ")
        return not (
            self._bootstrap.runs_bundle and (gave_reason or causes.has_dropped(status, stderr))
        )

    def _receive(self, kind: str, *content: Any) -> None:
        if kind == "tunnel":
            self.tunnel.receive(*content)
            return
        if kind == "greeting":
            self._greet(*content)
        elif kind == "listening":
            self.listening = Listening(*content)
            self.rtt = self._loop.time() - self._asked_at
            self.logged_in.set()
        elif kind == "supplying":
            if supplier := self._bootstrap.supplier:
                supplier.hear_port(*content)
        elif kind == "failed":
            self.fail(str(*content))
        else:
            self.messages.append((kind, content))
        self._on_change(self)

    def _greet(self, version: int) -> None:
        assert self._login
        self._note_answer()
        if not (self._command or self._login.channel.has_started):
            # Its key is tied to the command of a node, which has been sent the shell's script.
            self._command = "braidcast"
            self._login.close()
        elif version == VERSION:
            self._login.clear_stderr()  # a banner explains nothing from here on
            self._greeted, self._asked_at = True, self._loop.time()
            self.send("listen", *self._listen)
        elif self._command:
            self.fail(causes.other_version(version, VERSION))
        else:
            self._login.close()
