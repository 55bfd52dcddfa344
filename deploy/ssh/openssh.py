"""What is particular to OpenSSH's client: reading its config, and overriding parts of it."""

import os
import re
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path

from braidcast.deploy.ssh.lookup import in_daemon_thread

QUERY_SECONDS = 10.0

# An ssh config may be written for interactive logins. These options undo that, much as scp's do.
# Each has the first release that knows it, since ssh refuses an unknown option.
_OVERRIDES = {
    "ClearAllForwardings=yes": (0, 0),  # only one of many logins could bind a forwarded port
    "ControlMaster=no": (0, 0),  # the user's later sessions would join ours, and end with it
    "ForwardAgent=no": (0, 0),
    "ForwardX11=no": (0, 0),
    "PermitLocalCommand=no": (0, 0),
    "RequestTTY=no": (0, 0),
    "RemoteCommand=none": (7, 6),
    "ForkAfterAuthentication=no": (8, 7),
    "SessionType=default": (8, 7),
    "StdinNull=no": (8, 7),
}
_LAUNCHERS = ("env", "sshpass")  # programs that run the rest of their command line


def login_command(rsh: list[str], login: str) -> list[str]:
    """The command that logs in to a host, to which the remote command is appended.

    ssh keeps the first value that it is given, so an option in `--rsh` wins over the overrides.
    """
    programs = rsh if Path(rsh[0]).name in _LAUNCHERS else rsh[:1]
    ssh = next((word for word in programs if Path(word).name == "ssh"), None)
    if not (ssh and (release := _release(ssh))):
        return [*rsh, login]
    options = [f"-o{option}" for option, since in _OVERRIDES.items() if since <= release]
    return [*rsh, *options, login]


async def read_config(command: list[str]) -> dict[str, str]:
    """The settings that `ssh -G` prints for this login. Another remote shell has none."""
    if Path(command[0]).name != "ssh":
        return {}
    output = await in_daemon_thread(lambda: _query([command[0], "-G", *command[1:]]).stdout)
    return dict(re.findall(r"(?m)^(\S+) (.+)$", os.fsdecode(output)))


@cache
def _release(ssh: str) -> tuple[int, int] | None:
    """OpenSSH's version, or None for another program of that name, such as Dropbear's."""
    found = re.search(rb"OpenSSH\D*(\d+)\.(\d+)", _query([ssh, "-V"]).stderr)
    return (int(found[1]), int(found[2])) if found else None


def _query(command: list[str]) -> subprocess.CompletedProcess[bytes]:
    """Run a command that connects to nothing. If it fails, its output counts as empty."""
    with suppress(OSError, subprocess.SubprocessError):
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=QUERY_SECONDS,
            check=True,
        )
    return subprocess.CompletedProcess(command, 1, b"", b"")
