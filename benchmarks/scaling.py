"""How rounds and messages grow with the network, in the simulator. Medians over three networks."""

import asyncio
from statistics import median

from benchmarks.common import heading, power_law, row
from braidcast.protocol.planning.settings import Settings
from braidcast.testbed.launch import Setup, launch


def counts(nodes: int, seed: int) -> tuple[float, ...]:
    multicast = power_law(nodes, receivers=10, seed=seed)
    stats = asyncio.run(launch(multicast, Settings(), Setup(simulate=True, seed=seed))).stats
    links = len(multicast.network.u)
    each = stats["messages"] / links
    return links, stats["rounds"], stats["sweeps"], each, each / stats["rounds"]


def main() -> None:
    heading("nodes", "links", "rounds", "sweeps", "messages per link", "per link and round")
    for nodes in (50, 100, 200, 500):
        runs = [counts(nodes, seed) for seed in (1, 2, 3)]
        row(nodes, *(round(median(column)) for column in zip(*runs, strict=True)))


if __name__ == "__main__":
    main()
