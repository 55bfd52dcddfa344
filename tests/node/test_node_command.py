import asyncio
import socket
import subprocess
import sys
import tomllib
from contextlib import ExitStack

import pytest

import braidcast as api
from tests.helpers import BUTTERFLY, COMMAND, assert_refused, braidcast, until


@pytest.fixture
def folder(cli, tmp_path):
    assert cli("deploy", BUTTERFLY, "--out", tmp_path).returncode == 0
    return tmp_path


@pytest.mark.parametrize("order", ["S coordinator T2 A D T1 C B", "T1 T2 D C B A coordinator S"])
async def test_nodes_start_in_any_order_and_stop_cleanly(folder, order):
    with ExitStack() as stack:
        processes = []
        for name in order.split():
            role, config = (name, name) if name == "coordinator" else ("node", f"nodes/{name}")
            log = folder / f"{name}.log"
            command = [*COMMAND, role, folder / f"{config}.toml"]
            process = subprocess.Popen(command, stderr=stack.enter_context(log.open("w")))
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
            await until(log.read_text)
        async with api.connect(folder / "operator.toml") as net, asyncio.timeout(90):
            while (await net.plan()).rate != pytest.approx(20e6):
                await net.sleep(0.1)
        for process in processes:
            process.terminate()
        assert {process.wait(60) for process in processes} == {0}


def test_a_config_holds_its_own_links_only(folder):
    config = tomllib.loads((folder / "nodes/C.toml").read_text())
    assert sorted(link["name"] for link in config["links"]) == ["A", "B", "D"]
    assert set(config) == {
        "format",
        "role",
        "name",
        "unit",
        "listen",
        "secret_key",
        "measure",
        "emulated",
        "timing",
        "links",
    }
    assert "links" not in tomllib.loads((folder / "coordinator.toml").read_text())


def test_a_port_in_use(folder):
    port = int(tomllib.loads((folder / "nodes/A.toml").read_text())["listen"].rpartition(":")[2])
    with socket.create_server(("127.0.0.1", port)):
        result = braidcast("node", folder / "nodes/A.toml")
    assert_refused(result, f"port {port} is in use")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("shared = 10000000.0", "shared = -1", "links.0.shared"),
        ("shared = 10000000.0", 'shared = "5"', "links.0.shared"),
        ('listen = "127.0.0.1:', 'listen = "', "HOST:PORT"),
        ('secret_key = "', 'secret_key = "x', "X25519 key"),
        ("[timing]", "[timeing]", "timeing"),
        ("format = 1", "format = 2", "format 2"),
        ('role = "node"', 'role = "operator"', "operator's config"),
        ("format = 1", "format =", "line 1"),
    ],
)
def test_a_bad_config_names_the_place(cli, folder, old, new, words):
    path = folder / "nodes/A.toml"
    path.write_text(path.read_text().replace(old, new))
    assert_refused(cli("node", path), "A.toml", words)


def test_a_node_imports_only_what_a_node_needs():
    script = "import sys, braidcast.cli.main, braidcast.node.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-P", "-c", script], text=True).split()
    assert "braidcast.protocol.machine" in loaded
    unwanted = {"numpy", "numba", "networkx", "braidcast.deploy", "braidcast.network.readers"}
    assert not unwanted & set(loaded)


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_numpy_starts_no_threads_in_a_command(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    script = (
        "import os, braidcast.cli.main as cli; cli.script(); import numpy; "
        "print(len(os.listdir('/proc/self/task')))"
    )
    command = [sys.executable, "-P", "-c", script, "info", BUTTERFLY]
    assert subprocess.check_output(command, text=True).split()[-1] == "1"
