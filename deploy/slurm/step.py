"""One job step, with a task on each node that calls back and then runs what it is told to.

srun has one input for all tasks, which the slowest of them holds up. So that carries only a port
and two passwords, and each task connects to the port, as Slurm's own streams do to srun. A task
gives the first password, and obeys only who answers with the second.
"""

import asyncio
import secrets
import socket
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from subprocess import PIPE, STDOUT
from typing import Self

from braidcast.deploy.slurm.job import check_nodes
from braidcast.deploy.slurm.shell import STATUS, TaskShell
from braidcast.deploy.ssh.causes import last_line
from braidcast.deploy.ssh.login import ENDING_SECONDS, die_with_parent
from braidcast.deploy.ssh.request import Request, Target
from braidcast.network.errors import RunError
from braidcast.node import descriptors
from braidcast.node.agent.ports import source_port

CALL_SECONDS = 10.0  # for a caller to say who it is
_CALL_BYTES = 1024
_UNREACHABLE = "braidcast cannot call back from"

# A task calls again after each command, since a node that does not start is tried another way.
_TASK = f"""
read -r port password answer
unset SSH_CONNECTION
home=/dev/tcp/$SLURM_LAUNCH_NODE_IPADDR/$port
while exec 3<>"$home" 4<>"$home"; do
  echo "$password channel $SLURMD_NODENAME" >&3
  echo "$password errors $SLURMD_NODENAME" >&4
  read -r -d '' given command <&3 && [ "$given" = "$answer" ] || exit 0
  sh -c "exec $command" <&3 >&3 2>&4 3>&- 4>&-
  echo "{STATUS}$?" >&4
  exec 3>&- 4>&-
done
echo "{_UNREACHABLE} $SLURMD_NODENAME"
"""
# The step runs beside the job's others, on all their cores, and outlives a node that fails.
_OPTIONS = (
    *("--job-name=braidcast", "--ntasks-per-node=1", "--overlap", "--cpu-bind=none", "--mpi=none"),
    *("--no-kill", "--kill-on-bad-exit=0", "--wait=0", "--export=ALL", "--input=all"),
)


class JobStep:
    """Use it with `async with`, which no task outlives. `launch` is a `Launcher`."""

    def __init__(self, request: Request) -> None:
        check_nodes(request.targets)  # which now include a network's relays
        self._nodes = [target.login for target in request.targets]
        is_range = request.ports and request.ports[0] < request.ports[1]
        self._ports = request.ports if is_range else None  # a single one is the nodes' own
        self._password, self._answer = secrets.token_hex(16), secrets.token_hex(16)
        self._calls: dict[str, dict[str, socket.socket]] = {node: {} for node in self._nodes}
        self._failures: dict[str, str] = {}
        self._news: defaultdict[str, asyncio.Event] = defaultdict(asyncio.Event)
        self._callers: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> Self:
        descriptors.allow_descriptors(descriptors.open_descriptors() + 2 * len(self._nodes) + 256)
        self._server = source_port(self._ports)
        self._server.setblocking(False)
        self._port = self._server.getsockname()[1]
        count, nodes = len(self._nodes), ",".join(self._nodes)
        # In a session of its own, srun does not take Ctrl-C for itself.
        self._srun = await asyncio.create_subprocess_exec(
            *(*die_with_parent(), "srun", f"-N{count}", f"-n{count}", f"--nodelist={nodes}"),
            *(*_OPTIONS, "bash", "-c", _TASK),
            stdin=PIPE,
            stdout=PIPE,
            stderr=STDOUT,
            start_new_session=True,
        )
        assert self._srun.stdin
        self._srun.stdin.write(f"{self._port} {self._password} {self._answer}\n".encode())
        self._srun.stdin.close()
        self._accepting = asyncio.create_task(self._accept())
        self._following = asyncio.create_task(self._follow_srun())
        return self

    async def __aexit__(self, *_: object) -> None:
        """A task ends when its call is hung up. srun, when it is ended, kills those that do not."""
        for task in (waiting := [self._accepting, *self._callers]):
            task.cancel()
        await asyncio.wait(waiting)
        self._server.close()
        for calls in self._calls.values():
            for connection in calls.values():
                connection.close()
        for stop in (self._srun.terminate, self._srun.kill, self._following.cancel):
            if (await asyncio.wait([self._following], timeout=ENDING_SECONDS))[0]:
                break
            with suppress(ProcessLookupError):
                stop()

    async def launch(
        self,
        target: Target,
        words: list[str],
        on_message: Callable[..., None],
        on_problem: Callable[[str], None],
    ) -> TaskShell:
        node = target.login
        calls, news = self._calls[node], self._news[node]
        while len(calls) < 2:
            if node in self._failures:
                raise RunError(self._failures[node])
            news.clear()
            await news.wait()
        shell = TaskShell(calls.pop("channel"), calls.pop("errors"), on_message, on_problem)
        shell.channel.write(" ".join([self._answer, *words]).encode() + b"\0")
        return shell

    async def _accept(self) -> None:
        while True:
            with suppress(ConnectionError):
                connection, _ = await asyncio.get_running_loop().sock_accept(self._server)
                self._callers.add(task := asyncio.create_task(self._identify(connection)))
                task.add_done_callback(self._callers.discard)

    async def _identify(self, connection: socket.socket) -> None:
        """Keep the connection if it is a task's. After its one line, a task waits."""
        loop, line, is_kept = asyncio.get_running_loop(), b"", False
        try:
            with suppress(OSError, ValueError, KeyError):
                async with asyncio.timeout(CALL_SECONDS):
                    while not line.endswith(b"\n") and (
                        more := await loop.sock_recv(connection, _CALL_BYTES - len(line))
                    ):
                        line += more
                password, purpose, node = line.decode("ascii").split()
                if secrets.compare_digest(password, self._password):
                    self._calls[node][purpose], is_kept = connection, True
                    self._news[node].set()
        finally:
            if not is_kept:
                connection.close()

    async def _follow_srun(self) -> None:
        assert self._srun.stdout
        said = ""
        async for data in self._srun.stdout:
            line = last_line(data.decode(errors="replace"))
            if _UNREACHABLE in line:
                self._fail(
                    line.split()[-1],
                    f"it cannot connect to port {self._port} of this machine ({said}); if a "
                    "firewall is the cause, give --port a range of ports that are open",
                )
            elif line and "Exited with exit code" not in line:
                said = line
        status = await self._srun.wait()
        for node in self._nodes:
            self._fail(node, f"the job step did not run there ({said or f'status {status}'})")

    def _fail(self, node: str, failure: str) -> None:
        self._failures.setdefault(node, failure)
        self._news[node].set()
