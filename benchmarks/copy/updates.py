"""The parts about daily work: many small files, and the same again with little or nothing changed.

Braidcast has flushed what it wrote when it ends, and rsync has not.
"""

import os
import random
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import inf
from pathlib import Path
from statistics import median

from benchmarks.bed import require_room
from benchmarks.copy import networks
from benchmarks.copy.meter import Peaks, Result
from benchmarks.copy.table import Table
from benchmarks.copy.testbed import Testbed
from benchmarks.copy.tools import braidcast, rsync_with

HOSTS, RATE = 4, 1000
FILES_IN_A_FOLDER, LARGEST_BYTES = 50, 4096
FIRST, UNCHANGED, HALF = "first copy", "unchanged", "every second file changed"
IN_PLACE, INSERTED = "1% changed in one run", "bytes inserted at three places"
RENAMING = "rsync without --inplace"  # as by default: like Braidcast, it never shows half a file
RSYNC_OPTIONS = {  # in place, it would overwrite the blocks that an insertion moves
    FIRST: ("--whole-file", "--inplace"),
    UNCHANGED: ("--whole-file", "--inplace"),
    HALF: ("--whole-file", "--inplace"),
    IN_PLACE: ("--no-whole-file", "--inplace"),
    INSERTED: ("--no-whole-file",),
}


@dataclass
class Step:
    result: Result
    left: int  # the bytes that left the source, headers included
    megabytes: tuple[float, float]  # the most that a process held, at the source and on a host


def tree(table: Table) -> None:
    """50,000 small files to 4 receivers at 1 Gbit/s, and the same command again"""
    with _small_files(table, table.options.files or 50_000) as (folder, size):
        for tool in table.tools("braidcast", "rsync", only=True):
            runs = _repeat(table, tool, 0, partial(_copy_twice, tool, folder, False))
            for name, steps in runs.items():
                _show(table, f"{tool}, {name}", steps, size, name == FIRST)


def edited(table: Table) -> None:
    """60,000 small files to one receiver with no limit, and again with every second one changed"""

    def in_turn(tool: str, folder: Path, bed: Testbed) -> dict[str, Step]:
        bed.file, bed.patience = folder, 900
        steps = {FIRST: _copy(tool, bed, FIRST)}
        for path in sorted(folder.rglob("*.dat"))[::2]:
            status = path.stat()
            with path.open("r+b") as file:
                file.write(os.urandom(status.st_size))
            os.utime(path, (0, status.st_mtime - 60))  # rsync looks only at whole seconds
        return steps | {HALF: _copy(tool, bed, HALF)}

    with _small_files(table, table.options.files or 60_000) as (folder, size):
        tools = table.tools("braidcast", "rsync", only=True)
        for tool in [*tools, RENAMING] if "rsync" in tools else tools:
            runs = table.repeat(tool, networks.equal(1), 0, partial(in_turn, tool, folder))
            for name in (FIRST, HALF):
                table.show(f"{tool}, {name}", [run[name].result for run in runs], size, 0, inf)


def changed(table: Table) -> None:
    """1 GB that 4 receivers at 1 Gbit/s have, after 1% of it changed, and after insertions"""
    size = table.size(RATE, 8)

    def in_turn(tool: str, bed: Testbed) -> dict[str, Step]:
        require_room(bed.folder, size * (2 * HOSTS + 2))
        bed.file = Path(shutil.copy(bed.file, bed.folder))
        _copy(tool, bed, FIRST)
        steps = {}
        for name, change in ((IN_PLACE, _overwrite_a_run), (INSERTED, _insert_bytes)):
            modified = bed.file.stat().st_mtime
            change(bed.file)
            os.utime(bed.file, (modified, modified - 60))  # rsync looks only at whole seconds
            steps[name] = _copy(tool, bed, name)
        return steps

    for tool in table.tools("braidcast", "rsync", only=True):
        for name, steps in _repeat(table, tool, size, partial(in_turn, tool)).items():
            left = median(step.left for step in steps)
            remark = f"{left / 1e6:,.2f} MB left the source, {left / size:.2%} of the file"
            _show(table, f"{tool}, {name}", steps, size, False, remark)


