"""Plain TCP through the emulator's process, with sockets of the test's own in place of nodes."""

import asyncio
import socket
import sys
import tempfile
import time
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from braidcast.client.operator import Operator
from braidcast.deploy import configs
from braidcast.deploy.emulator.config import arcs_of, lines_of
from braidcast.node.config import Timing
from braidcast.protocol.planning.settings import Settings
from braidcast.testbed.deployed import Deployed

EMULATOR = """
import socket, sys
from pathlib import Path
from braidcast.deploy.emulator.main import run_emulator
from braidcast.node.process import Upkeep

config, state, *ports = sys.argv[1:]
ports = [socket.socket(fileno=int(port)) for port in ports]
run_emulator(Path(config), Upkeep(40, lifeline=0), ports, Path(state))
"""


class PlainLines:
    def __init__(self, servers, entrances, engine, stack):
        self.servers, self.adjust = servers, engine.adjust
        self._entrances, self._stack = entrances, stack

    async def call(self, caller, callee):
        port = int(self._entrances[caller, callee].address.rpartition(":")[2])
        near = self._stack.enter_context(socket.create_connection(("127.0.0.1", port)))
        near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        near.setblocking(False)
        return near

    async def connect(self, caller, callee):
        """The two ends of a connection."""
        near = await self.call(caller, callee)
        far, _ = await asyncio.get_running_loop().sock_accept(self.servers[callee])
        return near, self._stack.enter_context(far)

    async def rates(self, arcs, seconds):
        """The bit/s that each arc delivers while all are filled, from the first byte sent."""
        loop, received = asyncio.get_running_loop(), dict.fromkeys(arcs, 0)
        ends = {arc: await self.connect(*arc) for arc in arcs}

        async def fill(near):
            while True:
                await loop.sock_sendall(near, bytes(1 << 16))
                await asyncio.sleep(0)

        async def drain(arc, far):
            while data := await loop.sock_recv(far, 1 << 20):
                received[arc] += len(data)
                await asyncio.sleep(0)

        started = time.monotonic()
        work = [x for arc, (near, far) in ends.items() for x in (fill(near), drain(arc, far))]
        tasks = list(map(asyncio.create_task, work))
        await asyncio.sleep(seconds)
        rates = [8 * size / (time.monotonic() - started) for size in received.values()]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        for end in (end for pair in ends.values() for end in pair):
            end.close()
        return rates

    async def round_trips(self, caller, callee, number):
        loop, (near, far), times = (
            asyncio.get_running_loop(),
            await self.connect(caller, callee),
            [],
        )
        for _ in range(number):
            started = time.monotonic()
            for origin, target in ((near, far), (far, near)):
                await loop.sock_sendall(origin, b"x")
                assert await loop.sock_recv(target, 1) == b"x"
            times.append(time.monotonic() - started)
        return times


@asynccontextmanager
async def plain_lines(multicast, state=None):
    """Capacities without a unit are in Mbit/s."""
    names = multicast.network.names
    lines = lines_of(multicast.network, names)
    async with AsyncExitStack() as stack:

        def open_port():
            port = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            port.setblocking(False)
            return port

        def place(port):
            return configs.Place(*[f"127.0.0.1:{port.getsockname()[1]}"] * 2)

        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        servers = {name: open_port() for name in names}
        ports = [open_port() for _ in range(1 + 2 * len(lines))]
        entrances = dict(zip(arcs_of(lines), map(place, ports[1:]), strict=True))
        made = configs.make_configs(
            *(multicast, Settings(), {name: place(port) for name, port in servers.items()}),
            {name: f"{name}.toml" for name in names},
            coordinator=False,
            timing=Timing(),
            emulation=configs.Emulation(place(ports[0]), entrances, lines),
        )
        configs.write_config(config := folder / "emulator.toml", made[configs.EMULATOR_FILE])
        descriptors = [port.fileno() for port in ports]
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-c", EMULATOR, config, state or folder / "lines.json"),
            *map(str, descriptors),
            stdin=asyncio.subprocess.PIPE,
            pass_fds=descriptors,
        )
        stack.push_async_callback(process.communicate, b"")
        stack.callback(process.stdin.close)
        operator = Operator(made[configs.OPERATOR_FILE], 60, of_emulator=True)
        engine = Deployed(await stack.enter_async_context(operator), operator)
        await engine.adjust()
        yield PlainLines(servers, entrances, engine, stack)
