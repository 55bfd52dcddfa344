"""Real nodes on links that are long, or that break."""

import asyncio
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from signal import SIGCONT, SIGSTOP
from types import SimpleNamespace

import pytest

from braidcast.client.operator import RETRY_SECONDS
from braidcast.node.config import NodeConfig, Timing
from braidcast.node.configfile import load_config
from braidcast.node.links import addresses
from braidcast.node.links.connection import CONTROL, DATA
from tests.helpers import COMMAND, multicast_of, running, until, wait_for
from tests.wan import Wan, unavailable

PAIR = multicast_of([("S", "T", 50)], "S", ["T"])
needs_wan = pytest.mark.skipif(bool(unavailable()), reason=str(unavailable()))


class Relay:
    """Passes connections on to a port, until it is told to break them or to swallow their bytes."""

    def __init__(self, port):
        self._target = ("127.0.0.1", port)
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.connections, self._swallowed, self._lanes = [], set(), {}
        self._barred = None
        self._threads = ThreadPoolExecutor(64)
        self._accepting = threading.Thread(target=self._accept)
        self._accepting.start()

    def swallow(self, lane):
        wait_for(lambda: lane in self._lanes.values())
        for ends in self.connections:
            if self._lanes.get(ends[0]) == lane:
                self._swallowed.update(ends)

    def bar(self, lane):
        """Break that lane's connections, and any that are to replace them."""
        wait_for(lambda: {CONTROL, DATA} <= set(self._lanes.values()))
        self._barred = lane
        for near, _ in list(self.connections):
            if self._lanes.get(near) == lane:
                with suppress(OSError):
                    near.shutdown(socket.SHUT_RDWR)

    def break_all(self):
        for end in [end for ends in self.connections for end in ends]:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._server.shutdown(socket.SHUT_RDWR)
        self._accepting.join()
        self.break_all()
        self._threads.shutdown()
        for end in [self._server, *(end for ends in self.connections for end in ends)]:
            end.close()

    def _accept(self):
        with suppress(OSError):
            while near := self._server.accept()[0]:
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                self.connections.append((near, far))
                self._threads.submit(self._pass, near, far)
                self._threads.submit(self._pass, far, near)

    def _pass(self, origin, target):
        with suppress(OSError):
            while data := origin.recv(1 << 16):
                if b"\x05HELLO" in data:  # then a length, the version and the lane
                    self._lanes[origin] = data.partition(b"\x05HELLO")[2][2]
                    if self._lanes[origin] == self._barred:
                        break
                if origin not in self._swallowed:
                    target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)


@pytest.fixture
async def pair():
    timing = Timing(tick=0.25, timeout=4.0, grace=60.0)
    async with running(PAIR, coordinator=False, timing=timing) as pair:
        await pair.plan()
        yield pair


def port_of(net, node):
    config = load_config(net.engine.local.folder / f"nodes/{node}.toml", NodeConfig)
    return addresses.split_address(config.listen)[1]


def rewrite(net, file, old, new):
    path = net.engine.local.folder / file
    path.write_text(path.read_text().replace(old, new))
    return path


@pytest.fixture
async def between(pair):
    """A relay on the way from S to T. The way back leads to a port that says nothing."""
    with (
        closing(Relay(port_of(pair, "T"))) as relay,
        socket.create_server(("127.0.0.1", 0)) as mute,
    ):
        for node, other, port in (("S", "T", relay.port), ("T", "S", mute.getsockname()[1])):
            await pair.kill(node)
            rewrite(pair, f"nodes/{node}.toml", f':{port_of(pair, other)}"', f':{port}"')
        for node in "TS":
            await pair.restart(node)
        await pair.plan()
        yield relay


async def test_broken_and_stuck_connections_cost_no_epoch(pair, between):
    epoch = (await pair.status()).epoch
    between.swallow(CONTROL)
    assert not (await pair.status()).down()  # the question was swallowed, and is repeated
    between.break_all()
    status = await pair.status()
    assert (status.down(), status.epoch) == ([], epoch)


async def test_planning_goes_over_the_data_connection_while_its_own_is_lost(pair, between):
    between.bar(CONTROL)
    await pair.link("S", "T", 20)
    assert (await pair.plan()).rate == pytest.approx(20)


async def test_a_transfer_outlasts_a_stuck_connection_for_data(pair, between, tmp_path):
    calls = len(between.connections)
    between.swallow(DATA)
    (tmp_path / "file").write_bytes(bytes(range(256)) * 1000)
    assert not (await pair.send(tmp_path / "file")).failed
    assert (pair.inbox("T") / "file").read_bytes() == bytes(range(256)) * 1000
    assert len(between.connections) > calls


