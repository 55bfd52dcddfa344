"""The three commands that send, behind one interface, with real nodes on loopback."""

import json
import subprocess
from contextlib import ExitStack
from itertools import combinations

import pytest

from braidcast.deploy.configs import OPERATOR_FILE, Place, make_configs, write_configs
from braidcast.node.config import Timing
from braidcast.protocol.planning.settings import Settings
from tests.deploy.ssh.conftest import shell  # noqa: F401
from tests.helpers import COMMAND, multicast_of, reserved_port

RATE = 40  # Mbit/s, on each link of a planned network, and of the source in a plain copy


class Copy:
    """A plain `copy`. Each receiver has a folder named after it, which it receives into."""

    def __init__(self, shell, stack):  # noqa: F811
        self.shell, self.folder, self._stack = shell, shell.folder, stack

    def host(self, fault=None, after=0):
        """With a `fault`, it runs that before each write once it has been given `after` bytes."""
        return self.shell.faulty_host(fault, after) if fault else self.shell.host()

    def mend(self, host):
        self.shell.set_login(host, "")

    def start(self, hosts, *arguments, **options):
        command = [*COMMAND, *self.words(hosts), *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = self._stack.enter_context(subprocess.Popen(command, **pipes, **options))
        self._stack.callback(process.kill)
        return process

    def run(self, hosts, *arguments, **options):
        return Outcome(self.start(hosts, *arguments, "--json", **options))

    def partial_data(self, host):
        return list((self.folder / host).glob(".braidcast-partial/[0-9a-f]*"))

    def assert_delivered(self, file, hosts):
        for host in hosts:
            assert (self.folder / host / file.name).read_bytes() == file.read_bytes()

    def words(self, hosts):
        (limits := self.folder / "limits.csv").write_text(f"node,upload\nsource,{RATE} Mbit/s\n")
        return "copy", f"--to={','.join(hosts)}:", "-e", self.shell.command, "--limits", limits


class CopyThroughNetwork(Copy):
    def words(self, hosts):
        rows = (f"{u},{v},{RATE // 2} Mbit/s\n" for u, v in combinations(["source", *hosts], 2))
        (network := self.folder / "net.csv").write_text("from,to,capacity\n" + "".join(rows))
        to = f"--to={','.join(hosts)}:"
        return "copy", to, "-e", self.shell.command, "--network", network, "--links", "duplex"


class Send(Copy):
    """The nodes are started for the first `send`, and one that has died or was mended again."""

    def __init__(self, shell, stack):  # noqa: F811
        super().__init__(shell, stack)
        self.nodes = {}

    def mend(self, host):
        super().mend(host)
        self._stop(host)

    def words(self, hosts):
        names = ["source", *hosts]
        if not self.nodes:
            (self.folder / "source").mkdir()
            self.shell.set_login("source", "")
            links = [(u, v, RATE / 2, "duplex") for u, v in combinations(names, 2)]
            places = {name: Place(*[f"127.0.0.1:{self._reserve_port()}"] * 2) for name in names}
            files = {name: f"{name}.toml" for name in names}
            multicast, timing = multicast_of(links, "source", hosts), Timing(grace=60)
            configs = make_configs(
                multicast, Settings(), places, files, coordinator=False, timing=timing
            )
            write_configs(self.folder / "net", configs)
        for name in [name for name in names if name not in self.nodes]:
            node = f"braidcast node ../net/{name}.toml --inbox . 2>../{name}.log"
            self.nodes[name] = subprocess.Popen(["sh", self.folder / "the shell", name, node])
            self._stack.callback(self._stop, name)
        status = [*COMMAND, "status", self.folder / "net" / OPERATOR_FILE, "--wait", "--json"]
        while not is_whole(subprocess.run(status, capture_output=True).stdout):
            assert all(node.poll() is None for node in self.nodes.values())
        return "send", self.folder / "net" / OPERATOR_FILE

    def _stop(self, name):
        if node := self.nodes.pop(name, None):
            node.kill()
            node.wait()

    def _reserve_port(self):
        return self._stack.enter_context(reserved_port())


def is_whole(status):
    return bool(status) and not json.loads(status)["down"]


class Outcome:
    """What a command with --json has said, once it has ended."""

    def __init__(self, process):
        output, self.stderr = process.communicate(timeout=200)
        assert "Traceback" not in self.stderr and output, self.stderr
        self.status, self.transfer = process.returncode, json.loads(output)["stats"]["transfer"]
        self.failed, self.finished = self.transfer["failed"], sorted(self.transfer["finished"])


@pytest.fixture(params=[Copy, CopyThroughNetwork, Send], ids=["copy", "network", "send"])
def command(request, shell):  # noqa: F811
    with ExitStack() as stack:
        yield request.param(shell, stack)
