"""How true emulated lines are, and how quick experiments are. It wants an idle machine.

`python -m benchmarks.testbed [lines] [delivery] [shaping] [starting] [simulating]`
"""

import asyncio
import os
import sys
import tempfile
import time
from array import array
from pathlib import Path
from statistics import mean, median

import braidcast
from benchmarks.common import heading, power_law, row
from braidcast.network.writer import write_network
from tests.deploy.emulator.plain import plain_lines
from tests.helpers import BUTTERFLY, DEMO, multicast_of


async def lines(folder: Path) -> None:
    heading("line, Mbit/s", "delay, ms", "plain TCP", "both ways", "delay's error, ms")
    for capacity, delay in ((1, 0.0), (10, 0.05), (100, 0.01), (1000, 0.001)):
        pair = multicast_of([("S", "T", capacity)], "S", "T")
        pair.network.delays = array("d", [delay])
        async with plain_lines(pair) as plain:
            error = median(await plain.round_trips("S", "T", 15)) / 2 - delay
            rates = [sum(await plain.rates([("S", "T")], 5))]
        async with plain_lines(pair) as plain:
            rates.append(sum(await plain.rates([("S", "T"), ("T", "S")], 5)))
        parts = [f"{rate / 1e6 / capacity / (1 - delay / 5):.1%}" for rate in rates]
        row(capacity, f"{1000 * delay:g}", *parts, f"{1000 * error:+.2f}")


async def delivery(folder: Path) -> None:
    heading("demo network", "file, MB", "of the optimum")
    for megabytes, delay in ((11, 0.0), (40, 0.0), (40, 0.01)):
        async with braidcast.start(DEMO, delay=delay) as net:
            plan, sent = await net.plan(), await net.send(_noise(folder, megabytes))
        row(f"delay {1000 * delay:g} ms", megabytes, f"{sent.goodput / plan.rate:.1%}")


async def shaping(folder: Path) -> None:
    heading("line at a fifth", "engine", "found after, s", "rate in force", "goodput")
    for network, u, v, fifth in ((BUTTERFLY, "S", "A", "2M"), (DEMO, "studio", "south", "2M")):
        async with braidcast.start(network, simulate=True) as net:
            await net.link(u, v, fifth)
            optimum = (await net.plan()).rate
        for simulate in (False, True):
            async with braidcast.start(network, simulate=simulate) as net:
                before = (await net.plan()).rate
                transfer = asyncio.create_task(net.send(_noise(folder, 80)))
                await net.sleep(3)
                await net.shape(u, v, fifth)
                shaped_at = net.seconds
                await net.sleep(25)
                transfer.cancel()
                await asyncio.wait([transfer])
            rows = [x for x in net.timeline if x["seconds"] > shaped_at]
            found = min((x["seconds"] for x in rows if x["rate"] < 0.99 * before), default=1e9)
            late = [x for x in rows if x["seconds"] > shaped_at + 12]
            parts = [f"{mean(x[key] for x in late) / optimum:.1%}" for key in ("rate", "goodput")]
            engine = "simulator" if simulate else "processes"
            row(f"{network.stem} {u}-{v}", engine, f"{found - shaped_at:.1f}", *parts)


async def starting(folder: Path) -> None:
    heading("ten nodes", "until a proved plan, s")
    times = []
    for _ in range(5):
        started = time.perf_counter()
        async with braidcast.start(DEMO) as net:
            await net.plan()
            times.append(time.perf_counter() - started)
    row("median of 5", f"{median(times):.2f}")


async def simulating(folder: Path) -> None:
    heading("50 nodes, 3 faults", "a simulated minute, processor s")
    multicast = power_law(50, receivers=10, seed=1)
    network, names = multicast.network, multicast.network.names
    write_network(network, path := folder / "fifty.toml")
    terminals = names[multicast.source], [names[node] for node in multicast.receivers]
    relay = next(name for name in names if name not in (terminals[0], *terminals[1]))
    first, last = ((names[network.u[link]], names[network.v[link]]) for link in (0, -1))
    for megabytes in (0, 20):
        started = time.process_time()
        async with braidcast.start(path, *terminals, simulate=True) as net:
            sending = [asyncio.create_task(net.send(_noise(folder, 20)))] if megabytes else []
            for fault, arguments in ((net.link, (*first, 1)), (net.kill, [relay]), (net.cut, last)):
                await net.sleep(15)
                await fault(*arguments)
            await net.sleep(60 - net.seconds)
            await asyncio.gather(*sending)
        row(f"sending {megabytes} MB", f"{time.process_time() - started:.1f}")


def _noise(folder: Path, megabytes: int) -> Path:
    (path := folder / "noise.bin").write_bytes(os.urandom(megabytes * 10**6))
    return path


def main() -> None:
    parts = {part.__name__: part for part in (lines, delivery, shaping, starting, simulating)}
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            asyncio.run(parts[name](Path(folder)))


if __name__ == "__main__":
    main()
