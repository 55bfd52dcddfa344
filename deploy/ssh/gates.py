"""Logins that pass the same sshd: that of a jump host, or of a host with several folders.

An sshd may lock out a machine whose logins keep failing. So one login goes first, and if the gate
turns it away, the others are not tried.
"""

import asyncio
import os
import shlex
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from braidcast.deploy.ssh import causes
from braidcast.deploy.ssh.login import tether
from braidcast.deploy.ssh.lookup import aside, settings_of
from braidcast.deploy.ssh.request import Request, Target

PATIENCE_SECONDS = 3.0  # with a first login that hangs, before twice as many are tried
PERSIST_SECONDS = 5


class Gate:
    def __init__(self, request: Request, jump: list[str] | None) -> None:
        """`jump` is the command that logs in to the jump host."""
        self.passed = 0
        self._request, self._jump = request, jump
        self._refusal: str | None = None
        self._known = asyncio.Event()
        self._waiting = 0
        self._opening = asyncio.create_task(self._open_master())

    async def wait_turn(self) -> str | None:
        """Returns why it is of no use to try, if so."""
        self._waiting += 1
        seconds = PATIENCE_SECONDS * (self._waiting.bit_length() - 1)
        await self._opening
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._known.wait()
        return self._refusal

    def note_login(self) -> None:
        self.passed += 1
        self._known.set()

    def note_failure(self, words: str) -> str | None:
        """Returns the refusal, if it is a jump host's.

        Past a jump host, ssh says that it was hung up on only if that host is the cause.
        """
        if not self.passed and (not self._jump or causes.was_hung_up(words)):
            self._refuse(words)
        self._known.set()
        return self._refusal if self._jump else None

    def _refuse(self, words: str) -> None:
        self._refusal = self._refusal or causes.turned_away(words, self._jump)

    async def _open_master(self) -> None:
        """With ControlMaster alone, all would hang on the first host's ssh, and end with it."""
        if not self._jump:
            return
        settings = await settings_of(self._jump)
        is_shared = settings.get("controlmaster", "false") != "false" and "controlpath" in settings
        if is_shared and settings.get("controlpersist") == "no":
            self._refuse(await aside(self._log_in))
            if self._refusal:
                self._known.set()

    def _log_in(self) -> str:
        assert self._jump
        ssh, *rest = self._jump
        nothing, seconds = subprocess.DEVNULL, self._request.login_timeout
        with suppress(OSError, subprocess.SubprocessError), tempfile.TemporaryFile() as words:
            if subprocess.call([ssh, "-Ocheck", *rest], stdin=nothing, stderr=nothing):
                command = [*tether(), ssh, "-fN", f"-oControlPersist={PERSIST_SECONDS}", *rest]
                if subprocess.call(
                    command, stdin=nothing, stdout=nothing, stderr=words, timeout=seconds
                ):
                    return os.pread(words.fileno(), 65536, 0).decode(errors="replace")
        return ""


class Gates:
    def __init__(self, request: Request) -> None:
        self._request = request
        self._gates: dict[object, Gate] = {}

    def of(self, target: Target, settings: dict[str, str]) -> Gate:
        jump = self._jump_of(settings)
        key = tuple(jump) if jump else target.login
        if key not in self._gates:
            self._gates[key] = Gate(self._request, jump)
        return self._gates[key]

    def _jump_of(self, settings: dict[str, str]) -> list[str] | None:
        ssh, *options = self._request.rsh
        if hops := settings.get("proxyjump"):
            *earlier, last = hops.removeprefix("ssh://").split(",")
            command = [ssh, *_option(options, "-F"), *["-J", ",".join(earlier)] * bool(earlier)]
            return [
                *command,
                last if last.startswith("ssh://") or ":" not in last else f"ssh://{last}",
            ]
        with suppress(ValueError):
            words = shlex.split(settings.get("proxycommand", ""))
            if (forward := _option(words, "-W")) and Path(words[0]).name == "ssh":
                rest = [os.path.expanduser(w) for w in words if w not in forward]  # noqa: PTH111
                return None if "%" in "".join(rest) else rest
        return None


def _option(words: list[str], flag: str) -> list[str]:
    """With its value, as one word or as two."""
    for place, word in enumerate(words):
        if word.startswith(flag):
            return words[place : place + 1 + (word == flag)]
    return []
