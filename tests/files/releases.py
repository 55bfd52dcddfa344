"""A random tree, what an older copy of it has become, and both of them on a disk."""

import os
import stat
from collections import defaultdict
from pathlib import PurePosixPath
from typing import NamedTuple

NAMES = [
    "a",
    "b",
    "lib",
    "a.o",
    "b.o",
    ".hidden",
    "-rf",
    "a b",
    "é",
    "\udcff",
    "a\nb",
    "[a]*",
    "\\",
]
SIZES = [0, 1, 10, 100, 5000, 5000, 70_000, 300_000]
LATEST_NS = 15 * 10**17  # any later time is that of the run itself
BLOCK = 1 << 16
TOP = PurePosixPath("src")


class Thing(NamedTuple):
    kind: str  # "file", "folder", "link" or "hard link", which is a further name of a file
    content: object = None  # bytes, a link's target, or the path of a twin's file
    mode: int = 0
    time: int = 0


def draw_file(rng):
    data = rng.randbytes(rng.choice(SIZES))
    if rng.random() < 0.1:
        hole = bytes(rng.choice([2, 5, 20]) * BLOCK)
        data = rng.choice([hole, hole + data, data + hole, data + hole + data])
    elif rng.random() < 0.2:
        data = (data[:9] * len(data))[: len(data)]  # it shrinks, and its blocks repeat
    return Thing("file", data, rng.choice([0o644, 0o600, 0o755, 0o444]), rng.randrange(LATEST_NS))


def draw_folder(rng):
    return Thing("folder", None, rng.choice([0o755, 0o700, 0o750]), rng.randrange(LATEST_NS))


def draw_link(rng, path, to):
    return Thing("link", os.path.relpath(to, path.parent), time=rng.randrange(LATEST_NS))


def add_things(rng, tree, count, below=TOP):
    for _ in range(count):
        folders = [p for p, t in tree.items() if t.kind == "folder" and p.is_relative_to(below)]
        files = [path for path, thing in tree.items() if thing.kind == "file"]
        path, draw = rng.choice(folders) / rng.choice(NAMES), rng.random()
        if path in tree:
            continue
        if draw < 0.25:
            tree[path] = draw_folder(rng)
        elif draw < 0.37:
            to = rng.choice([*files, *files, *folders, path, TOP / "nothing"])
            tree[path] = draw_link(rng, path, to)
        elif draw < 0.5 and files:
            tree[path] = Thing("hard link", rng.choice(files))
        else:
            tree[path] = draw_file(rng)


def draw_release(rng):
    tree = {TOP: draw_folder(rng)}
    add_things(rng, tree, rng.choice([2, 8, 15, 30]))
    return tree


def edit(rng, data):
    at, new = rng.randrange(len(data) + 1), rng.randbytes(rng.choice([1, 7, 40_000]))
    in_place = (data[:at] + new + data[at + len(new) :])[: len(data)]
    edits = data + new, data[:at], data[at:], data[:at] + new + data[at:], bytes(len(data))
    return rng.choice([in_place] * 3 + list(edits))


def draw_older(rng, release):
    """Things are missing, changed, extra, or of another kind. Some folders are links to others."""
    old, rate = {}, rng.choice([0, 0.1, 0.3, 0.6])
    moved = {TOP.parent: TOP.parent}  # where each folder that is left has its contents
    for source, thing in release.items():
        if source.parent not in moved:
            continue
        path = moved[source.parent] / source.name
        fate = rng.choice(["gone", "swapped", "stamped", "changed", "changed"])
        fate = fate if rng.random() < rate and source != TOP else "same"
        if thing.kind == "hard link":
            is_kept = fate == "same" and old.get(thing.content, thing).kind == "file"
            thing = thing if is_kept else release[thing.content]
        if fate == "swapped":
            link = draw_link(rng, path, TOP / "nothing")
            old[path] = rng.choice([draw_file(rng), draw_folder(rng), link])
            if old[path].kind == "folder":
                add_things(rng, old, rng.choice([0, 3]), path)
            continue
        if fate == "stamped":
            stamps = rng.choice([{"mode": 0o711}, {"time": rng.randrange(LATEST_NS)}])
            thing = thing._replace(**stamps)
        elif fate == "changed" and thing.kind == "folder":
            place = path.with_name(f"moved{len(old)}")  # rsync -K follows no link upwards
            old[path], path = draw_link(rng, path, place), place
        elif fate == "changed":
            content = edit(rng, thing.content) if thing.kind == "file" else "elsewhere"
            time = rng.choice([thing.time, rng.randrange(LATEST_NS)])
            thing = thing._replace(content=content, time=time)
        if fate != "gone":
            old[path] = thing
            if thing.kind == "folder":
                moved[source] = path
    add_things(rng, old, rng.choice([0, 2, 8]))
    return old


def plant(tree, root):
    for name, thing in tree.items():
        path = root / name
        if thing.kind == "folder":
            path.mkdir(parents=True)
        elif thing.kind == "link":
            path.symlink_to(thing.content)
        elif thing.kind == "hard link":
            path.hardlink_to(root / thing.content)
        else:
            _write_with_holes(path, thing.content)
    for name, thing in tree.items():
        if thing.kind in ("file", "folder"):
            (root / name).chmod(thing.mode)
        if thing.kind != "hard link":
            os.utime(root / name, ns=(0, thing.time), follow_symlinks=False)


def tamper(path):
    """Change a byte where it lies, and put the time back."""
    status = path.stat()
    path.chmod(0o600)
    with path.open("r+b") as file:
        [byte] = os.pread(file.fileno(), 1, status.st_size // 2)
        os.pwrite(file.fileno(), bytes([(byte + 1) % 256]), status.st_size // 2)
    path.chmod(status.st_mode)
    os.utime(path, ns=(0, status.st_mtime_ns))


def statuses(root):
    return {
        path.relative_to(root): path.lstat()
        for folder, folders, others in os.walk(root)
        for path in (root / folder / name for name in folders + others)
    }


def things_in(root):
    """By path: the thing, and all the names that it has."""
    found, names = {}, defaultdict(set)
    for name, status in statuses(root).items():
        kind, content = "folder", None
        if stat.S_ISLNK(status.st_mode):
            kind, content = "link", (root / name).readlink()
        elif stat.S_ISREG(status.st_mode):
            kind, content = "file", (root / name).read_bytes()
        thing = Thing(kind, content, status.st_mode, min(status.st_mtime_ns, LATEST_NS))
        names[status.st_ino].add(name)
        found[name] = thing, names[status.st_ino]
    return found


def _write_with_holes(path, data):
    with path.open("wb") as file:
        for start in range(0, len(data), BLOCK):
            if (block := data[start : start + BLOCK]).strip(b"\0"):
                os.pwrite(file.fileno(), block, start)
        file.truncate(len(data))
