"""The user's command on a host, for `--then` and `--pipe`. Only an agent loads this.

It runs in a session of its own, on pipes of its own, so it touches neither the control channel nor
a terminal. A *guard* process stops it if the agent ends first, even by SIGKILL. The guard also
holds the command's input open, so that only `end_input` can make the command see the end of that.
"""

import asyncio
import os
import select
import signal
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from braidcast.protocol.transfer.pieces import Buffer, Refusal
from braidcast.protocol.transfer.session import Outcome

OUTPUT_BYTES = 4096  # only so much of its end is kept
POLL_SECONDS = 0.02
_READ_BYTES = 1024 * 1024  # which empties a pipe
_SAVED = "BRAIDCAST_SAVED_"  # a bundle's `run` keeps under this prefix what it overrides

# It reads three lines: the command's process group, that the input is complete, and that the
# command has ended. Its standard output is the command's input, and its standard error is the
# reading end of the command's output. It stays as long as anything holds that output: a daemon that
# was started must not get SIGPIPE, and a process that cannot be killed must not see a clean end.
_GUARD = """
read -r group
if read -r _; then
  exec >/dev/null
  read -r _ || { kill -s TERM -- "-$group" && sleep 2 && kill -s KILL -- "-$group"; } 2>/dev/null
else
  kill -s KILL -- "-$group" 2>/dev/null
fi
cat <&2 >/dev/null; exit
"""


class ShellCommand:
    """One run of a command. `stop` may be called from any thread, and the rest from one."""

    def __init__(
        self, option: str, text: bytes, folder: Path, on_end: Callable[[Outcome], None]
    ) -> None:
        """`on_end` is called on another thread."""
        self._option, self._text, self._folder, self._on_end = option, text, folder, on_end
        self._outcome, self._has_ended = Outcome(), threading.Event()
        self._lock = threading.RLock()  # for the lines to the guard
        self._is_stopped = self._is_input_complete = False
        self._guard: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """It raises Refusal if the command cannot be started."""
        with self._lock:
            try:
                if not self._is_stopped:
                    self._start()
            except OSError as error:
                self.stop()
                raise Refusal(
                    _as_text(os.fsencode(f"cannot run {self._option}: {error}"))
                ) from None
            if self._is_stopped:
                raise Refusal(f"{self._option} was stopped")

    def run_without_input(self) -> None:
        try:
            self.start()
            self.end_input()
        except Refusal as refusal:
            self._on_end(Outcome(str(refusal)))

    def write(self, data: Buffer, step: Callable[[], None]) -> bool:
        """Feed the command, and call `step` whenever it takes some.

        Returns False if it has succeeded without reading on. It raises Refusal if it has failed.
        """
        rest = memoryview(data)
        while rest and not self._has_ended.is_set():
            try:
                rest = rest[os.write(self._input, rest) :]
                step()
            except BlockingIOError:
                self._has_room.poll(1000 * POLL_SECONDS)
            except BrokenPipeError:
                self._has_ended.wait()
        if self._outcome.error:
            raise Refusal(self._outcome.explained)
        return not rest

    def end_input(self) -> None:
        with self._lock:
            if not self._is_stopped:
                self._is_input_complete = True
                os.close(self._input)
                self._tell_guard("")
                if self._has_ended.is_set():
                    self._release_guard()

    def stop(self) -> None:
        """Have the guard stop the command, and all that it has started, unless it has finished."""
        with self._lock:
            self._is_stopped = True
            if self._guard and self._guard.stdin:
                self._guard.stdin.close()

    def _start(self) -> None:
        (reading, self._input), (output, writing) = os.pipe(), os.pipe()
        try:
            self._guard = subprocess.Popen(
                ["/bin/sh", "-c", _GUARD],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=self._input,
                stderr=output,
                cwd="/",
                start_new_session=True,
            )
            process = subprocess.Popen(
                [b"/bin/sh", b"-c", b"--", self._text],
                stdin=reading,
                stdout=writing,
                stderr=writing,
                cwd=self._folder,
                env=login_environment(),
                start_new_session=True,
            )
        finally:
            os.close(reading)
            os.close(writing)
        self._tell_guard(str(process.pid))
        os.set_blocking(self._input, False)
        self._has_room = select.poll()
        self._has_room.register(self._input, select.POLLOUT)
        threading.Thread(target=self._watch, args=(process, output), daemon=True).start()

    def _watch(self, process: subprocess.Popen[bytes], output: int) -> None:
        tail = _read_until_exit(process, output)
        os.close(output)
        self._outcome = Outcome(_failure(self._option, process.wait()), _as_text(tail))
        with self._lock:
            self._has_ended.set()
            if self._is_input_complete:
                self._release_guard()
        self._on_end(self._outcome)

    def _release_guard(self) -> None:
        self._tell_guard("")
        self.stop()

    def _tell_guard(self, line: str) -> None:
        assert self._guard and self._guard.stdin
        if not self._is_stopped:
            with suppress(BrokenPipeError):
                self._guard.stdin.write(f"{line}\n".encode())


class ShellCommands:
    """An agent's commands, none of which outlives it."""

    def __init__(self, report: Callable[[str, str], None]) -> None:
        """`report` is called in the event loop, with the fields of each command's `Outcome`."""
        self._report, self._loop = report, asyncio.get_running_loop()
        self._commands: list[ShellCommand] = []

    def add(self, option: str, text: bytes, folder: Path) -> ShellCommand:
        self._commands.append(ShellCommand(option, text, folder, self._ended))
        return self._commands[-1]

    def stop(self) -> None:
        for command in self._commands:
            command.stop()

    def _ended(self, outcome: Outcome) -> None:
        with suppress(RuntimeError):  # the loop has ended meanwhile
            self._loop.call_soon_threadsafe(self._report, *outcome)


def login_environment() -> dict[str, str]:
    """The environment as the login made it, without what Braidcast has set for itself."""
    import psutil

    environment = psutil.Process().environ()
    for saved in [name for name in environment if name.startswith(_SAVED)]:
        name, value = saved.removeprefix(_SAVED), environment.pop(saved)
        environment.pop(name, None)
        if value:
            environment[name] = value
    environment.pop("BRAIDCAST_BUNDLE", None)
    return environment


def _read_until_exit(process: subprocess.Popen[bytes], output: int) -> bytes:
    """The last of the output. It waits for no process that the command leaves running."""
    tail, has_more = b"", select.poll()
    has_more.register(output, select.POLLIN)
    while True:
        has_exited = process.poll() is not None
        if has_more.poll(0 if has_exited else 1000 * POLL_SECONDS):
            if not (data := os.read(output, _READ_BYTES)):
                return tail
            tail = (tail + data)[-OUTPUT_BYTES:]
        if has_exited:
            return tail


def _failure(option: str, status: int) -> str:
    if status < 0:
        return f"{option} was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"{option} failed with status {status}" if status else ""


def _as_text(output: bytes) -> str:
    """A progress bar's carriage returns become line ends."""
    return "\n".join(output.decode(errors="replace").expandtabs().strip().splitlines())
