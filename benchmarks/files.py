"""Folders against one file, sending again, resuming, and how the number of files scales.

Each time is that of a whole `braidcast send`, through a running butterfly on loopback.
"""

import argparse
import asyncio
import filecmp
import json
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from random import Random

from benchmarks.common import COMMAND, heading, measure, peak_megabytes, row, write_random
from braidcast import RunningNetwork
from tests.helpers import BUTTERFLY, example, multicast_of, running, wait_for

RECEIVERS = ("T1", "T2")


@asynccontextmanager
async def butterfly(scratch: str, megabits: float) -> AsyncIterator[tuple[RunningNetwork, Path]]:
    """With a folder that stays until the end, since a disk is slow after many files are removed."""
    network, home = example(BUTTERFLY).network, Path(tempfile.mkdtemp(dir=scratch))
    links = [(network.names[x.u], network.names[x.v], megabits / 2) for x in network.links()]
    multicast = multicast_of(links, "S", RECEIVERS)
    async with running(multicast, coordinator=False, into=home / "inboxes") as net:
        await net.plan()
        yield net, home


def operator(net: RunningNetwork) -> Path:
    return net.engine.local.folder / "operator.toml"


def write_folder(folder: Path, files: int, mean_bytes: int) -> int:
    """A hundred files to a subfolder. Returns their total size."""
    random, total = Random(files), 0
    for number in range(files):
        path = folder / f"part-{number // 100:04}/{random.randbytes(6).hex()}.bin"
        path.parent.mkdir(parents=True, exist_ok=True)
        total += path.write_bytes(random.randbytes(random.randint(0, 2 * mean_bytes)))
    os.sync()
    return total


def files_in(path: Path) -> list[Path]:
    return [Path(top, name) for top, _, names in os.walk(path) for name in names]


def check(net: RunningNetwork, path: Path) -> None:
    for file in files_in(path) or [path]:
        for receiver in RECEIVERS:
            copy = net.inbox(receiver) / file.relative_to(path.parent)
            if not filecmp.cmp(file, copy, shallow=False):
                raise SystemExit(f"{copy} has other bytes")


def send(net: RunningNetwork, path: Path) -> tuple[float, float]:
    """The seconds, and the most megabytes that the command or any node has held."""
    run = measure("send", operator(net), path, poll_seconds=0.05)
    check(net, path)
    return run.seconds, max(
        run.peak_megabytes, *(peak_megabytes(pid) for pid in net.engine.local.pids.values())
    )


async def small_files(scratch: str) -> None:
    heading("10,000 files of", "Mbit/s", "as one file, s", "as files, s", "part", "again, s")
    for mean_bytes, megabits in ((1000, 10), (10_000, 100)):
        async with butterfly(scratch, megabits) as (net, home):
            folder, file = home / "folder", home / "file"
            write_random(file, write_folder(folder, 10_000, mean_bytes))
            one, many, again = (send(net, path)[0] for path in (file, folder, folder))
        times = f"{one:.2f}", f"{many:.2f}", f"{one / many:.0%}", f"{again:.2f}"
        row(f"{mean_bytes // 1000} kB", megabits, *times)


def bytes_from_source(net: RunningNetwork, path: Path) -> int:
    output = measure("send", operator(net), path, "--json").output
    check(net, path)
    links = json.loads(output)["stats"]["transfer"]["links"]
    return sum(link["bytes"] for link in links if link["from"] == "S")


async def interrupt(net: RunningNetwork, path: Path, victim: str, at_bytes: float) -> None:
    """With SIGKILL. The sender is stopped too, so that nobody finishes meanwhile."""

    def held() -> int:
        total = 0
        for file in files_in(net.inbox("T1")):
            with suppress(FileNotFoundError):
                total += file.stat().st_size
        return total

    command = [*COMMAND, "send", operator(net), path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as sender:
        wait_for(lambda: held() >= at_bytes or time.sleep(0.05))
        if victim == "sender":
            sender.kill()
        else:
            await net.kill(victim)
            sender.terminate()
    if victim != "sender":
        await net.restart(victim)
    await net.plan()


async def resuming(scratch: str) -> None:
    heading("killed at 75%", "one file: bytes to finish", "1,000 files: bytes to finish")
    async with butterfly(scratch, 40) as (net, home):
        folder, file = home / "folder", home / "file"
        write_random(file, size := write_folder(folder, 1000, 20_000))
        whole = bytes_from_source(net, file)
        for title, victim in {"sender": "sender", "source": "S", "receiver": "T1"}.items():
            parts = []
            for path in (file, folder):
                for receiver in RECEIVERS:
                    shutil.rmtree(net.inbox(receiver))
                await interrupt(net, path, victim, 0.75 * size)
                parts.append(f"{bytes_from_source(net, path) / whole:.1%}")
            row(title, *parts)


async def many_files(scratch: str) -> None:
    heading("files of 1 kB", "seconds", "against 10,000", "most MB in a process")
    times = []
    for files in (10_000, 100_000):
        async with butterfly(scratch, 200) as (net, home):
            write_folder(home / "folder", files, 1000)
            seconds, megabytes = send(net, home / "folder")
        times.append(seconds)
        row(files, f"{seconds:.2f}", f"{seconds / times[0]:.1f}", round(megabytes))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (small_files, resuming, many_files)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    with tempfile.TemporaryDirectory() as scratch:
        for title, part in parts.items():
            if only in (None, title):
                asyncio.run(part(scratch))
