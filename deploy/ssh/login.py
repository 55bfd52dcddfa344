"""One ssh process, which does not outlive its `copy`."""

import asyncio
import os
import subprocess
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import cache
from typing import Protocol

from braidcast.deploy.ssh.causes import SSH_FAILED
from braidcast.deploy.ssh.openssh import login_command
from braidcast.deploy.ssh.request import Target
from braidcast.network.errors import RunError
from braidcast.node.agent.channel import HEARTBEAT_SECONDS, ControlChannel

ENDING_SECONDS = 1.0
STDERR_BYTES = 4096  # only so much of its end is kept


class RemoteShell(Protocol):
    """A command that runs on a host. `Login` explains the methods."""

    channel: ControlChannel

    async def wait(self, meanwhile: Callable[[], None]) -> tuple[int, str, str]: ...

    def clear_stderr(self) -> None: ...

    def close(self) -> None: ...


# It has a host's shell run some words, or raises RunError. The callbacks are for the channel's
# messages, and for a problem with it.
Launcher = Callable[
    [Target, list[str], Callable[..., None], Callable[[str], None]], Awaitable[RemoteShell]
]


async def launch_by_rsh(
    rsh: list[str],
    target: Target,
    words: list[str],
    on_message: Callable[..., None],
    on_problem: Callable[[str], None],
) -> RemoteShell:
    try:
        return Login([*login_command(rsh, target.login), *words], on_message, on_problem)
    except OSError as error:
        raise RunError(f"cannot run {rsh[0]}: {error.strerror}") from None


class Login:
    """A running ssh, with the control channel on its standard input and output."""

    def __init__(
        self, command: list[str], on_message: Callable[..., None], on_problem: Callable[[str], None]
    ) -> None:
        self._on_problem, self._stderr = on_problem, b""
        self._ended, self._loop = asyncio.Event(), asyncio.get_running_loop()
        # ssh stays in the terminal's process group, where it can ask for a password.
        pipe = subprocess.PIPE
        process = subprocess.Popen(
            [*die_with_parent(), *command], stdin=pipe, stdout=pipe, stderr=pipe
        )
        assert process.stdin and process.stdout and process.stderr
        self._process, self._stderr_pipe = process, process.stderr
        with process.stdin, process.stdout:
            ends = os.dup(process.stdout.fileno()), os.dup(process.stdin.fileno())
        self.channel = ControlChannel(*ends, on_message, self._channel_ended, awaits_greeting=True)
        os.set_blocking(self._stderr_pipe.fileno(), False)
        self._loop.add_reader(self._stderr_pipe, self._read_stderr)

    async def wait(self, meanwhile: Callable[[], None]) -> tuple[int, str, str]:
        """Wait for ssh to end, and call `meanwhile` regularly until then.

        Returns its exit status, the end of its standard error, and the end of its stray output.
        """
        process, ended = self._process, self._ended
        while process.poll() is None and not ended.is_set():
            meanwhile()
            with suppress(TimeoutError):
                async with asyncio.timeout(HEARTBEAT_SECONDS):
                    await ended.wait()
        deadline = self._loop.time() + ENDING_SECONDS  # for both the exit and the end of file
        while (process.poll() is None or not ended.is_set()) and self._loop.time() < deadline:
            await asyncio.sleep(0.005)
        status = SSH_FAILED if process.returncode is None else process.returncode
        self.close()
        return (
            status,
            self._stderr.decode(errors="replace"),
            self.channel.noise.decode(errors="replace"),
        )

    def clear_stderr(self) -> None:
        self._read_stderr()
        self._stderr = b""

    def close(self) -> None:
        self.channel.close()
        if not self._stderr_pipe.closed:
            self._read_stderr()
            self._loop.remove_reader(self._stderr_pipe)
            self._stderr_pipe.close()
            if self._process.poll() is None:
                _stop(self._process)

    def _channel_ended(self, problem: str | None) -> None:
        self._ended.set()
        if problem:
            self._on_problem(f"{problem}; keep its login scripts from printing in the background")

    def _read_stderr(self) -> None:
        with suppress(BlockingIOError):
            if not (data := os.read(self._stderr_pipe.fileno(), 16 * STDERR_BYTES)):
                self._loop.remove_reader(self._stderr_pipe)
            self._stderr = (self._stderr + data)[-STDERR_BYTES:]


@cache
def die_with_parent() -> list[str]:
    """A prefix that makes a command end with this process. It is empty where setpriv is missing.

    An ssh that is still dialling reads no input, so it would outlive a `copy` that is killed.
    """
    prefix, nothing = ["setpriv", "--pdeathsig", "TERM", "--"], subprocess.DEVNULL
    with suppress(OSError):
        if not subprocess.call([*prefix, "true"], stdin=nothing, stderr=nothing):
            return prefix
    return []


def _stop(process: subprocess.Popen[bytes]) -> None:
    """End ssh and its descendants: the ssh to a jump host would go on dialling for minutes."""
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
