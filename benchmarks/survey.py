"""Every command and public function, on a small input and a large one.

Commands are timed whole. A function is timed in this process, after a first call has loaded what
it needs. The hosts of `copy` are two folders on this machine, so no line limits it.
"""

import argparse
import asyncio
import os
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from random import Random

import braidcast
from benchmarks.commands import as_arguments
from benchmarks.common import COMMAND, heading, power_law, row, write_random
from benchmarks.files import write_folder
from tests.deploy.ssh.conftest import Shell

SEED = 2027  # of no reference case
SIZES = ("small", "large")
Seconds = Iterator[tuple[str, float]]


def timed(call: Callable[..., object], *arguments: object, **keywords: object) -> float:
    started = time.perf_counter()
    call(*arguments, **keywords)
    return time.perf_counter() - started


def command(*words: object, stdin: object = None) -> float:
    whole = [*COMMAND, *map(str, words)]
    return timed(subprocess.run, whole, stdin=stdin, capture_output=True, check=True)


def network_file(folder: Path, nodes: int, receivers: int) -> tuple[list[object], tuple]:
    """The arguments that name a power-law network to a command, and those for a function."""
    words = as_arguments(power_law(nodes, receivers, seed=SEED), folder / f"{nodes}.csv")
    path, _, source, _, names = words
    return words, (path, source, names.split(","))


def plans(folder: Path, large: bool) -> Seconds:
    words, network = network_file(folder, *((20_000, 50) if large else (10, 3)))
    path, saved = words[0], folder / "plan.json"
    plan = braidcast.solve(*network)  # compiles the kernels, if nothing has yet
    yield "`info`", command("info", *words)
    yield "`solve`", command("solve", *words, "--out", saved)
    yield "`verify`", command("verify", path, saved)
    yield "`solve()`", timed(braidcast.solve, *network)
    yield "`load_plan()`", timed(braidcast.load_plan, saved)
    yield "`verify()`", timed(braidcast.verify, path, plan)


def programs(folder: Path, large: bool) -> Seconds:
    _, network = network_file(folder, *((1000, 10) if large else (10, 3)))
    plan = braidcast.solve(*network)
    distances = {(each.tail, each.head): each.distance for each in plan.distances}
    braidcast.export_lp(*network, path=folder / "dual.lp", dual=True)  # loads HiGHS
    yield "`distance_ratio()`", timed(braidcast.distance_ratio, *network, distances=distances)
    yield "`export_lp()`", timed(braidcast.export_lp, *network, path=folder / "primal.lp")


def protocol(folder: Path, large: bool) -> Seconds:
    words, network = network_file(folder, *((1000, 10) if large else (10, 3)))
    yield "`deploy`", command("deploy", *words, "--out", folder / "configs")
    yield "`run --simulate`", command("run", *words, "--simulate", "--out", folder / "plan.json")
    yield "`report`", command("report", words[0], folder / "plan.json", "--out", folder / "a.html")
    yield "`run(simulate=True)`", timed(braidcast.run, *network, simulate=True)


async def running(folder: Path, large: bool) -> list[tuple[str, float]]:
    words, network = network_file(folder, *((50, 10) if large else (10, 3)))
    write_random(file := folder / "file", 100_000_000 if large else 1000)
    times = [("`run`", await asyncio.to_thread(command, "run", *words))]
    started = time.perf_counter()
    async with braidcast.start(*network, emulate=False, measure=False) as net:
        plan = await net.plan()
        times.append(("`start()`, until its plan", time.perf_counter() - started))
        operator, arc = net.engine.local.folder / "operator.toml", plan.arcs[0]
        for name, *arguments in (
            ["status"],
            ["send", file],
            ["link", arc.tail, arc.head, 5],
            ["limit", arc.head, "--upload", 50],
        ):
            seconds = await asyncio.to_thread(command, name, operator, *arguments)
            times.append((f"`{name}`", seconds))
        started = time.perf_counter()
        async with braidcast.connect(operator) as remote:
            await remote.plan()
        times.append(("`connect()`, until its plan", time.perf_counter() - started))
    return times


def processes(folder: Path, large: bool) -> Seconds:
    yield from asyncio.run(running(folder, large))


@contextmanager
def two_hosts(folder: Path) -> Iterator[Callable[..., float]]:
    """Gives a function that times a `copy` to them."""
    shell = Shell(home := Path(tempfile.mkdtemp(dir=folder)))
    to = f"{shell.host()},{shell.host()}:"
    yield lambda *words, **how: command("copy", "-e", shell.command, *words, "--to", to, **how)
    subprocess.run(["rm", "-rf", home], check=True)  # rmtree recurses, and a tree is deep


def copies(folder: Path, large: bool) -> Seconds:
    size = 1_000_000_000 if large else 1_000_000
    write_random(file := folder / "file", size)
    rows = "".join(f"{n},{Random(n).random():.6f},ok\n" for n in range(50_000)).encode()
    (text := folder / "text").write_bytes((rows * (size // len(rows) + 1))[:size])
    write_folder(tree := folder / "tree", 20_000 if large else 20, 2000)
    deepest = (deep := folder / "deep").joinpath(*"d" * (1500 if large else 10))
    subprocess.run(["mkdir", "-p", deepest], check=True)
    (deepest / "file").write_text("at the bottom")
    os.sync()
    with two_hosts(folder) as copy:
        yield "`copy` of a file", copy(file)
        yield "the same again", copy(file)
        yield "again with `-c`", copy("-c", file)
    with two_hosts(folder) as copy, subprocess.Popen(["cat", file], stdout=subprocess.PIPE) as cat:
        yield "`copy` of a pipe", copy("-", "--name", "piped", stdin=cat.stdout)
    for title, *words in (
        ("`copy -z` of text", "-z", text),
        ("`copy` of many files", tree),
        ("`copy` of a deep tree", deep),
    ):
        with two_hosts(folder) as copy:
            yield title, copy(*words)
    subprocess.run(["rm", "-rf", deep], check=True)


PARTS = {part.__name__: part for part in (plans, programs, protocol, processes, copies)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    only = parser.parse_args().only
    heading("what", *(f"{size}, s" for size in SIZES))
    for part in [PARTS[only]] if only else PARTS.values():
        cells = defaultdict(list)
        for size in SIZES:
            with tempfile.TemporaryDirectory() as name:
                for title, seconds in part(Path(name), size == "large"):
                    cells[title].append(f"{seconds:.2g}" if seconds < 10 else f"{seconds:.0f}")
        for title, figures in cells.items():
            row(title, *figures)


if __name__ == "__main__":
    main()
