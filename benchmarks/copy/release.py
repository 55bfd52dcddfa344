"""A release beside the last one, with `--link-dest`."""

import os
import random
import shutil
from functools import partial
from math import inf
from pathlib import Path
from statistics import median

from benchmarks.bed import Failed
from benchmarks.copy import networks
from benchmarks.copy.meter import Result
from benchmarks.copy.table import Table
from benchmarks.copy.testbed import Testbed
from benchmarks.copy.tools import braidcast, rsync_with

HOSTS, RATE = 4, 1000
FILES_IN_A_FOLDER, MEAN_BYTES = 50, 50_000
CHANGED_FILES, CHANGED_BYTES = 3, 1_000_000


def release(table: Table) -> None:
    """2,000 files to 4 receivers at 1 Gbit/s that have the last release, of which three differ"""
    files = table.options.files or 2000
    for tool in table.tools("braidcast", "rsync", only=True):
        size = _build(build := table.folder / "build", files)
        runs = table.repeat(tool, networks.equal(HOSTS, RATE), 0, partial(_next, tool, build))
        if runs:
            left = median(sent for _, sent in runs)
            times = left / (CHANGED_FILES * CHANGED_BYTES)
            remark = f"{left / 1e6:,.2f} MB left the source, {times:.2f} times the changed files"
            table.show(tool, [result for result, _ in runs], size, 0, inf, remark)
        shutil.rmtree(build)


def _next(tool: str, build: Path, bed: Testbed) -> tuple[Result, int]:
    """Copy one release, and then time the next. Also returns the bytes that left the source."""
    bed.file = build
    _copy(tool, bed)
    for node in bed.receivers:
        (last := bed.inbox(node) / "last").mkdir()
        (bed.inbox(node) / build.name).rename(last / build.name)
    for number in range(CHANGED_FILES):
        (changed := build / f"changed{number}").write_bytes(os.urandom(CHANGED_BYTES))
        os.utime(changed, (0, random.randrange(10**9)))  # rsync looks only at whole seconds
    before = bed.network.sent(bed.source)
    result = _copy(tool, bed, "--link-dest=last")
    sent = bed.network.sent(bed.source) - before
    bed.check()
    for node in bed.receivers:
        paths = (bed.inbox(node) / build.name).rglob("*")
        if sum(path.is_file() and path.stat().st_nlink == 1 for path in paths) != CHANGED_FILES:
            raise Failed(f"{node} has not linked all that is unchanged")
    return result, sent


def _copy(tool: str, bed: Testbed, *options: str) -> Result:
    if tool == "braidcast":
        return braidcast(bed, lambda: None, "-a", *options)
    return rsync_with(bed, "-rlpt", *options)


def _build(root: Path, files: int) -> int:
    """Returns the bytes of its files."""
    rng, size = random.Random(0), 0
    for number in range(files - CHANGED_FILES):
        (folder := root / f"module{number // FILES_IN_A_FOLDER}").mkdir(parents=True, exist_ok=True)
        data = rng.randbytes(int(rng.expovariate(1 / MEAN_BYTES)))
        size += (folder / f"file{number}.dat").write_bytes(data)
    for number in range(CHANGED_FILES):
        size += (root / f"changed{number}").write_bytes(rng.randbytes(CHANGED_BYTES))
    return size
