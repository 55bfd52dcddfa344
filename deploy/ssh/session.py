"""One `copy-node`, as the sender sees it: its process, and the conversation with it."""

import asyncio
import os
import random
import subprocess
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from braidcast.deploy.ssh import causes
from braidcast.deploy.ssh.greeting import COMMAND
from braidcast.deploy.ssh.line import SILENCE_SECONDS, Line, Listening, Report
from braidcast.deploy.ssh.request import Request, Target
from braidcast.deploy.ssh.tunnel import Tunnel
from braidcast.protocol.errors import VERSION

ATTEMPTS = 8  # at an sshd that is too busy
ENDING_SECONDS = 1.0
_KEPT_BYTES = 4096  # of standard error


class Session:
    """Nothing raises: `failure` says what went wrong."""

    def __init__(
        self,
        request: Request,
        target: Target,
        limits: tuple[float, float],
        on_change: Callable[["Session"], None],
    ) -> None:
        self.name, self.target, self._limits = target.name, target, limits
        self.logged_in = asyncio.Event()
        self.listening: Listening | None = None
        self.round_trip = 0.0  # of its first answer, for which it had to load too
        self.marks: list[str] | None = None  # that others have left in its folder
        self.warnings: list[str] = []
        self.report: Report | None = None
        self.result: tuple[int, int, int, list[str]] | None = None
        self.fetched: list[tuple[int, int]] = []
        self.failure: str | None = None
        self.tunnel = Tunnel(self.send)
        self._request, self._on_change = request, on_change
        self._loop = asyncio.get_running_loop()
        self._greeted = self._closing = False
        self._line: Line | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._ended = asyncio.Event()
        self._words = b""
        self._launch()
        self._following = asyncio.create_task(self._follow())

    def send(self, *message: Any) -> None:
        if self._line:
            self._line.send(*message)

    def fail(self, failure: str) -> None:
        if not self.failure and not self._closing:
            self.failure = failure
            self._hang_up()
            self._on_change(self)

    async def close(self) -> None:
        """The node ends once it hears this. It is waited for, but not for long."""
        self._closing = True
        self._hang_up()
        try:
            if self._greeted:
                await asyncio.wait([self._following], timeout=ENDING_SECONDS)
        finally:
            self._following.cancel()
            self._release()

    def _hang_up(self) -> None:
        self.tunnel.close()
        if self._line and self._greeted:
            self._line.send("end")  # a process that the user's program forked may hold the pipe
            self._line.hang_up()
        else:
            self._release()

    def _launch(self) -> None:
        request, target = self._request, self.target
        # Neither the folder nor a key is among these words: both go through the pipe.
        words = [request.remote_command or "braidcast", COMMAND, *["--coded"] * request.coded]
        command = [*_tether(), *request.rsh, target.login, *words]
        self._words = b""
        self._ended.clear()
        try:
            # ssh stays in the terminal's process group, where it can ask for a password.
            process = self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
            )
            assert process.stdin and process.stdout and process.stderr
            with process.stdin, process.stdout:
                ends = os.dup(process.stdout.fileno()), os.dup(process.stdin.fileno())
        except OSError as error:
            self.fail(f"cannot run {command[0]}: {error.strerror}")
            return
        self._line = Line(*ends, self._receive, self._line_ended, awaits_greeting=True)
        os.set_blocking(process.stderr.fileno(), False)
        self._loop.add_reader(process.stderr, self._read_words)

    async def _follow(self) -> None:
        for attempt in range(1, ATTEMPTS + 1):
            if not (process := self._process):
                return
            status = await self._end_of(process)
            self._read_words()
            output = self._line.noise.decode(errors="replace") if self._line else ""
            words = self._words.decode(errors="replace")
            self._release()
            if self._greeted and not (self.listening or status):
                self.fail(causes.no_input())
            elif self._greeted:
                self.fail(causes.broke_off(status, words))
            elif attempt == ATTEMPTS or not causes.is_busy(words):
                self.fail(causes.never_started(self._request, self.target, status, words, output))
            else:
                await asyncio.sleep(random.uniform(0.1, 0.4) * attempt)
            if self.failure or self._closing:
                return
            self._launch()

    async def _end_of(self, process: subprocess.Popen[bytes]) -> int:
        while process.poll() is None and not self._ended.is_set():
            if self._greeted:
                self.send("alive")
            with suppress(TimeoutError):
                async with asyncio.timeout(SILENCE_SECONDS / 20):
                    await self._ended.wait()
        deadline = self._loop.time() + ENDING_SECONDS  # for the other of the two signs
        while (process.poll() is None or not self._ended.is_set()) and self._loop.time() < deadline:
            await asyncio.sleep(0.005)
        return causes.SSH_FAILED if process.returncode is None else process.returncode

    def _receive(self, kind: str, *content: Any) -> None:
        if kind == "tunnel":
            self.tunnel.receive(*content)
            return
        if kind == "greeting":
            self._greet(*content)
        elif kind == "listening":
            self.listening = Listening(*content)
            self.round_trip = self._loop.time() - self._asked_at
            self.logged_in.set()
        elif kind == "report":
            self.report = Report(*content)
        elif kind == "result":
            self.result, self.fetched, self.warnings = content
        elif kind == "marks":
            [self.marks] = content
        elif kind == "failed":
            self.fail(str(*content))
        else:
            raise ValueError(kind)
        self._on_change(self)

    def _greet(self, version: int) -> None:
        self._read_words()
        self._words = b""  # a banner explains nothing from here on
        if version != VERSION:
            self.fail(causes.other_version(version, VERSION))
            return
        self._greeted, self._asked_at = True, self._loop.time()
        from braidcast.files.sharing import mark_for

        folder, mark = os.fsencode(self.target.folder), mark_for(self._request.run, self.name)
        self.send("listen", self.name, self._request.ports, folder, mark, *self._limits)

    def _line_ended(self, problem: str | None) -> None:
        self._ended.set()
        if problem:
            self.fail(f"{problem}; keep its login scripts from printing in the background")

    def _read_words(self) -> None:
        if self._process and (pipe := self._process.stderr):
            with suppress(BlockingIOError):
                if not (data := os.read(pipe.fileno(), 16 * _KEPT_BYTES)):
                    self._loop.remove_reader(pipe)
                self._words = (self._words + data)[-_KEPT_BYTES:]

    def _release(self) -> None:
        process, self._process = self._process, None
        if self._line:
            self._line.close()
        if process and process.stderr:
            self._loop.remove_reader(process.stderr)
            process.stderr.close()
            if process.poll() is None:
                _stop(process)


@cache
def _tether() -> list[str]:
    """Words that make a command end with this process, where the system has them.

    An ssh that is still dialling reads no input, so it would outlive a `copy` that is killed.
    """
    words, nothing = ["setpriv", "--pdeathsig", "TERM", "--"], subprocess.DEVNULL
    with suppress(OSError):
        if not subprocess.call([*words, "true"], stdin=nothing, stderr=nothing):
            return words
    return []


def _stop(process: subprocess.Popen[bytes]) -> None:
    """With its descendants: the ssh to a jump host would go on dialling for minutes."""
    import psutil

    descendants = []
    with suppress(psutil.Error):
        descendants = psutil.Process(process.pid).children(recursive=True)
    process.terminate()  # at a password prompt, this lets ssh restore the terminal
    for descendant in descendants:
        with suppress(psutil.Error):
            descendant.terminate()
    try:
        process.wait(0.1)
    except subprocess.TimeoutExpired:
        process.kill()
        with suppress(subprocess.TimeoutExpired):  # no signal ends a wait for a hung disk
            process.wait(ENDING_SECONDS)
