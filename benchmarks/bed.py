"""One run on an emulated network: its file, its hosts' folders, and processes with their logs."""

import os
import select
import shutil
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tests.wan import Wan
from tests.wan.lan import Lan

POLL_SECONDS = 0.05


class Failed(Exception):
    """A run that has no figure to give."""


@dataclass
class Bed:
    network: Wan | Lan
    source: str
    receivers: list[str]
    file: Path
    folder: Path
    logs: Path
    patience: float  # the seconds that any one step may take

    def __post_init__(self) -> None:
        self.size = self.file.stat().st_size
        self.clear_logs()

    def clear_logs(self) -> None:
        self.logs.mkdir(parents=True, exist_ok=True)
        for old in self.logs.glob("*.log"):
            old.unlink()

    def host(self, node: str) -> str:
        return node

    def address(self, node: str) -> str:
        return self.network.address(self.host(node))

    def inbox(self, node: str) -> Path:
        path = self.folder / "inboxes" / node
        path.mkdir(parents=True, exist_ok=True)
        return path

    def start(self, node: str, log: str, *command: object, **options: object) -> subprocess.Popen:
        with (self.logs / f"{log}.log").open("a") as file:
            options = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file} | options
            return self.network.start(self.host(node), *command, **options)

    def wait(self, condition: Callable[[], object], what: str, pause=time.sleep) -> None:
        deadline = time.monotonic() + self.patience
        while not condition():
            if time.monotonic() > deadline:
                raise Failed(f"{what} took over {self.patience:.0f} s")
            pause(POLL_SECONDS)

    def finish(self, process: subprocess.Popen, log: str, watch=lambda: None) -> None:
        """Return the moment that a command succeeds, calling `watch` meanwhile."""
        with os.fdopen(os.pidfd_open(process.pid), "rb", buffering=0) as ended:

            def pause(seconds: float) -> None:
                watch()
                select.select([ended], [], [], seconds)

            self.wait(lambda: process.poll() is not None, log, pause)
        if process.returncode:
            last = (self.logs / f"{log}.log").read_text().strip().rpartition("\n")[2]
            raise Failed(f"{log} exited with status {process.returncode}: {last}")

    def check(self) -> None:
        for receiver in self.receivers:
            copy = self.inbox(receiver) / self.file.name
            if subprocess.run(["cmp", "--silent", self.file, copy]).returncode:
                raise Failed(f"{receiver} does not have the file's bytes")


def require_room(folder: Path, size: int) -> None:
    if size > shutil.disk_usage(folder).free:
        raise Failed(f"{folder} has no room for every node's copy of the file")
