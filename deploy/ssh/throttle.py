"""Throttling the logins that pass one sshd: a jump host's, or that of a host with several folders.

An sshd may lock out a machine whose logins keep failing. So one login goes first, and if that sshd
refuses it, the others are not tried.
"""

import asyncio
import os
import shlex
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL

from braidcast.deploy.ssh import causes
from braidcast.deploy.ssh.login import die_with_parent
from braidcast.deploy.ssh.lookup import in_daemon_thread
from braidcast.deploy.ssh.openssh import read_config
from braidcast.deploy.ssh.request import Request, Target

BACKOFF_SECONDS = 3.0  # while the first logins hang, twice as many are let through this often
PERSIST_SECONDS = 5  # that a master connection to a jump host outlasts its last use


class LoginThrottle:
    """The logins through one sshd. `jump` logs in to that sshd, if it is a jump host's."""

    def __init__(self, request: Request, jump: list[str] | None) -> None:
        self.logins = 0  # that have succeeded
        self._request, self._jump = request, jump
        self._refusal: str | None = None
        self._first_ended = asyncio.Event()
        self._queued = 0
        self._master = asyncio.create_task(self._open_master())

    async def wait_turn(self) -> str | None:
        """Wait until a login may start. Returns the sshd's refusal if it is of no use to try."""
        self._queued += 1
        seconds = BACKOFF_SECONDS * (self._queued.bit_length() - 1)
        await self._master
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._first_ended.wait()
        return self._refusal

    def record_login(self) -> None:
        self.logins += 1
        self._first_ended.set()

    def record_failure(self, stderr: str) -> str | None:
        """Returns the jump host's refusal, if that is why the login failed.

        Behind a jump host, ssh says that it was hung up on only if the jump host is the cause.
        """
        if not self.logins and (not self._jump or causes.was_hung_up(stderr)):
            self._record_refusal(stderr)
        self._first_ended.set()
        return self._refusal if self._jump else None

    def _record_refusal(self, stderr: str) -> None:
        self._refusal = self._refusal or causes.common_refusal(stderr, self._jump)

    async def _open_master(self) -> None:
        """Open the master connection to a jump host that has ControlMaster but no ControlPersist.

        Otherwise the first host's ssh would be the master, and all the others would end with it.
        """
        if not self._jump:
            return
        config = await read_config(self._jump)
        is_shared = config.get("controlmaster", "false") != "false" and "controlpath" in config
        if is_shared and config.get("controlpersist") == "no":
            self._record_refusal(await in_daemon_thread(self._start_master))
            if self._refusal:
                self._first_ended.set()

    def _start_master(self) -> str:
        """Returns ssh's standard error if it fails. A master that is running already is kept."""
        assert self._jump
        ssh, *rest = self._jump
        options = ["-fN", f"-oControlPersist={PERSIST_SECONDS}", "-oClearAllForwardings=yes"]
        with suppress(OSError, subprocess.SubprocessError), tempfile.TemporaryFile() as stderr:
            if subprocess.call([ssh, "-Ocheck", *rest], stdin=DEVNULL, stderr=DEVNULL) == 0:
                return ""
            if subprocess.call(
                [*die_with_parent(), ssh, *options, *rest],
                stdin=DEVNULL,
                stdout=DEVNULL,
                stderr=stderr,
                timeout=self._request.login_timeout,
            ):
                return os.pread(stderr.fileno(), 65536, 0).decode(errors="replace")
        return ""


class LoginThrottles:
    """The throttles of one `copy`: one for each jump host, and one for each direct login."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._throttles: dict[object, LoginThrottle] = {}

    def for_login(self, target: Target, config: dict[str, str]) -> LoginThrottle:
        """`config` is what `read_config` gives for the target."""
        jump = self._jump_command(config)
        key = tuple(jump) if jump else target.login
        if key not in self._throttles:
            self._throttles[key] = LoginThrottle(self._request, jump)
        return self._throttles[key]

    def _jump_command(self, config: dict[str, str]) -> list[str] | None:
        """The command that logs in to the last hop of a ProxyJump, or of an `ssh -W` as proxy."""
        ssh, *options = self._request.rsh
        if hops := config.get("proxyjump"):
            *earlier, last = hops.removeprefix("ssh://").split(",")
            command = [ssh, *_option(options, "-F")]
            if earlier:
                command += ["-J", ",".join(earlier)]
            if ":" in last and not last.startswith("ssh://"):
                last = f"ssh://{last}"
            return [*command, last]
        with suppress(ValueError):
            words = shlex.split(config.get("proxycommand", ""))
            if (forward := _option(words, "-W")) and Path(words[0]).name == "ssh":
                rest = [os.path.expanduser(w) for w in words if w not in forward]  # noqa: PTH111
                return None if "%" in "".join(rest) else rest
        return None


def _option(words: list[str], flag: str) -> list[str]:
    """The one or two words of a command line that give this option and its value."""
    for index, word in enumerate(words):
        if word.startswith(flag):
            return words[index : index + 2] if word == flag else [word]
    return []
