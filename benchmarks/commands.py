"""Whole `braidcast solve` commands: start-up, reading, solving and writing the plan.

A first use has an empty cache of compiled kernels. `compiling` is not run unless asked for.
"""

import argparse
import json
import os
import tempfile
from math import nan
from pathlib import Path
from random import Random
from unittest.mock import patch

import networkx as nx

from benchmarks.common import heading, measure, power_law, reference, row
from braidcast.network.model import Multicast
from tests.shared_data import SeededCase

Runs = dict[str, list[object]]
BROADCAST = ["--receivers", "all", "--no-flows"]


def as_arguments(multicast: Multicast, path: Path) -> list[object]:
    names = multicast.network.names
    rows = (f"{names[x.u]},{names[x.v]},{x.shared:g}\n" for x in multicast.network.links())
    path.write_text("u,v,capacity\n" + "".join(rows))
    receivers = ",".join(names[receiver] for receiver in multicast.receivers)
    return [path, "--source", names[multicast.source], "--receivers", receivers]


def small(_: Path) -> Runs:
    """The last three are the slowest that were found among 80 networks of up to 110 links."""
    usual = "triangle", "germany50-10-random", "hosts12-all-random"
    slow = "regular50-10-random-limited", "hosts14-9-random", "regular50-10-random"
    return {f"{name}, first use": SeededCase(name, "", nan).arguments for name in usual + slow}


def hosts(folder: Path) -> Runs:
    random, path = Random(1), folder / "hosts.csv"
    lines = (f"h{i},{random.choice([10, 20, 40, 100])},200\n" for i in range(1, 1000))
    path.write_text("node,upload,download\nh0,1000,1000\n" + "".join(lines))
    return {"1,000 hosts behind a switch": [path, "--source", "h0", *BROADCAST]}


def large(folder: Path) -> Runs:
    runs = {case.name: case.arguments for case in reference("powerlaw10000-100-random")}
    many, wide = power_law(100_000, 100, links_per_node=3), power_law(5000, 4999, 3)
    runs["power law, 100,000 nodes, 100 receivers"] = as_arguments(many, folder / "many.csv")
    runs["power law, broadcast to 5,000"] = as_arguments(wide, folder / "wide.csv") + BROADCAST
    # Equal capacities make every node's own cut count, which is the hard case.
    even = folder / "even.csv"
    edges = nx.random_regular_graph(4, 5000, seed=1).edges
    even.write_text("u,v,capacity\n" + "".join(f"n{u},n{v},10\n" for u, v in edges))
    runs["4-regular, equal links, broadcast to 5,000"] = [even, "--source", "n0", *BROADCAST]
    return runs


def show(runs: Runs, plan: Path) -> None:
    for title, arguments in runs.items():
        run = measure("solve", *arguments, "--out", plan, poll_seconds=0.02)
        rounds = json.loads(plan.read_text())["stats"]["rounds"]
        row(title, rounds, f"{run.seconds:.2g}", round(run.peak_megabytes))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["small", "hosts", "large", "compiling"])
    only = parser.parse_args().only
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        plan = folder / "plan.json"
        heading("network", "rounds", "seconds", "MB")
        with patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / "empty cache")):
            if only in (None, "small"):
                show(small(folder), plan)
            if only == "compiling":
                show({f"{title}, first use": run for title, run in hosts(folder).items()}, plan)
        for part in (hosts, large):
            if only in (None, part.__name__):
                runs = part(folder)
                measure("solve", *next(iter(runs.values())))  # compiles, if nothing has yet
                show(runs, plan)


if __name__ == "__main__":
    main()
