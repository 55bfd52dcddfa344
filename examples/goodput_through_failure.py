"""Plot the goodput of the butterfly while a relay dies and returns, over twenty seeds.

It needs matplotlib: `python examples/goodput_through_failure.py goodput.png [SEEDS]`.
"""

import asyncio
import random
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import braidcast

NETWORK = Path(__file__).with_name("butterfly.toml")


async def experiment(file, seed):
    async with braidcast.start(NETWORK, simulate=True, seed=seed, delay="10ms") as net:
        await net.plan()
        transfer = asyncio.create_task(net.send(file))
        await net.sleep(6)
        await net.kill("C")
        await net.sleep(6)
        await net.restart("C")
        await transfer
    return net.timeline


def main(picture="goodput.png", seeds=20):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data.bin")
        file.write_bytes(random.Random(0).randbytes(36_000_000))
        timelines = [asyncio.run(experiment(file, seed)) for seed in range(int(seeds))]

    def column(rows, name, scale=1):
        return [row[name] / scale for row in rows]

    for rows in timelines:
        seconds = column(rows, "seconds")
        (goodput,) = plt.plot(seconds, column(rows, "goodput", 1e6), "C0", alpha=0.3)
        (rate,) = plt.step(seconds, column(rows, "rate", 1e6), "k", where="post", linewidth=0.5)
    for row in timelines[0]:
        if row["event"]:
            plt.annotate(row["event"], (row["seconds"], 1), rotation=90)
    plt.legend(
        [goodput, rate],
        ["goodput, one line for each seed", "rate in force"],
        loc="upper center",
        ncols=2,
    )
    plt.ylim(0, 26)
    plt.xlabel("simulated seconds")
    plt.ylabel("Mbit/s")
    plt.savefig(picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
