"""One process for each node, on this machine's loopback interface."""

import asyncio
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path

from braidcast.deploy.configs import (
    COORDINATOR_FILE,
    EMULATOR_FILE,
    OPERATOR_FILE,
    Emulation,
    Place,
    make_configs,
    write_config,
    write_configs,
)
from braidcast.deploy.emulator.config import arcs_of
from braidcast.deploy.emulator.main import descriptors_needed
from braidcast.deploy.filenames import choose_files, file_name
from braidcast.network.errors import InputError, RunError
from braidcast.network.model import Multicast, Network
from braidcast.network.spelling import count
from braidcast.node.config import NodeConfig, OperatorConfig, Timing
from braidcast.node.configfile import load_config
from braidcast.node.datapath import check_field
from braidcast.node.descriptors import (
    allow_descriptors,
    for_node,
    open_descriptors,
    require_descriptors,
)
from braidcast.protocol.control.lines import Line
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import COORDINATOR

MAX_PROCESSES = 600
SPAWNING_DESCRIPTORS = 6  # the ends of three pipes


class LocalNetwork:
    """The running processes, by their nodes' names. The coordinator's is `COORDINATOR`."""

    def __init__(
        self,
        files: Mapping[str, str],
        operator: OperatorConfig,
        folder: Path,
        forkserver: asyncio.subprocess.Process,
    ) -> None:
        self.folder, self.operator = folder, operator
        self.pids: dict[str, int] = {}
        self.dead: dict[str, str] = {}  # each with a sentence on how it ended
        self.failure: str | None = None  # why the network as a whole cannot go on
        self.on_death: Callable[[str], None] = lambda sentence: None  # unless `kill` caused it
        self._files, self._forkserver = files, forkserver
        self._doomed: set[str] = set()
        self._news = asyncio.Condition()

    def log(self, name: str) -> str:
        return self._log(self._files[name])

    async def kill(self, name: str) -> None:
        if name not in self.dead:
            self._doomed.add(name)
            await self._command("kill", name, until=lambda: name in self.dead)

    async def restart(self, name: str) -> None:
        await self.kill(name)
        if name != COORDINATOR:  # no crowd starts with it, so it need not wait long for the others
            config = load_config(path := self.folder / self._files[name], NodeConfig)
            timing = config.timing.model_copy(update={"grace": config.timing.timeout})
            write_config(path, config.model_copy(update={"timing": timing}))
        pid = self.pids[name]
        await self._command("start", name, until=lambda: self.pids[name] != pid)

    async def wait(self, until: Callable[[], object]) -> None:
        """Wait for processes to start or end. RunError if the network fails first."""
        async with self._news:
            await self._news.wait_for(lambda: self.failure or until())
        if self.failure:
            raise RunError(self.failure)

    async def follow(self) -> None:
        """Keep `pids` and `dead` up to date, for as long as the forkserver lives."""
        assert self._forkserver.stdout
        names = {file: name for name, file in self._files.items()}
        while line := await self._forkserver.stdout.readline():
            what, file, number = json.loads(line)
            if file not in names:
                if what == "ended":
                    self.failure = self._obituary("the emulator", file, number)
            elif what == "started":
                self.pids[names[file]] = number
                self.dead.pop(names[file], None)
            else:
                self._note_end(names[file], number)
            await self._announce()
        self.failure = "the process that starts the nodes has died"
        await self._announce()

    def _note_end(self, name: str, status: int) -> None:
        who = "the coordinator" if name == COORDINATOR else f"node {name}"
        self.dead[name] = self._obituary(who, self._files[name], status)
        if name not in self._doomed:
            self.on_death(self.dead[name])
        self._doomed.discard(name)

    def _obituary(self, who: str, file: str, status: int) -> str:
        if status < 0:
            return f"{who} was killed by {signal.Signals(-status).name}"
        log = self._log(file)
        cause = f": {log.splitlines()[-1]}" if log and status else ""
        return f"{who} exited with status {status}{cause}"

    def _log(self, file: str) -> str:
        with suppress(FileNotFoundError):
            return (self.folder / file).with_suffix(".log").read_text(errors="replace")
        return ""

    async def _announce(self) -> None:
        async with self._news:
            self._news.notify_all()

    async def _command(self, command: str, name: str, until: Callable[[], object]) -> None:
        assert self._forkserver.stdin
        self._forkserver.stdin.write(json.dumps([command, self._files[name]]).encode() + b"\n")
        await self.wait(until)


def timing_for(nodes: int) -> Timing:
    """Many processes on few cores are each slow, and heartbeats would only add to that."""
    tick = max(0.5, nodes / 80)
    return Timing(tick=tick, timeout=10 * tick, grace=60 * tick)


