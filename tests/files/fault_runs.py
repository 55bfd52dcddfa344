"""Seeded runs: a random tree goes onto a random inbox, the disk fails somewhere, and it goes again.

python -m tests.files.fault_runs --seeds 1000
python -m tests.files.fault_runs --replay 17
"""

import errno
import os
import shutil
import stat
import tempfile
from collections import Counter
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from random import Random
from unittest.mock import patch

from braidcast.files.listing import PARTIAL_FOLDER
from braidcast.files.receive import (
    descriptors,
    destination,
    flushing,
    staging,
    write_behind,
    writer,
)
from braidcast.files.receive.receiver import Receiver
from braidcast.protocol.transfer.pieces import Refusal
from tests.files.faulty_disk import Fault, FaultyDisk
from tests.files.scenes import FOLDER, draw_tree, furnish, pieces_of, thing_at, things_in
from tests.protocol import seeds

ERRORS = "EIO ENOSPC EDQUOT EACCES EPERM ESTALE EROFS EMFILE ENOMEM EINVAL ENOTSUP"
NOBODY = 65534
SHARED_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
PARTIAL = os.fsdecode(PARTIAL_FOLDER)


class Host:
    """A receiver's folder. The same seed makes the same one, and hands it pieces in one order."""

    def __init__(self, seed, root, tree, pieces, overwrite, verbose=False):
        rng = Random(f"host {seed}")
        self._seed, self._root, self._tree, self._pieces = seed, root, tree, pieces
        self._verbose, self._overwrite = verbose, overwrite
        self.has_warned = self._was_struck = self._has_failed_chmod = False
        folders = furnish(rng, tree, root)
        self._before = things_in(root)
        self._old = {path: self._before.get(f"inbox/{path}") for path in tree}
        self.kept = set()  # the paths that cannot arrive
        for path, sent in tree.items():
            old = self._old[path] and self._old[path].content
            is_in_the_way = old not in (None, sent.content) and (old == FOLDER or not overwrite)
            is_empty_pipe = not sent.mode and not sent.content
            is_in_the_way |= is_empty_pipe and old not in (None, b"", "special")
            if is_in_the_way or path.rpartition("/")[0] in self.kept:
                self.kept.add(path)
        walled = rng.choice(folders[1:]) if folders[1:] and rng.random() < 0.5 else None
        self.disk = FaultyDisk(
            self._check_names, has_links=rng.random() < 0.8, walled=walled, verbose=verbose
        )

    def receive(self, fault=None):
        """Returns how it ended."""
        rng, outcome = Random(self._seed), "crashed"
        self._was_struck |= fault is not None
        with self.disk.process(fault), closing(Receiver(self._root / "inbox")) as receiver:
            try:
                while not receiver.is_complete:
                    wanted = [n for n in self._pieces if n in receiver.piece_map.lacking]
                    run = wanted[rng.randrange(len(wanted)) :][: rng.choice([1, 1, 3, 100])]
                    receiver.write([self._pieces[number] for number in run])
                    receiver.read(rng.choice(list(self._pieces)))
                self.result = result = receiver.finish()
                has_lost = any(text.startswith("cannot set") for text in receiver.warnings)
                self.has_warned |= has_lost
                outcome = "failed" if result.failed else "warned" if has_lost else "done"
            except Refusal as refusal:
                result, outcome = refusal, "refused"
        failed_calls = self.disk.calls[fault.at :][: fault.calls] if fault and fault.error else []
        if "chmod" in failed_calls:
            self._has_failed_chmod = True  # so the next transfer keeps the mode that this has left
        if "chown" in failed_calls and outcome == "refused":
            self.has_warned = True  # its error stands in place of any warning
        if self._verbose:
            print(fault, outcome, outcome == "crashed" or result)
        self._check_the_rest()
        if outcome in ("done", "warned"):
            self.check_arrived(self._tree, is_stamped=outcome == "done")
        elif outcome == "failed":
            self._check_counts(result)
        return outcome

    def check_arrived(self, paths, *, is_stamped=True):
        for path in paths:
            sent, there = self._tree[path], thing_at(f"{self._root}/inbox/{path}")
            assert there and there.content == sent.content, f"{path!r} is not what was sent"
            if is_stamped and sent.mode:
                mode = there.mode & ~stat.S_ISGID if sent.content == FOLDER else there.mode
                is_settable = self._overwrite or not self._has_failed_chmod
                assert mode in self._right_modes(path) or not is_settable, (
                    f"{path!r} has another mode"
                )
                assert there.mtime_ns == sent.mtime_ns, f"{path!r} has another time"

    def _right_modes(self, path):
        sent, old = self._tree[path], self._old[path]
        mode = sent.mode
        if old and old.content == sent.content:
            if not self._overwrite:
                mode = old.mode & ~stat.S_ISGID
            elif old.mode & stat.S_ISUID:
                mode = sent.mode & old.mode | stat.S_ISUID
        if not self._was_struck:
            return [mode]
        if self._overwrite:  # a file that could not be read is replaced, like one that differs
            return [mode, sent.mode]
        if sent.content != FOLDER:
            return [mode]
        # What a fault has left is kept too: a folder that is still unlocked.
        return [mode, mode | stat.S_IRWXU]

    def owners(self):
        return {path: thing.owner for path, thing in things_in(self._root / "inbox").items()}

    def _contents(self):
        """Of the names that are sent, following no link."""
        contents = {"": FOLDER}
        for path in self._tree:
            is_reached = contents[path.rpartition("/")[0]] == FOLDER
            thing = thing_at(f"{self._root}/inbox/{path}") if is_reached else None
            contents[path] = thing and thing.content
        return contents

    def _check_names(self):
        contents = self._contents()
        for path, sent in self._tree.items():
            allowed = [self._old[path] and self._old[path].content]
            if path not in self.kept:  # no call puts a folder in a file's place in one step
                allowed += [sent.content, *[None] * (sent.content == FOLDER)]
            assert contents[path] in allowed, f"{path!r} is neither old nor new"

    def _check_counts(self, result):
        contents = self._contents()
        right = sum(contents[path] == t.content != FOLDER for path, t in self._tree.items())
        assert result.errors, "it fails and does not say why"
        assert result.written + result.identical <= right, "it counts what has not arrived"

    def _check_the_rest(self):
        now, may_change = things_in(self._root), self._tree.keys() - self.kept
        for path in now.keys() | self._before.keys():
            is_sent = path == "inbox" or path.removeprefix("inbox/") in may_change
            if not (is_sent or (path.startswith("inbox/") and PARTIAL in path)):
                assert now.get(path) == self._before.get(path), f"{path!r} has changed"


