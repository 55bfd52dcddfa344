"""`copy` through real sshds, on hosts that are network namespaces."""

import os
import shlex
import signal
import subprocess

import pytest

from tests.helpers import COMMAND, wait_for
from tests.wan import Wan, ssh, unavailable

PORT = 7650


class Site:
    """Hosts with an sshd each, and `here`, which knows them only by aliases of its ssh config."""

    def __init__(self, wan, folder):
        self.wan, self.folder, self.hosts = wan, folder, wan.names[1:]
        self.keys = ssh.Ssh(folder / "ssh")
        (folder / "banner").write_text("Authorised use only\n")
        (folder / "tmp").mkdir()
        self.servers = {
            host: self.keys.serve(wan, host, f'Banner "{folder}/banner"') for host in self.hosts
        }
        for host in self.hosts:
            self.configure(host, f"HostName {wan.address(host)}")
        (file := folder / "model.bin").write_bytes(os.urandom(1_000_000))
        self.file = file

    def configure(self, host, line):
        with self.keys.config.open("a") as config:
            config.write(f"Host {host}\n  {line}\n")

    def bar(self, caller, called):
        """As a firewall or a NAT would, for the nodes' port only."""
        for family, address in (("-4", self.wan.address), ("-6", self.wan.ipv6)):
            rule = f"rule add to {address(called)} ipproto tcp dport {PORT} prohibit"
            self.wan.run(caller, "ip", family, *rule.split(), check=True)

    def copy(self, rate):
        (limits := self.folder / "limits.csv").write_text(f"node,upload\nsource,{rate}\n")
        return self.wan.start(
            *("here", *COMMAND, "copy", self.file, "--port", PORT, "--limits", limits),
            *("--rsh", shlex.join(["ssh", "-F", str(self.keys.config)])),
            *(f"--to={host}:{self.folder}/out/{host}" for host in self.hosts),
            env=os.environ | {"TMPDIR": str(self.folder / "tmp")},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def assert_nothing_is_left(self):
        for host in self.wan.names:
            servers = [self.servers[host].pid] if host in self.servers else []
            wait_for(lambda host=host, servers=servers: self.wan.processes(host) == servers, 15)
            ports = self.wan.run(host, "ss", "-Hltn", check=True).stdout.splitlines()
            assert [line.split()[3].rpartition(":")[2] for line in ports] == ["22"] * len(servers)
        assert not list((self.folder / "tmp").iterdir())


@pytest.fixture(autouse=True)
def needs_namespaces():
    if reason := unavailable() or ssh.unavailable():
        pytest.skip(reason)


def test_it_gets_past_a_nat_a_jump_host_and_a_broken_pair(tmp_path):
    with Wan(["here", "a", "b", "inner"]) as wan:
        wan.switch(["here", "a", "b"], delay=0.002)
        wan.link("a", "inner", delay=0.002)
        site = Site(wan, tmp_path)
        site.configure("inner", "ProxyJump a")
        for caller, called in [("a", "here"), ("b", "here"), ("a", "b"), ("a", "inner")]:
            site.bar(caller, called)
        copy = site.copy("40 Mbit/s")
        _, errors = copy.communicate()
        assert copy.returncode == 0, errors
        assert "cannot connect to inner directly" in errors
        site.assert_nothing_is_left()
        assert wan.carried("a", "b") < 10_000
    left = sorted(path for path in (tmp_path / "out").glob("*/**/*"))
    assert left == [tmp_path / "out" / host / "model.bin" for host in site.hosts]
    assert all(path.read_bytes() == site.file.read_bytes() for path in left)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_every_node_ends_with_the_command(tmp_path, how):
    with Wan(["here", "a", "silent"]) as wan:
        wan.link("here", "a")
        site = Site(wan, tmp_path)
        copy = site.copy("100 kbit/s")
        assert copy.stderr.readline().startswith("still logging in to silent")
        assert copy.stderr.readline().startswith("received")
        copy.send_signal(how)
        _, errors = copy.communicate()
        assert copy.returncode == {signal.SIGINT: 130, signal.SIGKILL: -how}[how]
        assert "Traceback" not in errors
        site.assert_nothing_is_left()
    assert not (tmp_path / "out" / "a" / "model.bin").exists()
