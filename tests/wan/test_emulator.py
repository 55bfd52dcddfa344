"""The emulator itself, by bounds that hold however busy the machine is."""

import subprocess
import sys
import time

import psutil
import pytest

from tests.helpers import wait_for
from tests.wan import Wan, ssh, unavailable

if reason := unavailable():
    pytest.skip(reason, allow_module_level=True)

SEND = """
import socket, sys
family, kind, *_, address = socket.getaddrinfo(sys.argv[1], 9, type=socket.SOCK_DGRAM)[0]
for _ in range(int(sys.argv[2])):
    socket.socket(family, kind).sendto(bytes(972), address)
"""


def send(wan, name, address, packets=1):
    """Over IPv4, each packet has 1,000 bytes."""
    wan.run(name, sys.executable, "-S", "-c", SEND, address, packets, check=True)


@pytest.fixture
def wan():
    with Wan("abcd", buffer=5) as wan:
        yield wan


def test_every_kind_of_address_reaches_a_neighbour_and_nobody_else(wan):
    wan.link("a", "b")
    for address in (wan.address, wan.host_name, wan.ipv6, wan.link_local):
        before = wan.carried("a", "b")
        send(wan, "a", address("c"))
        send(wan, "a", address("b"))
        wait_for(lambda before=before: wan.carried("a", "b") >= before + 1000)
    assert wan.carried("a", "c") == 0


def test_a_cut_link_loses_everything(wan):
    wan.link("a", "b", loss=1)
    send(wan, "a", wan.address("b"), 7)
    wait_for(lambda: wan.lost("a", "b") == 7)
    assert wan.carried("a", "b") == 0


@pytest.mark.parametrize("narrow", ["line", "upload", "download"])
def test_pairs_take_turns_where_they_share(wan, narrow):
    pairs = {"line": ["ac", "bd"], "upload": ["ac", "ad"], "download": ["ac", "bc"]}[narrow]
    wan.line("ab", "cd", 1e6 * (narrow == "line"))
    wan.limit("a", up=1e6 * (narrow == "upload"))
    wan.limit("c", down=1e6 * (narrow == "download"))
    started = time.monotonic()
    for u, v in pairs:
        send(wan, u, wan.address(v), 50)
    wait_for(lambda: sum(wan.carried(u, v) for u, v in pairs) == 100_000)
    assert time.monotonic() - started >= 0.8


def test_no_process_outlives_the_network():
    with Wan("a") as wan:
        wan.start("a", "sh", "-c", "sleep 600 &", stdout=subprocess.DEVNULL).wait()
        (orphan,) = map(psutil.Process, wan.processes("a"))
    wait_for(lambda: not orphan.is_running() or orphan.status() == psutil.STATUS_ZOMBIE)


@pytest.mark.skipif(bool(ssh.unavailable()), reason=str(ssh.unavailable()))
def test_ssh_runs_a_command_on_the_other_host(wan, tmp_path):
    wan.link("a", "b")
    keys = ssh.Ssh(tmp_path)
    keys.serve(wan, "b")
    command = "command -v braidcast && ip -brief address"
    result = wan.run("a", "ssh", "-F", keys.config, wan.host_name("b"), command)
    assert f"{wan.address('b')}/24" in result.stdout, result.stderr
