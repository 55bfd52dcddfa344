"""The emulated switches, by counts that hold however busy the machine is."""

import subprocess
import sys

import pytest

from tests.helpers import wait_for
from tests.wan.lan import Lan, unavailable

if reason := unavailable():
    pytest.skip(reason, allow_module_level=True)

SIZE = 10_000_000
TAKE = """
import socket
server = socket.create_server(("", 9))
print(flush=True)
print(len(server.accept()[0].makefile("rb").read()))
"""
GIVE = f"import socket, sys; socket.create_connection((sys.argv[1], 9)).sendall(bytes({SIZE}))"
FLOOD = f"""
import socket, sys
out = socket.socket(type=socket.SOCK_DGRAM)
out.setsockopt(socket.SOL_SOCKET, 32, {10 * SIZE})  # SO_SNDBUFFORCE: never wait for the queue
for _ in range({SIZE // 1000}):
    out.sendto(bytes(1000), (sys.argv[1], 9))
"""


@pytest.fixture
def lan():
    with Lan({"near": ["a", "b"], "middle": ["c"], "far": ["d"]}) as lan:
        yield lan


@pytest.mark.parametrize("rate", [0, 1e9])
def test_bytes_count_where_they_pass_with_every_packets_headers(lan, rate):
    lan.limit("a", up=rate)
    taker = lan.start("d", sys.executable, "-S", "-c", TAKE, stdout=subprocess.PIPE)
    taker.stdout.readline()
    lan.run("a", sys.executable, "-S", "-c", GIVE, lan.address("d"), check=True)
    assert int(taker.stdout.readline()) == SIZE
    towards, away = lan.crossed("far")
    assert min(lan.sent("a"), towards) >= SIZE * 1514 / 1448
    assert max(lan.sent("b"), away, *lan.crossed("middle")) < SIZE / 10


def test_a_line_of_their_own_carries_what_two_hosts_exchange(lan):
    lan.link("a", "d", 1e9)
    taker = lan.start("d", sys.executable, "-S", "-c", TAKE, stdout=subprocess.PIPE)
    taker.stdout.readline()
    lan.run("a", sys.executable, "-S", "-c", GIVE, lan.address("d"), check=True)
    assert int(taker.stdout.readline()) == SIZE
    assert lan.carried("a", "d") >= SIZE * 1514 / 1448
    assert max(lan.carried("d", "a"), lan.sent("a")) < SIZE / 10


@pytest.mark.parametrize("narrow", ["nothing", "upload", "trunk", "download"])
def test_a_narrow_line_drops_most_of_a_flood(lan, narrow):
    lan.limit("a", up=8000 * (narrow == "upload"))
    lan.trunk("far", 8000 * (narrow == "trunk"))
    lan.limit("d", down=8000 * (narrow == "download"))
    lan.run("a", sys.executable, "-S", "-c", FLOOD, lan.address("d"), check=True)

    def arrived():
        return int(lan.run("d", "grep", "eth0", "/proc/net/dev").stdout.split()[1])

    if narrow == "nothing":
        wait_for(lambda: arrived() > SIZE / 2)
    else:
        wait_for(lambda: arrived() > 100_000)
        assert arrived() < SIZE / 10
