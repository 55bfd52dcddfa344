"""One run's emulated network, its file, and Braidcast's processes on it."""

import filecmp
import json
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.common import COMMAND, write_random
from benchmarks.delivery.scenarios import MBIT, Scenario
from tests.wan import Wan, ssh

POLL_SECONDS = 0.05
LISTENING = "listening on"
DOWN = r"neighbour (\S+) is down"


class Failed(Exception):
    """A run that has no figure to give."""


@dataclass
class Result:
    seconds: float
    remark: str = ""
    optimum: float | None = None  # the mean over the run, if the network changed
    down: int | None = None  # how often a live neighbour was declared down


@dataclass
class Testbed:
    scenario: Scenario
    wan: Wan
    folder: Path
    logs: Path
    size: int  # of the file
    patience: float  # the seconds that any one step may take
    nodes: dict[str, subprocess.Popen] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.source, self.receivers = self.scenario.problem.source, self.scenario.problem.receivers
        self.file, self.operator = self.folder / "file", self.folder / "net" / "operator.toml"

    def address(self, node: str) -> str:
        return self.wan.address(self.scenario.host(node))

    def inbox(self, node: str) -> Path:
        path = self.folder / "inboxes" / node
        path.mkdir(parents=True, exist_ok=True)
        return path

    def start(self, node: str, log: str, *command: object, **options: object) -> subprocess.Popen:
        with (self.logs / f"{log}.log").open("a") as file:
            options = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file} | options
            return self.wan.start(self.scenario.host(node), *command, **options)

    def wait(self, condition: Callable[[], object], what: str) -> None:
        deadline = time.monotonic() + self.patience
        while not condition():
            if time.monotonic() > deadline:
                raise Failed(f"{what} took over {self.patience:.0f} s")
            time.sleep(POLL_SECONDS)

    def finish(self, process: subprocess.Popen, log: str, watch=lambda: None) -> None:
        """Wait for a command to succeed, calling `watch` meanwhile."""
        self.wait(lambda: (watch(), process.poll())[1] is not None, log)
        if process.returncode:
            last = (self.logs / f"{log}.log").read_text().strip().rpartition("\n")[2]
            raise Failed(f"{log} exited with status {process.returncode}: {last}")

    def braidcast(self, command: str, *arguments: object, watch=lambda: None) -> float:
        """Run a command on the source's host, and return its seconds."""
        started = time.monotonic()
        self.finish(self.start(self.source, command, *COMMAND, command, *arguments), command, watch)
        return time.monotonic() - started

    def deploy(self, stated: Scenario | None = None) -> None:
        """Write the configs, for the true network unless another is `stated`."""
        network, _ = (stated or self.scenario).problem.save(self.folder)
        hosts = self.folder / "hosts"
        hosts.write_text("".join(f"{n} {self.address(n)}\n" for n in self.scenario.problem.nodes))
        terminals = "--source", self.source, "--receivers", ",".join(self.receivers)
        self.braidcast(
            "deploy", network, *terminals, "--hosts", hosts, "--out", self.operator.parent
        )

    def start_nodes(self) -> None:
        configs = self.operator.parent
        for node in dict.fromkeys([self.source, *self.scenario.problem.nodes]):
            arguments = configs / "nodes" / f"{node}.toml", "--inbox", self.inbox(node), "--verbose"
            self.nodes[node] = self.start(node, f"node-{node}", *COMMAND, "node", *arguments)
        self.start(
            self.source, "coordinator", *COMMAND, "coordinator", configs / "coordinator.toml"
        )

    def planned(self, stated: Scenario | None = None) -> dict:
        """Start the network, and return its plan once that is proved with every link up."""
        self.deploy(stated)
        self.start_nodes()
        self.wait(lambda: len(self.logged(LISTENING)) >= len(self.nodes), "starting")
        plan = {}

        def whole() -> bool:
            command = *COMMAND, "status", self.operator, "--wait", "--json"
            with suppress(subprocess.TimeoutExpired):
                found = self.wan.run(
                    self.scenario.host(self.source), *command, timeout=self.patience
                )
                (self.logs / "plan.json").write_text(found.stdout)
                plan.update(json.loads(found.stdout or "{}"))
                return not found.returncode and not plan["links_down"]
            return False

        self.wait(whole, "planning")
        return plan

    def send(self, watch=lambda: None, dead: str | None = None) -> Result:
        seconds = self.braidcast("send", self.operator, self.file, watch=watch)
        down = sum(name != dead for name in self.logged(DOWN))
        self.check()
        return Result(seconds, down=down)

    def logged(self, pattern: str) -> list[str]:
        logs = self.logs.glob("node-*.log")
        return [found for log in logs for found in re.findall(pattern, log.read_text())]

    def delivered(self) -> int:
        """The bytes that every receiver has on its disk, under whatever name."""
        return min(_bytes_under(self.inbox(receiver)) for receiver in self.receivers)

    def check(self) -> None:
        for receiver in self.receivers:
            copy = self.inbox(receiver) / self.file.name
            if not copy.is_file() or not filecmp.cmp(self.file, copy, shallow=False):
                raise Failed(f"{receiver} does not have the file's bytes")

    def serve_ssh(self) -> Path:
        """Start an sshd for each receiver, and return the config that reaches them."""
        if reason := ssh.unavailable():
            raise Failed(reason)
        keys = ssh.Ssh(self.folder / "ssh")
        for receiver in self.receivers:
            self.start(receiver, "sshd", *keys.server(self.address(receiver)))
            keys.wait_until_listening(self.address(receiver))
        return keys.config


@contextmanager
def testbed(scenario: Scenario, megabits: float, mtu: int, logs: Path | None) -> Iterator[Testbed]:
    """A fresh network, so that no run inherits another's queues or TCP's memory of a path."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        size = int(megabits * MBIT / 8)
        if size * (len(scenario.problem.nodes) + 1) > shutil.disk_usage(folder).free:
            raise Failed(f"{folder.parent} has no room for every node's copy of the file")
        logs = logs or folder / "logs"
        logs.mkdir(parents=True, exist_ok=True)
        for old in logs.glob("*.log"):
            old.unlink()
        hosts = dict.fromkeys(map(scenario.host, scenario.problem.nodes))
        wan = stack.enter_context(Wan(hosts, mtu=scenario.mtu or mtu))
        scenario.lay_out(wan)
        patience = 180 + 12 * megabits / scenario.plan.rate
        bed = Testbed(scenario, wan, folder, logs, size, patience)
        write_random(bed.file, bed.size)
        yield bed


def _bytes_under(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                status = Path(parent, name).stat()
                total += min(status.st_size, 512 * status.st_blocks)
    return total
