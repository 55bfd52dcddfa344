"""One run's fresh network, on which every receiver has an sshd and nothing runs as root."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

from benchmarks.bed import Bed, Failed, require_room
from benchmarks.common import MBIT
from benchmarks.copy import user
from benchmarks.copy.installs import Installs
from benchmarks.copy.networks import Network
from tests.wan import Wan
from tests.wan.ssh import Ssh

SSH_PORT = 2222  # 22 needs root


@dataclass
class Testbed(Bed):
    layout: Network
    installs: Installs
    has_nodes: bool = False  # they have been carried to the hosts

    def __post_init__(self) -> None:
        super().__post_init__()
        self._user = user.User(self.folder, user.SYSTEM_PATH)

    def start(self, node: str, log: str, *command: object, **options: object) -> subprocess.Popen:
        return super().start(node, log, *self._user.runs(*command), cwd=self.folder, **options)

    def serve_ssh(self) -> None:
        """Afterwards a bare `ssh ADDRESS` logs in, from any host."""
        keys = Ssh(self.folder / ".ssh")
        (keys.folder / "config").write_text(f"{keys.config.read_text()}Port {SSH_PORT}\n")
        for node in self.layout.names:
            self.inbox(node)
        self.cache("all").mkdir(parents=True)
        for node in self.receivers:
            self.cache(node).symlink_to("all")
        user.give(self.folder)
        for node in self.receivers:
            settings = f'SetEnv "PATH={user.SYSTEM_PATH}" "XDG_CACHE_HOME={self.cache(node)}"'
            server = keys.server(self.address(node), SSH_PORT, settings)
            self.start(node, "sshd", *server)
        for node in self.receivers:
            keys.wait_until_listening(self.address(node))

    def cache(self, node: str) -> Path:
        """Hosts have nothing installed. Their caches are links to one, as with a shared home.

        With a copy each, the nodes would crowd each other out of this one processor's caches.
        """
        return self.folder / "caches" / node

    def separate_caches(self) -> None:
        for node in self.receivers:
            self.cache(node).unlink()

    def empty_inboxes(self) -> None:
        for node in self.receivers:
            for path in self.inbox(node).iterdir():
                shutil.rmtree(path) if path.is_dir() else path.unlink()

    def check(self) -> None:
        """A folder must have the same names, bytes, modes and times on every host."""
        if not self.file.is_dir():
            super().check()
            return
        compare = "rsync", "-rlptc", "--delete", "--dry-run", "--itemize-changes", self.file
        for node in self.receivers:
            found = subprocess.run([*compare, self.inbox(node)], capture_output=True, text=True)
            if found.returncode or found.stdout:
                first = (found.stdout + found.stderr).partition("\n")[0]
                raise Failed(f"{node} does not have the same tree: {first}")

    def sent(self) -> int:
        """The bytes that all hosts have sent, headers included."""
        if isinstance(self.network, Wan):
            return sum(self.network.carried(*pair) for pair in permutations(self.layout.names, 2))
        return sum(map(self.network.sent, self.layout.names))

    def entered(self) -> int:
        """The bytes that have entered the far site."""
        return self.network.crossed("far")[0] if self.layout.far else 0


@contextmanager
def testbed(
    layout: Network, file: Path, installs: Installs, logs: Path | None
) -> Iterator[Testbed]:
    """It leaves the disk with nothing to write, so that the next run is not disturbed."""
    size = file.stat().st_size
    require_room(file.parent, size * len(layout.receivers))
    patience = 180 + 12 * 8 * size / MBIT / min(layout.limit, 1000)
    try:
        with tempfile.TemporaryDirectory(dir=file.parent) as name, layout.emulated() as network:
            folder, terminals = Path(name), (layout.source, layout.receivers)
            logs = logs or folder / "logs"
            bed = Testbed(network, *terminals, file, folder, logs, patience, layout, installs)
            bed.serve_ssh()
            yield bed
    finally:
        os.sync()
