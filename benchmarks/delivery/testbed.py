"""One run's emulated network, its file, and Braidcast's processes on it."""

import json
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.bed import Bed, Failed, require_room
from benchmarks.common import COMMAND, MBIT, write_random
from benchmarks.copy import user
from benchmarks.delivery.scenarios import Scenario
from tests.wan import ssh

LISTENING = "listening on"
DOWN = r"neighbour (\S+) is down"


@dataclass
class Result:
    seconds: float
    remark: str = ""
    optimum: float | None = None  # the mean over the run, if the network changed
    down: int | None = None  # how often a live neighbour was declared down


@dataclass
class Testbed(Bed):
    scenario: Scenario
    installed: Path | None  # a command that runs without root, in place of this Python's
    nodes: dict[str, subprocess.Popen] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.command = COMMAND
        if self.installed:
            account = user.User(self.folder, user.SYSTEM_PATH)
            self.command = account.runs("env", f"--chdir={self.folder}", self.installed)
            for node in self.scenario.problem.nodes:
                self.inbox(node)
            user.give(self.folder)

    @property
    def operator(self) -> Path:
        return self.folder / "net" / "operator.toml"

    def host(self, node: str) -> str:
        return self.scenario.host(node)

    def braidcast(self, command: str, *arguments: object, watch=lambda: None) -> float:
        """Run a command on the source's host, and return its seconds."""
        started = time.monotonic()
        self.finish(
            self.start(self.source, command, *self.command, command, *arguments), command, watch
        )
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
            self.nodes[node] = self.start(node, f"node-{node}", *self.command, "node", *arguments)
        self.start(
            self.source, "coordinator", *self.command, "coordinator", configs / "coordinator.toml"
        )

    def planned(self, stated: Scenario | None = None) -> dict:
        """Start the network, and return its plan once that is proved with every link up."""
        self.deploy(stated)
        self.start_nodes()
        self.wait(lambda: len(self.logged(LISTENING)) >= len(self.nodes), "starting")
        plan = {}

        def whole() -> bool:
            command = *self.command, "status", self.operator, "--wait", "--json"
            with suppress(subprocess.TimeoutExpired):
                found = self.network.run(self.host(self.source), *command, timeout=self.patience)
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

    def sent(self) -> int:
        """The bytes that have crossed all links, headers included."""
        carried = self.network.carried
        return sum(carried(u, v) + carried(v, u) for u, v, *_ in self.scenario.problem.links)

    def entered(self) -> int:
        """There is no far site."""
        return 0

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
def testbed(
    scenario: Scenario,
    megabits: float,
    mtu: int,
    logs: Path | None,
    parent: Path | None,
    installed: Path | None,
) -> Iterator[Testbed]:
    """A fresh network, so that no run inherits another's queues or TCP's memory of a path."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=parent)))
        size = int(megabits * MBIT / 8)
        require_room(folder, size * (len(scenario.problem.nodes) + 1))
        network = stack.enter_context(scenario.emulator(mtu))
        scenario.lay_out(network)
        patience = 180 + 12 * megabits / scenario.plan.rate
        file, terminals = folder / "file", (scenario.problem.source, scenario.problem.receivers)
        write_random(file, size)
        logs = logs or folder / "logs"
        yield Testbed(network, *terminals, file, folder, logs, patience, scenario, installed)


def _bytes_under(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                status = Path(parent, name).stat()
                total += min(status.st_size, 512 * status.st_blocks)
    return total
