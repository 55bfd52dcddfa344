"""Random trees, a way to compare them, and a transfer between the two ends with no network."""

import os
import stat
import threading
import time
from contextlib import suppress
from pathlib import Path

from braidcast.files.hash_cache import is_settled
from braidcast.files.numbering import END
from braidcast.files.receive.receiver import Receiver
from braidcast.files.results import Result
from braidcast.protocol.transfer.pieces import Refusal, read_batch
from braidcast.protocol.transfer.spans import Spans
from tests.helpers import wait_for

NAMES = [b"a", b"A", b"-rf", b"with space", b"\xff\xfe", "é".encode(), b"new\nline", b"x" * 250]


def grow(root, rng, entries=25, largest=300_000):
    """Files, folders and links with odd names, modes and times."""
    root.mkdir()
    folders, made = [root], [root]
    for number in range(entries):
        path = rng.choice(folders) / os.fsdecode(rng.choice(NAMES) + b"%d" % (number // 2))
        if os.path.lexists(path):
            continue
        made.append(path)
        if (draw := rng.random()) < 0.2:
            path.mkdir(rng.choice([0o755, 0o700, 0o750]))
            folders.append(path)
        elif draw < 0.3:
            path.symlink_to(rng.choice(["..", "/nowhere", "a0", "."]))
        else:
            path.write_bytes(rng.randbytes(rng.choice([0, 1, 32768, rng.randrange(largest)])))
            path.chmod(rng.choice([0o644, 0o600, 0o755, 0o444]))
    for path in made:
        os.utime(path, ns=(0, rng.randrange(2 * 10**18)), follow_symlinks=False)
    return root


def plant(root, files):
    """Make a folder with these files, each given by its path and its text or bytes."""
    root.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return root


def piped(path, data):
    def write():
        with suppress(BrokenPipeError):
            path.write_bytes(data)

    os.mkfifo(path)
    threading.Thread(target=write, daemon=True).start()
    return path


def settle(*paths):
    """Wait until the clock's tick is over."""
    wait_for(lambda: all(is_settled(path.lstat(), time.time_ns()) for path in paths))


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def picture(root):
    """All that should arrive."""
    seen = {}
    for path in [root, *root.rglob("*")]:
        status = path.lstat()
        content = None
        if stat.S_ISLNK(status.st_mode):
            content = path.readlink()
        elif stat.S_ISREG(status.st_mode):
            content = path.read_bytes()
        seen[path.relative_to(root)] = status.st_mode, status.st_mtime_ns, content
    return seen


class Trip:
    """What a `loop_back` has carried so far, and the receivers' warnings at its end."""

    def __init__(self):
        self.position, self.warnings = 0, []


def loop_back(sender, *folders, stop_at=None, step=50_000, meanwhile=lambda: None, trip=None):
    """Returns the results in order, or None if it broke off after `stop_at` bytes.

    As on a planned network, what any receiver lacks is read once and in order, and passes them all.
    """
    trip, live = trip or Trip(), {folder: Receiver(Path(folder)) for folder in folders}
    results = {}

    def each(call):
        for folder, receiver in list(live.items()):
            try:
                call(folder, receiver)
            except Refusal as refusal:
                live.pop(folder).close()
                results[folder] = Result(0, 0, sender.files, [str(refusal)])

    def finish(folder, receiver):
        results[folder] = receiver.finish()
        trip.warnings += [f"{folder}: {warning}" for warning in receiver.warnings]

    try:
        while lacking := Spans(span for one in live.values() for span in one.piece_map.lacking):
            sender.advance(min((one.needed_from for one in live.values()), default=END))
            batch = []
            for piece in read_batch(sender.read, sender.piece_map.held.among(lacking), step):
                trip.position += len(piece.header) + len(piece.data)
                if stop_at is not None and trip.position > stop_at:
                    break
                batch.append(piece)
            each(lambda _, receiver, batch=batch: receiver.write(batch))
            if stop_at is not None and trip.position > stop_at:
                return None
            meanwhile()
        each(finish)
        return [results[folder] for folder in folders]
    finally:
        each(lambda _, receiver: receiver.close())
        sender.close()
