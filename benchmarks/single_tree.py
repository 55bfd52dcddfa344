"""What many paths gain over one tree, and what coding then gains over many paths. By computation.

`gains` compares the three rates, `commands` times whole `solve --trees` commands, and `sizes` grows
three kinds of network until their packing is no longer proved.
"""

import argparse
import json
import subprocess
import time
from math import nan

import braidcast
from benchmarks.common import COMMAND, heading, row
from braidcast.network.plan import Plan
from tests.shared_data import SeededCase

SHAPES = "polska", "nobel-eu", "cost266", "germany50"
NETWORKS = ["butterfly", "combination-3-2", "combination-5-3", *(f"{s}-10-random" for s in SHAPES)]
COMMANDS = ["germany50-10-random", "germany50-all-random", "germany50-all-random-limited"]
GROWING = [
    [f"combination-{size}" for size in ("5-3", "6-3", "7-4", "8-4")],  # coding gains
    [f"torus{side**2}-{side**2 // 4}-random" for side in (10, 14, 20, 30, 40)],
    [f"torus{side**2}-all-equal" for side in (10, 14, 20, 30, 40)],  # every link is full
]


def solved(name: str) -> Plan:
    case = SeededCase(name, "", nan)
    receivers = case.receivers.split(",")
    return braidcast.solve(case.path, case.source, receivers, limits=case.limits, trees=True)


def gains(names: list[str]) -> None:
    ratios = "gain from many paths", "gain from coding"
    heading("network", "best single tree", "best packing", "its trees", "with coding", *ratios)
    for name in names or NETWORKS:
        plan = solved(name)
        single, packed, coded = plan.single_tree_rate, plan.tree_rate, plan.rate
        rates = f"{single:.4g}", f"{packed:.4g}", len(plan.trees), f"{coded:.4g}"
        row(name, *rates, f"{packed / single:.2f}×", f"{coded / packed:.3f}×")


def commands(names: list[str]) -> None:
    _heading()
    for name in names or COMMANDS:
        _command(name)


def sizes(names: list[str]) -> None:
    _heading()
    for growing in [names] if names else GROWING:
        all(map(_command, growing))


def _heading() -> None:
    heading("network", "arcs", "receivers", "seconds", "trees", "part of the coded rate", "proved")


def _command(name: str) -> bool:
    """Returns whether the packing is proved."""
    command = [*COMMAND, "solve", *SeededCase(name, "", nan).arguments, "--trees", "--no-flows"]
    started = time.perf_counter()
    output = subprocess.run([*command, "--json"], capture_output=True).stdout
    seconds, plan = time.perf_counter() - started, json.loads(output)
    part = sum(tree["rate"] for tree in plan["trees"]) / plan["rate"]
    figures = f"{seconds:.1f}", len(plan["trees"]), f"{part:.2%}"
    proved = plan["trees_proved"]
    row(name, len(plan["arcs"]), len(plan["receivers"]), *figures, "yes" if proved else "no")
    return proved


def main() -> None:
    tables = {table.__name__: table for table in (gains, commands, sizes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", default="gains", choices=tables)
    parser.add_argument("--only", nargs="+", default=[], help="seeded networks, by name")
    arguments = parser.parse_args()
    tables[arguments.table](arguments.only)


if __name__ == "__main__":
    main()
