"""One ssh process, which does not outlive its `copy`."""

import asyncio
import os
import subprocess
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from braidcast.deploy.ssh.causes import SSH_FAILED
from braidcast.deploy.ssh.line import SILENCE_SECONDS, Line

ENDING_SECONDS = 1.0
_KEPT_BYTES = 4096  # of standard error


class Login:
    def __init__(
        self, command: list[str], on_message: Callable[..., None], on_problem: Callable[[str], None]
    ) -> None:
        self._on_problem, self._words = on_problem, b""
        self._ended, self._loop = asyncio.Event(), asyncio.get_running_loop()
        # ssh stays in the terminal's process group, where it can ask for a password.
        pipe = subprocess.PIPE
        process = subprocess.Popen([*tether(), *command], stdin=pipe, stdout=pipe, stderr=pipe)
        assert process.stdin and process.stdout and process.stderr
        self._process, self._errors = process, process.stderr
        with process.stdin, process.stdout:
            ends = os.dup(process.stdout.fileno()), os.dup(process.stdin.fileno())
        self.line = Line(*ends, on_message, self._line_ended, awaits_greeting=True)
        os.set_blocking(self._errors.fileno(), False)
        self._loop.add_reader(self._errors, self._read_words)

    async def end(self, meanwhile: Callable[[], None]) -> tuple[int, str, str]:
        """Its status, the last of its standard error, and the last of its other output."""
        process, ended = self._process, self._ended
        while process.poll() is None and not ended.is_set():
            meanwhile()
            with suppress(TimeoutError):
                async with asyncio.timeout(SILENCE_SECONDS / 20):
                    await ended.wait()
        deadline = self._loop.time() + ENDING_SECONDS  # for the other of the two signs
        while (process.poll() is None or not ended.is_set()) and self._loop.time() < deadline:
            await asyncio.sleep(0.005)
        status = SSH_FAILED if process.returncode is None else process.returncode
        self.close()
        return (
            status,
            self._words.decode(errors="replace"),
            self.line.noise.decode(errors="replace"),
        )

    def forget_words(self) -> None:
        self._read_words()
        self._words = b""

    def close(self) -> None:
        self.line.close()
        if not self._errors.closed:
            self._read_words()
            self._loop.remove_reader(self._errors)
            self._errors.close()
            if self._process.poll() is None:
                _stop(self._process)

    def _line_ended(self, problem: str | None) -> None:
        self._ended.set()
        if problem:
            self._on_problem(f"{problem}; keep its login scripts from printing in the background")

    def _read_words(self) -> None:
        with suppress(BlockingIOError):
            if not (data := os.read(self._errors.fileno(), 16 * _KEPT_BYTES)):
                self._loop.remove_reader(self._errors)
            self._words = (self._words + data)[-_KEPT_BYTES:]


@cache
def tether() -> list[str]:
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
