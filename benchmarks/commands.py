"""Whole `braidcast solve` commands: start-up, reading, solving and writing the plan."""

import json
import tempfile
from pathlib import Path

import networkx as nx

from benchmarks.common import heading, measure, power_law, reference, row
from braidcast.network.model import Multicast


def as_arguments(multicast: Multicast, path: Path) -> list[object]:
    names = multicast.network.names
    rows = (f"{names[x.u]},{names[x.v]},{x.shared:g}\n" for x in multicast.network.links())
    path.write_text("u,v,capacity\n" + "".join(rows))
    receivers = ",".join(names[receiver] for receiver in multicast.receivers)
    return [path, "--source", names[multicast.source], "--receivers", receivers]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        named = reference("germany50-10-random", "powerlaw10000-100-random")
        runs = {case.name: case.arguments for case in named}
        large, wide = power_law(100_000, 100, links_per_node=3), power_law(5000, 4999, 3)
        runs["power law, 100,000 nodes, 100 receivers"] = as_arguments(large, folder / "large.csv")
        broadcast = ["--receivers", "all", "--no-flows"]
        runs["power law, broadcast to 5,000"] = as_arguments(wide, folder / "wide.csv") + broadcast
        # Equal capacities make every node's own cut count, which is the hard case.
        even = folder / "even.csv"
        edges = nx.random_regular_graph(4, 5000, seed=1).edges
        even.write_text("u,v,capacity\n" + "".join(f"n{u},n{v},10\n" for u, v in edges))
        runs["4-regular, equal links, broadcast to 5,000"] = [even, "--source", "n0", *broadcast]
        measure("solve", even, "--source", "n0", "--receivers", "n1")  # compiles, on first use
        heading("network", "rounds", "seconds", "MB")
        for title, arguments in runs.items():
            run = measure("solve", *arguments, "--out", folder / "plan.json", poll_seconds=0.02)
            rounds = json.loads((folder / "plan.json").read_text())["stats"]["rounds"]
            row(title, rounds, f"{run.seconds:.2g}", round(run.peak_megabytes))


if __name__ == "__main__":
    main()