def growth(table: Table) -> None:
    """time and peak memory at 10,000 and 100,000 small files; watching it costs time"""
    most, before = table.options.files or 100_000, {}
    for files in (most // 10, most):
        with _small_files(table, files) as (folder, size):
            for tool in table.tools("braidcast", "rsync", only=True):
                title = f"{tool}, {files:,} files"
                runs = _repeat(table, title, 0, partial(_copy_twice, tool, folder, True))
                for name, steps in runs.items():
                    each = ((step.result.seconds, *step.megabytes) for step in steps)
                    now = [median(figures) for figures in zip(*each, strict=True)]
                    remarks = _of_growth(now, before.get((tool, name)))
                    _show(table, f"{title}, {name}", steps, size, name == FIRST, *remarks)
                    before[tool, name] = now


def _of_growth(now: list[float], before: list[float] | None) -> Iterator[str]:
    yield f"the sender held {now[1]:.0f} MB, a host {now[2]:.0f} MB"
    if before and all(before):
        time, sender, host = (new / old for new, old in zip(now, before, strict=True))
        yield f"{time:.1f} times as long, with {sender:.1f} and {host:.1f} times the memory"


def _repeat(table: Table, title: str, size: int, run) -> dict[str, list[Step]]:
    runs = table.repeat(title, networks.equal(HOSTS, RATE), size, run)
    return {name: [each[name] for each in runs] for name in runs[0]} if runs else {}


def _show(table: Table, title: str, steps: list[Step], size: int, is_new: bool, *remarks) -> None:
    table.show(title, [step.result for step in steps], size, HOSTS * is_new, inf, *remarks)


def _copy_twice(tool: str, folder: Path, is_watched: bool, bed: Testbed) -> dict[str, Step]:
    bed.file, bed.patience = folder, 900
    return {name: _copy(tool, bed, name, is_watched) for name in (FIRST, UNCHANGED)}


def _copy(tool: str, bed: Testbed, name: str, is_watched: bool = False) -> Step:
    """One whole command, with logs of its own, after which every host is checked."""
    logs, bed.logs = bed.logs, bed.logs / name.replace(" ", "-")
    bed.clear_logs()
    peaks, sent = Peaks(bed), bed.network.sent(bed.source)
    watch = peaks if is_watched else lambda: None
    if tool == "braidcast":
        result = braidcast(bed, watch, "--overwrite")
    else:
        options = ("--whole-file",) if tool == RENAMING else RSYNC_OPTIONS[name]
        result = rsync_with(bed, "-rlpt", *options, watch=watch)
    left, bed.logs = bed.network.sent(bed.source) - sent, logs
    bed.check()
    held = peaks.megabytes
    return Step(result, left, (held[bed.source], max(held[host] for host in bed.receivers)))


@contextmanager
def _small_files(table: Table, files: int) -> Iterator[tuple[Path, int]]:
    """A folder with two levels of folders in it, and the bytes of its files."""
    rng, root, size = random.Random(0), table.folder / "tree", 0
    for number in range(files):
        package, module = divmod(number // FILES_IN_A_FOLDER, FILES_IN_A_FOLDER)
        folder = root / f"package{package}" / f"module{module}"
        folder.mkdir(parents=True, exist_ok=True)
        data = rng.randbytes(rng.randrange(LARGEST_BYTES))
        size += (folder / f"file{number}.dat").write_bytes(data)
    yield root, size
    shutil.rmtree(root)


def _overwrite_a_run(path: Path) -> None:
    size = path.stat().st_size
    with path.open("r+b") as file:
        file.seek(size // 3)
        file.write(os.urandom(size // 100))


def _insert_bytes(path: Path) -> None:
    size, longer = path.stat().st_size, path.with_name("longer")
    with path.open("rb") as old, longer.open("wb") as new:
        for count in (3, 7, 13):
            new.write(old.read(size // 4))
            new.write(os.urandom(count))
        shutil.copyfileobj(old, new)
    longer.replace(path)
