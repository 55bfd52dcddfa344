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
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from braidcast.client.operator import Operator
from braidcast.client.trace import with_trace
from braidcast.deploy.configs import (
    COORDINATOR_FILE,
    OPERATOR_FILE,
    Place,
    make_configs,
    write_configs,
)
from braidcast.deploy.filenames import choose_files, file_name
from braidcast.network.errors import InputError, RunError
from braidcast.network.model import Multicast, Network
from braidcast.network.plan import Plan, Progress
from braidcast.network.spelling import count
from braidcast.node.config import OperatorConfig, Timing
from braidcast.node.descriptors import (
    allow_descriptors,
    for_node,
    open_descriptors,
    require_descriptors,
)
from braidcast.node.transfers import check_field
from braidcast.protocol.planning.settings import Settings

T = TypeVar("T")

MAX_PROCESSES = 600
SPAWNING_DESCRIPTORS = 6  # the ends of three pipes
POLL_SECONDS_PER_NODE = 0.003  # the more processes, the less the launcher may take from them


class LocalNetwork:
    def __init__(
        self,
        multicast: Multicast,
        files: dict[str, str],
        folder: Path,
        forkserver: asyncio.subprocess.Process,
        operator: Operator,
    ) -> None:
        self.multicast = multicast
        self.names = list(files)
        self.operator = operator
        self._files = files  # of the configs, by node
        self._folder = folder
        self._forkserver = forkserver
        self._started = time.perf_counter()

    async def plan(
        self, *, flows: bool = True, trace: bool = False, progress: Progress | None = None
    ) -> Plan:
        plan = await self.watching(self._plan(flows, progress), needed=lambda name: True)
        return await with_trace(self.operator, plan) if trace else plan

    async def watching(self, work: Awaitable[T], needed: Callable[[str | None], bool]) -> T:
        """Await `work`, but raise RunError as soon as a needed process ends (None: coordinator)."""
        tasks = [asyncio.ensure_future(work), asyncio.ensure_future(self._death(needed))]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            return (tasks[1] if tasks[1] in done else tasks[0]).result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _plan(self, flows: bool, progress: Progress | None) -> Plan:
        epoch = rounds = 0
        while True:
            brief = await self.operator.peek(rounds)
            if brief.epoch != epoch:
                epoch, rounds = brief.epoch, 0
                continue
            for lower, upper in brief.rounds:
                rounds += 1
                if progress:
                    progress(rounds, lower, upper)
            if brief.planned and (gathered := await self.operator.inspect(flows=flows)).outcome:
                break
            await asyncio.sleep(POLL_SECONDS_PER_NODE * max(10, len(self.names)))
        # The nodes plan around one that is frozen, but that is not the network that was asked for.
        for name in self.names:
            if name not in gathered.parts:
                raise RunError(f"node {name} stopped answering")
            if len(gathered.parts[name].links) < len(gathered.reports[name].links):
                silent = [x.neighbour for x in gathered.reports[name].links if x.state != "up"]
                raise RunError(f"node {name} lost touch with {', '.join(silent) or 'a neighbour'}")
        seconds = time.perf_counter() - self._started
        return gathered.plan(
            self.multicast.network, flows=flows, seconds=seconds, method="processes"
        )

    async def _death(self, needed: Callable[[str | None], bool]) -> T:
        assert self._forkserver.stdout
        names = {file: name for name, file in self._files.items()}
        while line := await self._forkserver.stdout.readline():
            file, status = json.loads(line)
            if needed(names.get(file)):
                who = f"node {names[file]}" if file in names else "the coordinator"
                if status < 0:
                    raise RunError(f"{who} was killed by {signal.Signals(-status).name}")
                log = (self._folder / file).with_suffix(".log").read_text(errors="replace")
                cause = f": {log.splitlines()[-1]}" if log and status else ""
                raise RunError(f"{who} exited with status {status}{cause}")
        raise RunError("the process that starts the nodes has died")


