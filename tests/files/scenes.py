"""A tiny random tree to send, a random inbox that it meets, and what lies outside that."""

import os
import stat
from contextlib import closing
from typing import NamedTuple

from braidcast.files.listing import MIN_PIECE_BYTES, PARTIAL_FOLDER
from braidcast.files.numbering import END, PIPE_PIECE_BYTES
from braidcast.files.receive.partials import partial_name
from braidcast.files.send.sender import Sender
from tests.files.trees import piped

FOLDER = "folder"
FILE_MODES, FOLDER_MODES = [0o644, 0o600, 0o755, 0o444], [0o755, 0o700, 0o555, 0o1777]
STRANGER = 4321


class Thing(NamedTuple):
    content: bytes | str | tuple[str]  # a file's bytes, FOLDER, or a link's target
    mode: int | None = None
    mtime_ns: int | None = None
    owner: tuple[int, int] | None = None


def thing_at(path):
    try:
        status = os.lstat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    if stat.S_ISREG(status.st_mode):
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123 (for speed)
            content = file.read()
    elif stat.S_ISLNK(status.st_mode):
        content = (os.readlink(path),)  # noqa: PTH115
    else:
        content = FOLDER if stat.S_ISDIR(status.st_mode) else "special"
    owner = status.st_uid, status.st_gid
    return Thing(content, stat.S_IMODE(status.st_mode), status.st_mtime_ns, owner)


def things_in(folder, prefix=""):
    things = {}
    for name in os.listdir(folder):  # noqa: PTH208
        things[prefix + name] = thing = thing_at(f"{folder}/{name}")
        if thing.content == FOLDER:
            things |= things_in(f"{folder}/{name}", f"{prefix}{name}/")
    return things


def draw_tree(rng):
    """By path, parents first. A pipe has no mode."""
    tree, folders = {}, [""]
    for number in range(rng.randint(1, 6)):
        path = rng.choice(folders + folders[1:]) + rng.choice(["a", "b c", "\udcff"]) + str(number)
        time = rng.randrange(10**18)
        if (draw := rng.random()) < 0.3:
            tree[path] = Thing(FOLDER, rng.choice(FOLDER_MODES), time)
            folders.append(path + "/")
        elif draw < 0.5 and "/" in path:
            tree[path] = Thing((rng.choice(["..", "nowhere"]),), 0o777, time)
        elif draw < 0.45:
            tree[path] = Thing(_draw_bytes(rng, PIPE_PIECE_BYTES))
        else:
            tree[path] = Thing(_draw_bytes(rng, MIN_PIECE_BYTES), rng.choice(FILE_MODES), time)
    return tree


def pieces_of(tree, source, overwrite):
    """All that a sender of it holds, by number."""
    source.mkdir()
    for path, thing in tree.items():
        (_make if thing.mode else lambda at, pipe: piped(at, pipe.content))(source / path, thing)
    _stamp(source, {path: thing for path, thing in tree.items() if thing.mode})
    tops = [source / path for path in tree if "/" not in path]
    with closing(Sender(tops, overwrite=overwrite)) as sender:
        while sender.is_reading:
            sender.advance(0)
        return {
            n: sender.read(n) for span in sender.piece_map.held.within(0, END) for n in range(*span)
        }


def furnish(rng, tree, root):
    """Make `inbox` and `outside` there. Returns the inbox's folders."""
    inbox, outside, things, folders = root / "inbox", root / "outside", {}, [""]
    outside.mkdir(parents=True)
    if rng.random() < 0.1:
        return []
    inbox.mkdir()
    inbox.chmod(rng.choice([0o755, 0o755, 0o2775]))
    for number, (path, sent) in enumerate(tree.items()):
        if path.rpartition("/")[0] not in folders or rng.random() < 0.2:
            continue
        things[path] = old = _draw_old(rng, sent, "../" * path.count("/") + "../outside")
        if old.content == "special":
            os.mkfifo(inbox / path)
        else:
            _make(inbox / path, old)
        if old.content == FOLDER:
            folders.append(path)
        elif rng.random() < 0.25:
            os.link(inbox / path, outside / str(number), follow_symlinks=False)
    for folder in folders:
        (inbox / folder / "not sent").write_text("it stays")
    if rng.random() < 0.4:
        _leave_partials(rng, tree, inbox / os.fsdecode(PARTIAL_FOLDER), outside)
    _stamp(inbox, things)
    return [inbox / folder for folder in folders]


def _draw_bytes(rng, piece):
    size = rng.choice([0, 1, 100, 100, piece, piece + 1, 2 * piece + 7])
    return (rng.randbytes(251) * (size // 251 + 1))[:size]


def _draw_like(rng, data):
    at = rng.randrange(len(data) + 1)
    changed = data[:at] + b"?" + data[at + 1 :]
    return rng.choice([data, data, data, changed, changed, data[:at], data + b"more", b""])


def _draw_old(rng, sent, outside):
    content = _draw_like(rng, sent.content) if isinstance(sent.content, bytes) else sent.content
    if rng.random() < 0.25:
        content = rng.choice([FOLDER, b"a file", (outside,), ("gone",), "special"])
    modes = [*FOLDER_MODES, 0o2775, 0o2555] if content == FOLDER else [*FILE_MODES, 0o4755]
    is_same = rng.random() < 0.3 and sent.mode and content == sent.content
    owner = (STRANGER, STRANGER) if rng.random() < 0.2 and not os.geteuid() else None
    if is_same:
        return sent._replace(owner=owner)
    return Thing(content, rng.choice(modes), rng.randrange(10**18), owner)


def _leave_partials(rng, tree, folder, outside):
    folder.mkdir(0o700)
    (outside / "victim").write_text("it stays")
    for path, sent in tree.items():
        partial = folder / partial_name(os.fsencode(path))
        if (draw := rng.random()) < 0.1:
            partial.symlink_to(outside / "victim")
        elif draw < 0.2:
            partial.hardlink_to(outside / "victim")
        elif draw < 0.8 and isinstance(sent.content, bytes):
            partial.write_bytes(_draw_like(rng, sent.content))


def _make(path, thing):
    if thing.content == FOLDER:
        path.mkdir()
    elif isinstance(thing.content, tuple):
        path.symlink_to(*thing.content)
    else:
        path.write_bytes(thing.content)


def _stamp(root, things):
    for path, thing in reversed(things.items()):
        if thing.owner:
            os.lchown(root / path, *thing.owner)
        if not isinstance(thing.content, tuple):
            (root / path).chmod(thing.mode)
        os.utime(root / path, ns=(0, thing.mtime_ns), follow_symlinks=False)
