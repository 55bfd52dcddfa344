"""The parent of a local network's processes. It imports a node's code once and forks it for each.

A fresh interpreter for each node would spend more time on imports than a run takes. This one is
given only file names and open ports; each child reads its own config after the fork.

Each line of its input is JSON: first the `Child` of each config file, and later `["kill", FILE]` or
`["start", FILE]`. It writes `["started", FILE, PID]` and `["ended", FILE, STATUS]`. When its input
closes, because the launcher is done or dead, it ends the children and removes their folder. If the
forkserver itself is killed, the children see a pipe close and leave.
"""

import gc
import json
import os
import select
import shutil
import signal
import socket
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, NoReturn

from braidcast.coordinator.main import run_coordinator
from braidcast.deploy.emulator.main import run_emulator
from braidcast.network.errors import InputError
from braidcast.node.datapath import load_data_path
from braidcast.node.main import run_node
from braidcast.node.planned import FRAMES
from braidcast.node.process import Upkeep
from braidcast.protocol import schema

BACKLOG = 1024


class Child(NamedTuple):
    role: str  # "node", "coordinator" or "emulator"
    ports: list[int]  # descriptors
    inbox: str | None


class Family:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.running: dict[int, str] = {}  # config files, by process
        self._children: dict[str, Child] = {}
        self._ports: dict[str, list[socket.socket]] = {}  # of the children that are not running
        self._addresses: dict[str, list[tuple[str, int]]] = {}
        self._lifeline, self._held = os.pipe()
        self._signals, self._wakeup = os.pipe()

    def found(self, children: dict[str, Child]) -> None:
        if any(child.inbox for child in children.values()):
            load_data_path()
        gc.freeze()
        self._children = children
        for file, child in children.items():
            self._ports[file] = [socket.socket(fileno=port) for port in child.ports]
            self._addresses[file] = [port.getsockname() for port in self._ports[file]]
        for file in children:
            self._start(file)

    def watch(self) -> None:
        """Until the input closes or SIGTERM comes.

        The pipe and the handlers stay for good, since a signal can come at any moment of the end.
        """
        os.set_blocking(self._wakeup, False)
        signal.set_wakeup_fd(self._wakeup, warn_on_full_buffer=False)
        for number in (signal.SIGCHLD, signal.SIGTERM):
            signal.signal(number, lambda *_: None)
        poller = select.poll()
        poller.register(0, select.POLLIN)
        poller.register(self._signals, select.POLLIN)
        with open(0, "rb", buffering=0, closefd=False) as commands:
            while True:
                self._reap()
                if 0 not in dict(poller.poll()):
                    if signal.SIGTERM in os.read(self._signals, 4096):
                        return
                elif line := commands.readline():
                    self._obey(*json.loads(line))
                else:
                    return

    def _obey(self, command: str, file: str) -> None:
        pid = next((pid for pid, running in self.running.items() if running == file), None)
        if command == "kill" and pid:
            os.kill(pid, signal.SIGKILL)
        elif command == "start" and not pid:
            self._start(file)

    def _reap(self) -> None:
        while self.running and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            file = self.running.pop(ended[0])
            with suppress(OSError):  # then the child takes its port itself, or says why it cannot
                self._ports[file] = [_reserved(address) for address in self._addresses[file]]
            _tell("ended", file, os.waitstatus_to_exitcode(ended[1]))

    def _start(self, file: str) -> None:
        ports = self._ports.pop(file, [])
        if pid := os.fork():
            self.running[pid] = file
            for port in ports:
                port.close()
            _tell("started", file, pid)
            return
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGCHLD, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        for descriptor in (self._held, self._signals, self._wakeup):
            os.close(descriptor)
        for others in self._ports.values():
            for port in others:
                port.close()
        _become(self.folder / file, self._children[file], ports, self._lifeline)


def main() -> None:
    family = Family(Path(sys.argv[1]))
    try:
        _prepare()
        wanted = json.loads(sys.stdin.readline() or "{}")
        family.found({file: Child(*child) for file, child in wanted.items()})
        family.watch()
    finally:
        _end(family.running)
        shutil.rmtree(family.folder, ignore_errors=True)


def _prepare() -> None:
    """Build every validator now, so that the children share the work and the memory."""
    FRAMES.adapter  # noqa: B018
    models = [schema.Model]
    while models:
        models += (model := models.pop()).__subclasses__()
        model.model_rebuild()


def _tell(*news: object) -> None:
    with suppress(BrokenPipeError):
        os.write(1, f"{json.dumps(news)}\n".encode())


def _reserved(address: tuple[str, int]) -> socket.socket:
    """A port that refuses calls, as a dead node's does, and that the system gives to no other."""
    port = socket.socket()
    port.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    port.bind(address)
    return port


def _become(config: Path, child: Child, ports: list[socket.socket], lifeline: int) -> NoReturn:
    status, upkeep = 1, Upkeep(lifeline=lifeline)
    try:
        log = os.open(config.with_suffix(".log"), os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
        for standard in (0, 1, 2):
            os.dup2(log, standard)
        with suppress(OSError):  # the name that ps and top show, on Linux
            Path("/proc/self/comm").write_text(f"bc:{config.stem}")
        for port in ports:
            port.listen(BACKLOG)
        if child.role == "coordinator":
            run_coordinator(config, upkeep)
        elif child.role == "emulator":
            run_emulator(config, upkeep, ports)
        else:
            inbox = Path(child.inbox) if child.inbox else None
            run_node(
                config, upkeep, inbox=inbox, port=next(iter(ports), None), only_plans=not inbox
            )
        status = 0
    except InputError as error:
        print(error, file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stderr.flush()
        os._exit(status)


def _end(children: dict[int, str]) -> None:
    """Children get a second to tidy up. One that is frozen or stuck is then killed."""

    def kill(*_: object) -> None:
        for pid in children:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    signal.signal(signal.SIGALRM, kill)
    signal.alarm(1)
    for pid in children:
        os.kill(pid, signal.SIGTERM)
    while children:
        del children[os.wait()[0]]


if __name__ == "__main__":
    main()
    os._exit(0)  # nothing is left to tidy, and the launcher is waiting
