"""`copy` through real sshds, on hosts that are network namespaces."""

import json
import os
import shlex
import signal
import subprocess
from collections import Counter

import pytest

from tests.helpers import COMMAND, wait_for
from tests.wan import Wan, ssh, unavailable

PORT = 7650


class Site:
    """Hosts with an sshd each, and `here`, which knows them only by aliases of its ssh config."""

    def __init__(self, wan, folder, size=1_000_000):
        self.wan, self.folder, self.hosts = wan, folder, wan.names[1:]
        self.keys = ssh.Ssh(folder / "ssh")
        (folder / "banner").write_text("Authorised use only\n")
        (folder / "tmp").mkdir()
        self.servers = {
            host: self.keys.serve(wan, host, f'Banner "{folder}/banner"') for host in self.hosts
        }
        for host in self.hosts:
            self.configure(host, f"HostName {wan.address(host)}")
        (file := folder / "model.bin").write_bytes(os.urandom(size))
        self.file, self.path = file, str(file)  # the path may be given on a host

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
            *("here", *COMMAND, "copy", self.path, "--port", PORT, "--limits", limits, "--json"),
            *("--rsh", shlex.join(["ssh", "-F", str(self.keys.config)])),
            *(f"--to={host}:{self.folder}/out/{host}" for host in self.hosts),
            env=os.environ | {"TMPDIR": str(self.folder / "tmp")},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def deliver(self, rate):
        """The bytes on each link, and the warnings."""
        copy = self.copy(rate)
        output, errors = copy.communicate()
        assert copy.returncode == 0, errors
        self.assert_nothing_is_left()
        left = sorted((self.folder / "out").glob("*/**/*"))
        assert left == [self.folder / "out" / host / "model.bin" for host in self.hosts]
        assert all(path.read_bytes() == self.file.read_bytes() for path in left)
        links = json.loads(output)["stats"]["transfer"]["links"]
        return Counter({(link["from"], link["to"]): link["bytes"] for link in links}), errors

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


def test_it_gets_past_a_nat_and_a_broken_pair_and_others_supply_a_host_out_of_reach(tmp_path):
    with Wan(["here", "a", "b", "inner"]) as wan:
        wan.switch(["here", "a", "b"], delay=0.002)
        wan.link("a", "inner", delay=0.002)
        site = Site(wan, tmp_path)
        site.configure("inner", "ProxyJump a")
        for caller, called in [("a", "here"), ("b", "here"), ("a", "b"), ("b", "a")]:
            site.bar(caller, called)
        links, errors = site.deliver("6 Mbit/s")
        assert wan.carried("a", "b") < 10_000
    assert links["a", "inner"] > 1_000_000 and "through ssh" not in errors


def test_a_host_that_can_only_dial_out_shares_the_work(tmp_path):
    with Wan(["here", "a", "hidden"]) as wan:
        wan.switch(wan.names, delay=0.002)
        site = Site(wan, tmp_path, 3_000_000)
        for caller in ("here", "a"):
            site.bar(caller, "hidden")
        links, errors = site.deliver("10 Mbit/s")
    assert min(links["source", "hidden"], links["hidden", "a"], links["a", "hidden"]) > 200_000
    assert "through ssh" not in errors


def test_hosts_behind_a_jump_host_get_one_copy_through_ssh_and_share_it(tmp_path):
    with Wan(["here", "gate", "x", "y"]) as wan:
        wan.link("here", "gate", delay=0.002)
        wan.switch(["gate", "x", "y"], delay=0.002)
        site = Site(wan, tmp_path, 2_000_000)
        site.hosts = ["x", "y"]
        for host in site.hosts:
            site.configure(host, "ProxyJump gate")
        links, errors = site.deliver("16 Mbit/s")
        assert 2_000_000 < wan.carried("here", "gate") < 3_000_000
    assert links["x", "y"] + links["y", "x"] > 1_500_000
    assert "directly, so data goes through ssh" in errors


@pytest.mark.parametrize("is_apart", [False, True])
def test_a_hosts_data_passes_this_machine_only_if_the_hosts_reach_nothing_else(tmp_path, is_apart):
    with Wan(["here", "store", "x", "y"]) as wan:
        for host in wan.names[1:]:
            wan.link("here", host, delay=0.002)
        wan.switch(["x", "y"] if is_apart else ["store", "x", "y"], delay=0.002)
        site = Site(wan, tmp_path, 3_000_000)
        site.hosts, site.path = ["x", "y"], f"store:{site.file}"
        links, errors = site.deliver("24 Mbit/s")
        crossed = sum(wan.carried("here", h) + wan.carried(h, "here") for h in wan.names[1:])
    assert links["x", "y"] + links["y", "x"] > 1_500_000
    assert ("data goes through ssh" in errors) == is_apart
    assert crossed > 6_000_000 if is_apart else crossed < 150_000


def test_ssh_stands_in_for_a_connection_that_is_cut_on_the_way(tmp_path):
    with Wan(["here", "a"]) as wan:
        wan.link("here", "a")
        site = Site(wan, tmp_path)
        site.bar("a", "here")
        copy = site.copy("4 Mbit/s")
        wait_for(lambda: wan.carried("here", "a") > 200_000)
        copy.send_signal(signal.SIGSTOP)  # or it might finish before the cut
        site.bar("here", "a")
        wan.run("here", "ss", "--kill", "dport", str(PORT))
        if wan.run("here", "ss", "-Ht", "state", "established", "dport", str(PORT)).stdout:
            pytest.skip("this kernel cannot end a connection")
        copy.send_signal(signal.SIGCONT)
        _, errors = copy.communicate()
        assert copy.returncode == 0 and "cannot connect to a directly" in errors


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_every_node_ends_with_the_command(tmp_path, how):
    with Wan(["here", "a", "silent"]) as wan:
        wan.link("here", "a")
        site = Site(wan, tmp_path)
        copy = site.copy("100 kbit/s")
        assert any(line.startswith("still logging in to silent") for line in copy.stderr)
        wait_for(lambda: list((tmp_path / "out" / "a").glob(".braidcast-partial/[0-9a-f]*")))
        copy.send_signal(how)
        _, errors = copy.communicate()
        assert copy.returncode == {signal.SIGINT: 130, signal.SIGKILL: -how}[how]
        assert "Traceback" not in errors
        site.assert_nothing_is_left()
    assert not (tmp_path / "out" / "a" / "model.bin").exists()
    assert list((tmp_path / "out" / "a").glob(".braidcast-partial/[0-9a-f]*"))
