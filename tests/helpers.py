"""Small networks, an independent LP, and the command line, for all tests."""

import asyncio
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

from braidcast.network.model import KINDS, NetworkBuilder
from braidcast.network.readers import read_network
from braidcast.network.terminals import choose_terminals
from braidcast.network.verifier import check_plan
from braidcast.protocol.planning.settings import Settings
from braidcast.testbed.launch import Setup, launch, started

ROOT = Path(__file__).resolve().parents[1]
BUTTERFLY = ROOT / "examples" / "butterfly.toml"
CAMPUS = ROOT / "examples" / "campus.toml"
DEMO = ROOT / "cli" / "demo.toml"
COMMAND = [sys.executable, "-P", "-m", "braidcast"]


def multicast_of(links, source, receivers):
    """Links are (u, v, capacity) or (u, v, capacity, kind)."""
    builder = NetworkBuilder()
    for name in (source, *receivers):
        builder.add_node(name)
    for link in links:
        builder.add_link(*link)
    return choose_terminals(builder.build(), source, list(receivers))


def example(path):
    return choose_terminals(read_network(path), None, None)


def simulated(multicast, seed=0, coordinator=True, **settings):
    """A plan from the simulator, which the verifier has accepted."""
    setup = Setup(simulate=True, seed=seed, coordinator=coordinator)
    plan = asyncio.run(launch(multicast, Settings(**settings), setup))
    check_plan(multicast.network, plan)
    return plan


def running(multicast, **setup):
    """A handle on a network of processes, for an `async with`. The keywords are `Setup`'s."""
    return started(multicast, Settings(), Setup(carries=True, **setup))


@st.composite
def multicasts(draw, kinds=KINDS, receivers=None, max_nodes=8, capacities=None):
    """Connected networks with parallel links, self-loops and zero capacities among them."""
    count = draw(st.integers(2, max_nodes))
    names = [f"n{i}" for i in range(count)]
    pairs = [(names[draw(st.integers(0, i - 1))], names[i]) for i in range(1, count)]
    node = st.sampled_from(names)
    pairs += draw(st.lists(st.tuples(node, node), min_size=count // 2, max_size=2 * count))
    if capacities is None:
        capacities = st.integers(1, 20).map(float) | st.floats(0.1, 100) | st.just(0.0)
    links = [(u, v, draw(capacities), draw(st.sampled_from(kinds))) for u, v in pairs]
    others = st.lists(
        st.sampled_from(names[1:]), min_size=1, max_size=receivers or None, unique=True
    )
    return multicast_of(links, names[0], names[1:] if receivers == 0 else draw(others))


def lp_optimum(multicast):
    """The paper's primal LP, written out densely. It shares nothing with the product."""
    links, nodes = list(multicast.network.links()), len(multicast.network.names)
    m, k = len(links), len(multicast.receivers)
    size = 1 + m + 2 * m * k  # χ, each link's share u→v, each receiver's two flows on each link
    fits, room, balance = [], [], np.zeros((k, nodes, size))
    for i, receiver in enumerate(multicast.receivers):
        balance[i, multicast.source, 0], balance[i, receiver, 0] = -1, 1
        for e, link in enumerate(links):
            there = 1 + m + 2 * (i * m + e)
            for column, sign in ((there, 1), (there + 1, -1)):
                row = np.zeros(size)
                row[column], row[1 + e] = 1, -sign
                fits.append(row)
                room.append(link.forward if sign > 0 else link.backward + link.shared)
                balance[i, link.u, column], balance[i, link.v, column] = sign, -sign
    bounds = [(0, None), *((0, link.shared) for link in links), *[(0, None)] * (2 * m * k)]
    objective = -np.eye(size)[0]
    result = linprog(objective, fits, room, balance.reshape(-1, size), np.zeros(k * nodes), bounds)
    assert result.success
    return -result.fun


def braidcast(*arguments, timeout=200, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def install_wheel(folder):
    """Build a wheel from a copy of the project, and return the folder it is unpacked in."""
    leftovers = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, folder / "source", ignore=leftovers)
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-P", "-c", build], cwd=source, check=True)
    shutil.rmtree(source)
    shutil.unpack_archive(next(folder.glob("*.whl")), folder / "site", "zip")
    return folder / "site"


def assert_refused(result, *words):
    assert result.returncode == 2, result.stderr
    assert result.stdout == ""
    assert len(result.stderr.splitlines()) == 1, result.stderr
    for word in words:
        assert word in result.stderr


@contextmanager
def reserved_port():
    """Bound but not listening: a server can take it, and the system gives it to no one else."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def wait_for(condition, seconds=90):
    """Poll until `condition` returns something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition did not come true"
        time.sleep(0.02)
    return value


async def until(condition, seconds=90):
    """As `wait_for`, while the event loop goes on."""
    async with asyncio.timeout(seconds):
        while not (value := condition()):
            await asyncio.sleep(0.02)
    return value
