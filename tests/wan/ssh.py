"""OpenSSH with throwaway keys, on the emulated network or on loopback.

ssh = Ssh(folder)
ssh.serve(wan, "b")
wan.run("a", "ssh", "-F", ssh.config, wan.address("b"), "hostname")
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.helpers import wait_for


def unavailable():
    """Why this machine cannot run an sshd, or None."""
    if missing := [tool for tool in ("ssh", "scp", "sshd") if not shutil.which(tool)]:
        return f"needs OpenSSH's {', '.join(missing)}"
    return None if os.geteuid() == 0 else "sshd needs root"


class Ssh:
    """Servers that admit one fresh key, and `config`, with which a client uses it."""

    def __init__(self, folder):
        self.folder, self.config = folder, folder / "ssh_config"
        folder.mkdir(parents=True, exist_ok=True)
        for key in (folder / "host", folder / "user"):
            subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
        (folder / "known_hosts").write_text("test " + (folder / "host.pub").read_text())
        self.config.write_text(
            f'IdentityFile "{folder}/user"\nIdentitiesOnly yes\nIdentityAgent none\n'
            f'UserKnownHostsFile "{folder}/known_hosts"\nHostKeyAlias test\nBatchMode yes\n'
        )

    def server(self, address, port=22, *settings):
        """The command of an sshd. Its sessions find this Python's `braidcast` on their PATH."""
        Path("/run/sshd").mkdir(exist_ok=True)  # the empty folder that sshd confines itself to
        settings += (
            f"ListenAddress {address}:{port}",
            f'HostKey "{self.folder}/host"',
            f'AuthorizedKeysFile "{self.folder}/user.pub"',
            f'PidFile "{self._pid_file(address)}"',
            f'SetEnv "PATH={Path(sys.executable).parent}:/usr/bin:/bin"',
            "AuthenticationMethods publickey",
            "StrictModes no",
            "LogLevel ERROR",
            "Subsystem sftp internal-sftp",
        )
        self._pid_file(address).unlink(missing_ok=True)
        return [shutil.which("sshd"), "-D", "-e", "-f", os.devnull, *(f"-o{s}" for s in settings)]

    def wait_until_listening(self, address):
        wait_for(self._pid_file(address).exists)

    def serve(self, wan, name, *settings):
        """Start an sshd on a host of the emulated network. `settings` are lines of sshd_config."""
        process = wan.start(name, *self.server(wan.address(name), 22, *settings))
        self.wait_until_listening(wan.address(name))
        return process

    def _pid_file(self, address):
        return self.folder / f"{address}.pid"