@asynccontextmanager
async def local_network(
    multicast: Multicast,
    settings: Settings,
    *,
    coordinator: bool = True,
    into: Path | None = None,
    timing: Timing | None = None,
    lines: Sequence[Line] = (),
    measure: bool = False,
) -> AsyncIterator[LocalNetwork]:
    """Start the nodes that links join to the source. No process outlives the `async with`.

    With `into`, each receiver puts delivered files in a folder of its own there; a relative one is
    inside the network's temporary folder. With `lines`, the links pass through the emulator.
    """
    names = multicast.joined_names()
    if len(names) > MAX_PROCESSES:
        raise InputError(
            f"{len(names)} nodes are too many for one process each (the limit is {MAX_PROCESSES}); "
            "use --simulate"
        )
    arcs = arcs_of(lines)
    _check_descriptors(multicast.network, names, len(lines), only_plans=not into)
    check_field()
    files = choose_files(names, {})
    folder = Path(tempfile.mkdtemp(prefix="braidcast-"))
    forkserver = following = None
    try:
        with ExitStack() as stack:  # ports stay open until their processes take them over
            ports = {files[name]: _open_ports(1, stack) for name in names}
            if lines:
                ports[EMULATOR_FILE] = _open_ports(1 + len(arcs), stack)
            descriptors = {file: [port.fileno() for port in own] for file, own in ports.items()}
            forkserver = await _spawn(folder, [x for own in descriptors.values() for x in own])
            places = {file: list(map(_place, own)) for file, own in ports.items()}
        emulation = None
        if lines:
            place, *entrances = places[EMULATOR_FILE]
            emulation = Emulation(place, dict(zip(arcs, entrances, strict=True)), list(lines))
        configs = make_configs(
            multicast,
            settings,
            {name: places[file][0] for name, file in files.items()},
            files,
            coordinator=coordinator,
            timing=timing or timing_for(len(names)),
            measure=measure,
            emulation=emulation,
        )
        write_configs(folder, configs)
        children = {EMULATOR_FILE: ["emulator", descriptors[EMULATOR_FILE], None]} if arcs else {}
        for name, file in files.items():
            inbox = str(folder / into / file_name(name)) if into else None
            children[file] = ["node", descriptors[file], inbox]
        if coordinator:
            files[COORDINATOR] = COORDINATOR_FILE
            children[COORDINATOR_FILE] = ["coordinator", [], None]
        assert forkserver.stdin
        forkserver.stdin.write(json.dumps(children).encode() + b"\n")
        operator = configs[OPERATOR_FILE]
        assert isinstance(operator, OperatorConfig)
        local = LocalNetwork(files, operator, folder, forkserver)
        following = asyncio.create_task(local.follow())
        await local.wait(lambda: len(local.pids) == len(files))
        yield local
    finally:
        try:
            if forkserver:
                await _stop(forkserver, following)
        finally:  # a second Ctrl-C cuts that short
            shutil.rmtree(folder, ignore_errors=True)


def _check_descriptors(network: Network, names: list[str], lines: int, *, only_plans: bool) -> None:
    """The launcher holds every port, and the other processes inherit its limit."""
    degrees = Counter(network.names[end] for link in network.links() for end in (link.u, link.v))
    most = max(degrees[name] for name in names)
    ours = open_descriptors() + len(names) + 2 * lines + SPAWNING_DESCRIPTORS
    allow_descriptors(ours + 256)
    require_descriptors(
        max(ours, for_node(most, only_plans=only_plans), descriptors_needed(lines) if lines else 0),
        f"a run of {count(len(names), 'node')} with up to {count(most, 'neighbour')}",
    )


def _open_ports(number: int, stack: ExitStack) -> list[socket.socket]:
    try:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=1024))
            for _ in range(number)
        ]
    except OSError as error:
        raise RunError(f"cannot open enough ports on 127.0.0.1: {error}") from None


def _place(port: socket.socket) -> Place:
    address = f"127.0.0.1:{port.getsockname()[1]}"
    return Place(address, address)


async def _spawn(folder: Path, descriptors: list[int]) -> asyncio.subprocess.Process:
    # -P: the current folder must not shadow what the nodes import.
    command = [sys.executable, "-P", "-m", "braidcast.deploy.local.forkserver", str(folder)]
    return await asyncio.create_subprocess_exec(
        *command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        pass_fds=descriptors,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # threads do not survive a fork
        start_new_session=True,  # Ctrl-C is for the launcher, which then ends the rest
    )


async def _stop(
    forkserver: asyncio.subprocess.Process, following: asyncio.Task[None] | None
) -> None:
    assert forkserver.stdin
    forkserver.stdin.close()
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(5):
                if following:
                    await following
                await forkserver.communicate()
    finally:
        if forkserver.returncode != 0:  # it was killed or is stuck, and its children may remain
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(forkserver.pid, signal.SIGKILL)
            await forkserver.wait()
