"""Long-lived nodes, started one by one with the real commands."""

import asyncio
import socket
import subprocess
from contextlib import ExitStack

from braidcast.client.operator import Operator
from braidcast.deploy.configs import OPERATOR_FILE, Place, make_configs, write_configs
from braidcast.deploy.filenames import choose_files
from braidcast.node.config import Timing
from braidcast.protocol.planning.settings import Settings
from tests.helpers import COMMAND, wait_for


class Cluster:
    def __init__(self, folder, multicast, *, coordinator=True, timing=None):
        self.folder, self.multicast, self.processes = folder, multicast, {}
        self.names = multicast.network.names
        self.operator = folder / OPERATOR_FILE
        self._stack = ExitStack()
        self.ports = {name: self._reserve_port() for name in self.names}
        places = {n: Place(*[f"127.0.0.1:{port}"] * 2) for n, port in self.ports.items()}
        self._files = choose_files(self.names, {})
        self.configs = make_configs(
            multicast,
            Settings(),
            places,
            self._files,
            coordinator=coordinator,
            timing=timing or Timing(),
        )
        write_configs(folder, self.configs)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for name in list(self.processes):
            self.kill(name)
        self._stack.close()

    def start(self, *names):
        for name in names:
            role = "coordinator" if name == "coordinator" else "node"
            config = self.folder / (
                "coordinator.toml" if role == "coordinator" else self._files[name]
            )
            with (self.folder / f"{name}.log").open("a") as log:
                self.processes[name] = subprocess.Popen([*COMMAND, role, config], stderr=log)

    def kill(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def inspect(self):
        async def inspect():
            async with Operator(self.configs[OPERATOR_FILE], patience=60) as operator:
                return await operator.inspect(flows=True)

        return asyncio.run(inspect())

    def planned(self, condition=lambda gathered: True):
        """Wait for a plan of which `condition` holds."""
        return wait_for(lambda: (g := self.inspect()).outcome and condition(g) and g)

    def _reserve_port(self):
        """Bound but not listening: a node can take it, and the system gives it to no one else."""
        holder = self._stack.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return holder.getsockname()[1]