def draw_fault(rng, calls):
    """Mostly each kind of call is as likely as any other, however rare it is."""
    kind = rng.choice(sorted(set(calls))) if rng.random() < 0.6 else None
    at = rng.choice([number for number, name in enumerate(calls) if kind in (None, name)])
    at += rng.random() < 0.3  # or just after it
    if rng.random() < 0.35:
        return Fault(at, None)
    error = getattr(errno, rng.choice(ERRORS.split()))
    return Fault(at, error, rng.choice([1, 1, 1, 3, len(calls)]), is_late=rng.random() < 0.2)


@contextmanager
def scratch(rng):
    """Root is refused nothing, so it is someone else half of the time."""
    with ExitStack() as stack:
        if rng.random() < 0.5 and not os.geteuid():
            with suppress(OSError):
                os.seteuid(NOBODY)
                stack.callback(os.seteuid, 0)
        for module, name, values in [
            (destination, "FEW_ENTRIES", [0, 32]),
            (flushing, "FILES_AT_ONCE", [1, 32]),
            (staging, "MAX_AREAS", [1, 32]),
            (descriptors, "OPEN_FOLDERS", [2, 32]),
            (writer, "BATCH_FILES", [1, 2, 1000]),
            (flushing, "FLUSH_BYTES", [1, 50_000, 2**23]),
            (write_behind, "LARGE_FILE_BYTES", [1, 2**23]),
            (write_behind, "RUN_BYTES", [1, 2**16, 2**20]),
            (write_behind, "OPEN_FILES", [1, 3]),
        ]:
            stack.enter_context(patch.object(module, name, rng.choice(values)))
        stack.enter_context(patch.object(flushing, "can_flush_whole", lambda folder: True))
        root = Path(tempfile.mkdtemp(dir=SHARED_MEMORY, prefix="braidcast-faults-"))
        stack.enter_context(patch.dict(os.environ, XDG_CACHE_HOME=str(root / "cache")))
        try:
            yield root
        finally:
            for path, thing in things_in(root).items() if os.geteuid() else ():
                if thing.content == FOLDER:
                    (root / path).chmod(0o700)
            shutil.rmtree(root)


def run(seed, verbose=False):
    rng = Random(seed)
    tree, overwrite = draw_tree(rng), rng.random() < 0.6
    with scratch(rng) as root:
        if verbose:
            print(f"overwrite: {overwrite}; user: {os.geteuid()}")
            print(
                *(f"{path!r} {thing[1:]} {thing[0]!r:.30}" for path, thing in tree.items()),
                sep="\n",
            )
        pieces = pieces_of(tree, root / "source", overwrite)
        spared = Host(seed, root / "spared", tree, pieces, overwrite)
        ending = spared.receive()
        assert ending == ("failed" if spared.kept else "done"), f"without a fault it {ending}"
        assert spared.result.failed == len(spared.kept)
        spared.check_arrived(tree.keys() - spared.kept)

        host, counts = Host(seed, root / "struck", tree, pieces, overwrite, verbose), Counter()
        for _ in range(rng.choice([1, 1, 2, 3])):
            counts[host.receive(draw_fault(rng, spared.disk.calls))] += 1
        assert host.receive() == ending, "sending again does not help"
        expected, got = spared.owners(), host.owners()
        assert not (left := [p for p in [*expected, *got] if PARTIAL in p]), (
            f"partial data stays: {left}"
        )
        host.check_arrived(tree.keys() - host.kept)
        if not host.has_warned:
            assert got == expected, "the fault has changed an owner"
        return counts


if __name__ == "__main__":
    seeds.main(run, "tests.files.fault_runs", 1000)
