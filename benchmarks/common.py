"""Networks to measure on, whole-command measurements, and Markdown tables."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from random import Random

import networkx as nx
import psutil

from braidcast.network.model import Multicast, NetworkBuilder
from tests.shared_data import Case, cases, named

COMMAND = [sys.executable, "-P", "-m", "braidcast"]
MBIT = 1e6


def reference(*wanted: str) -> list[Case]:
    """Reference cases by name or by size."""
    return [case for word in wanted for case in cases(word) or named(word)]


def power_law(nodes: int, receivers: int, links_per_node: int = 2, seed: int = 1) -> Multicast:
    """A Barabási–Albert network with shared capacities from 10 to 100, and random terminals."""
    random, builder = Random(seed), NetworkBuilder()
    for u, v in nx.barabasi_albert_graph(nodes, links_per_node, seed).edges:
        builder.add_link(f"n{u}", f"n{v}", random.randint(10, 100))
    source, *others = random.sample(range(nodes), receivers + 1)
    return Multicast(builder.build(), source, tuple(others))


def write_random(path: Path, size: int) -> None:
    """Synced, so that writing it out does not fall into the time of a run."""
    with path.open("wb") as file:
        for start in range(0, size, 2**24):
            file.write(os.urandom(min(2**24, size - start)))
        file.flush()
        os.fsync(file.fileno())


@dataclass
class Measured:
    output: str
    seconds: float
    peak_megabytes: float  # of the command's own process
    node_megabytes: float  # the most that any process below it held


def measure(*arguments: object, poll_seconds: float = 0.5) -> Measured:
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        command = [*COMMAND, *map(str, arguments)]
        process = psutil.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        own = below = 0.0
        while True:
            with suppress(psutil.Error):
                own = max(own, peak_megabytes(process.pid))
                below = max(
                    [below, *(peak_megabytes(c.pid) for c in process.children(recursive=True))]
                )
            with suppress(psutil.TimeoutExpired):
                if status := process.wait(poll_seconds):
                    raise SystemExit(f"{' '.join(command)} exited with status {status}")
                break
        seconds = time.perf_counter() - started
        output.seek(0)
        return Measured(output.read(), seconds, own, below)


def peak_megabytes(pid: int) -> float:
    """Linux's high-water mark of resident memory, in MB."""
    with suppress(OSError), open(f"/proc/{pid}/status") as status:  # noqa: PTH123
        for line in status:
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024 / 1e6
    return 0.0


def heading(*columns: str) -> None:
    print()
    row(*columns)
    print("|" + "---|" * len(columns), flush=True)


def row(*cells: object) -> None:
    shown = (f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in cells)
    print("| " + " | ".join(shown) + " |", flush=True)
