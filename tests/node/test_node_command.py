import socket
import subprocess
import sys
import tomllib

import pytest

from tests.helpers import BUTTERFLY, assert_refused, braidcast, example, wait_for
from tests.node.cluster import Cluster


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path, example(BUTTERFLY)) as cluster:
        yield cluster


@pytest.mark.parametrize("order", ["S coordinator T2 A D T1 C B", "T1 T2 D C B A coordinator S"])
def test_nodes_start_in_any_order_and_stop_cleanly(cluster, order):
    for name in order.split():
        cluster.start(name)
        wait_for(lambda: cluster.log(name))  # noqa: B023
    gathered = cluster.planned(lambda g: sum(len(p.links) for p in g.parts.values()) == 18)
    assert gathered.outcome.rate == pytest.approx(20e6)
    for process in cluster.processes.values():
        process.terminate()
    assert {process.wait(60) for process in cluster.processes.values()} == {0}


def test_a_config_holds_its_own_links_only(cluster):
    config = tomllib.loads((cluster.folder / "nodes/C.toml").read_text())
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
    assert "links" not in tomllib.loads((cluster.folder / "coordinator.toml").read_text())


def test_a_port_in_use(cluster):
    with socket.create_server(("127.0.0.1", cluster.ports["A"])):
        result = braidcast("node", cluster.folder / "nodes/A.toml")
    assert_refused(result, f"port {cluster.ports['A']} is in use")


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
def test_a_bad_config_names_the_place(cli, cluster, old, new, words):
    path = cluster.folder / "nodes/A.toml"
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