@asynccontextmanager
async def local_network(
    multicast: Multicast, settings: Settings, *, coordinator: bool = True, into: Path | None = None
) -> AsyncIterator[LocalNetwork]:
    """Start the nodes that links join to the source. No process outlives the `async with`.

    With `into`, each receiver puts delivered files in a folder of its own there.
    """
    network = multicast.network
    names = [
        network.names[n] for n in sorted(network.reachable(multicast.source, by_any_link=True))
    ]
    if len(names) > MAX_PROCESSES:
        raise InputError(
            f"{len(names)} nodes are too many for one process each (the limit is {MAX_PROCESSES}); "
            "use --simulate"
        )
    _check_descriptors(network, names, only_plans=not into)
    check_field()
    # Many processes on few cores are each slow, and heartbeats would only add to that.
    tick = max(0.5, len(names) / 80)
    timing = Timing(tick=tick, timeout=10 * tick, grace=60 * tick)
    files = choose_files(names, {})
    folder = Path(tempfile.mkdtemp(prefix="braidcast-"))
    forkserver = None
    try:
        with _free_ports(names) as ports:
            descriptors = {files[name]: port.fileno() for name, port in ports.items()}
            # -P: the current folder must not shadow what the nodes import.
            command = [sys.executable, "-P", "-m", "braidcast.deploy.local.forkserver", str(folder)]
            forkserver = await asyncio.create_subprocess_exec(
                *command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=list(descriptors.values()),
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # threads do not survive a fork
                start_new_session=True,  # Ctrl-C is for the launcher, which then ends the rest
            )
            addresses = {name: f"127.0.0.1:{port.getsockname()[1]}" for name, port in ports.items()}
        places = {name: Place(address, address) for name, address in addresses.items()}
        configs = make_configs(
            multicast,
            settings,
            places,
            files,
            coordinator=coordinator,
            timing=timing,
            measure=False,
        )
        write_configs(folder, configs)
        assert forkserver.stdin
        inboxes = {files[name]: into and str(into.resolve() / file_name(name)) for name in names}
        children = {file: [port, inboxes[file]] for file, port in descriptors.items()}
        children |= {COORDINATOR_FILE: [None, None]} if coordinator else {}
        forkserver.stdin.write(json.dumps(children).encode() + b"\n")
        config = configs[OPERATOR_FILE]
        assert isinstance(config, OperatorConfig)
        async with Operator(config, patience=timing.grace) as operator:
            yield LocalNetwork(multicast, files, folder, forkserver, operator)
    finally:
        try:
            if forkserver:
                await _stop(forkserver)
        finally:  # a second Ctrl-C cuts that short
            shutil.rmtree(folder, ignore_errors=True)


def _check_descriptors(network: Network, names: list[str], *, only_plans: bool) -> None:
    """The launcher holds every node's port, and the nodes inherit its limit."""
    degrees = Counter(network.names[end] for link in network.links() for end in (link.u, link.v))
    most = max(degrees[name] for name in names)
    ours = open_descriptors() + len(names) + SPAWNING_DESCRIPTORS
    allow_descriptors(ours + 256)
    require_descriptors(
        max(ours, for_node(most, only_plans=only_plans)),
        f"a run of {count(len(names), 'node')} with up to {count(most, 'neighbour')}",
    )


async def _stop(forkserver: asyncio.subprocess.Process) -> None:
    assert forkserver.stdin
    forkserver.stdin.close()
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(5):
                await forkserver.communicate()
    finally:
        if forkserver.returncode != 0:  # it was killed or is stuck, and its children may remain
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(forkserver.pid, signal.SIGKILL)
            await forkserver.wait()


@contextmanager
def _free_ports(names: list[str]) -> Iterator[dict[str, socket.socket]]:
    """Ports stay open from here until their nodes take them over, so none can be lost."""
    with ExitStack() as stack:
        try:
            ports = {
                name: stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=1024))
                for name in names
            }
        except OSError as error:
            raise RunError(f"cannot open {len(names)} ports on 127.0.0.1: {error}") from None
        yield ports