async def test_status_outlasts_a_reconnect_and_keeps_its_timeout(cli):
    async with running(PAIR, coordinator=False, timing=Timing(timeout=60.0, grace=60.0)) as pair:
        await pair.plan()
        receiver, port = pair.engine.local.pids["T"], port_of(pair, "S")
        os.kill(receiver, SIGSTOP)  # which holds up every answer
        operator = pair.engine.local.folder / "operator.toml"
        result = await asyncio.to_thread(cli, "status", operator, "--timeout", 0.5)
        assert (result.returncode, "within 0.5 s" in result.stderr) == (1, True)

        with closing(Relay(port)) as between:
            rewrite(pair, "operator.toml", f':{port}"', f':{between.port}"')
            asking = asyncio.create_task(asyncio.to_thread(cli, "status", operator))
            await until(lambda: between.connections)
            await pair.sleep(0.5)  # lets the question out; if it is too soon, less is tested
            between.break_all()
            os.kill(receiver, SIGCONT)
            assert "2 up" in (await asking).stdout


async def test_an_operator_that_was_suspended_does_not_blame_the_source(pair, monkeypatch):
    slept = []
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + sum(slept))
    monkeypatch.setattr("braidcast.client.operator.time", clock)
    await pair.kill("S")
    question = asyncio.create_task(pair.engine.operator.peek())
    await asyncio.sleep(0)
    slept.append(3600)
    await asyncio.wait([question], timeout=1.2 * RETRY_SECONDS)
    await pair.restart("S")
    assert (await question).kind == "brief"


async def test_a_name_is_tried_at_each_address_and_a_slow_resolver_holds_nothing_up(
    cli, pair, monkeypatch
):
    operator = rewrite(pair, "operator.toml", "127.0.0.1:", "source.test:")
    monkeypatch.setattr(addresses, "resolve", lambda _: ["127.0.0.2", "127.0.0.1"])
    assert (await asyncio.to_thread(cli, "status", operator, "--timeout", 60)).returncode == 0

    released = threading.Event()
    monkeypatch.setattr(addresses, "resolve", lambda _: released.wait() and [])
    result = await asyncio.to_thread(cli, "status", operator, "--timeout", 0.2)
    released.set()
    assert "looking up source.test takes too long" in result.stderr


def test_a_name_gives_all_its_addresses_and_keeps_their_zones(monkeypatch):
    places = [("fe80::1", 0, 0, 3), ("192.0.2.1", 0), ("2001:db8::1", 0, 0, 0)]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: [(0, 0, 0, "", p) for p in places])
    assert addresses.resolve("host") == ["192.0.2.1", "2001:db8::1", "fe80::1%3"]


async def test_a_caller_that_leaves_before_the_handshake_is_not_complained_of(pair):
    with socket.create_connection(("127.0.0.1", port_of(pair, "T"))) as caller:
        caller.recv(1)
    assert not (await pair.status()).down()
    await pair.kill("S")
    await until(lambda: "neighbour S is down" in pair.engine.local.log("T"))
    assert "refused" not in pair.engine.local.log("T")


def start_pair(cli, wan, folder, rate, address):
    (folder / "net.csv").write_text(f"from,to,capacity\nS,T,{rate}\n")
    (folder / "hosts").write_text("".join(f"{name} {address(name)}\n" for name in "ST"))
    options = ["--source", "S", "--receivers", "T", "--hosts", folder / "hosts"]
    cli("deploy", folder / "net.csv", *options, "--no-coordinator", "--out", folder)
    with (folder / "log").open("w") as log:
        for name in "ST":
            wan.start(name, *COMMAND, "node", folder / f"nodes/{name}.toml", stderr=log)
    wait_for(lambda: (folder / "log").read_text().count("is up") == 2)


@needs_wan
def test_links_with_a_round_trip_of_a_second_by_link_local_addresses(cli, tmp_path):
    with Wan(["S", "T", "operator"]) as wan:
        wan.link("S", "T", delay=0.5)
        wan.link("S", "operator", delay=0.5)
        start_pair(cli, wan, tmp_path, "5M", wan.link_local)
        result = wan.run("operator", *COMMAND, "status", tmp_path / "operator.toml", timeout=100)
    assert "2 up" in result.stdout, result.stderr
    assert "is down" not in (tmp_path / "log").read_text()
