"""What becomes of each entry at a receiver: it is there already, gets its name, or fails.

An entry that fails does not stop the others. A full disk does. In a dry run nothing is done, and
all is counted as if it had been.
"""

import errno
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import cast

from braidcast.files.hash_cache import HashCache, is_settled, shows_writes, version_of
from braidcast.files.listing import TOP, readable
from braidcast.files.manifest import Manifest
from braidcast.files.receive.attributes import is_stamped
from braidcast.files.receive.compare import partial_equals_existing
from braidcast.files.receive.destination import Destination
from braidcast.files.receive.space import Space
from braidcast.network.spelling import count, some
from braidcast.protocol.transfer.pieces import Refusal

ERRORS_TOLD = 10
# Whole files get their names in batches. The disk takes one while the next is written.
BATCH_FILES = 1000
BATCH_BYTES = 64 * 1024 * 1024


class InTheWay(OSError):
    """It says what the name is."""


class Writer:
    def __init__(self, folder: Path, manifest: Manifest, step: Callable[[], None]) -> None:
        """`step` is called for each bit of work, as a sign that the disk is not stuck."""
        self._folder, self.step = folder, step
        self.listing, self.choices = manifest.listing, manifest.choices
        self.sources = set(manifest.named)  # their versions, by which a shared disk shows them
        self._entries, self.began_at = self.listing.entries, time.time_ns()
        self.disk = Destination(folder, self.listing, untouched=self.choices.dry_run)
        self.hashes = HashCache(
            b"to " + os.fsencode(folder.absolute()), distrust=self.choices.checksum
        )
        self.space = Space(self.disk, self.shown)
        self.open = bytearray([True]) * len(self._entries)  # neither delivered nor failed yet
        self.written: list[int] = []
        self.identical = 0
        self.failed: set[int] = set()
        self.errors: list[str] = []  # the first few
        self.occupied: set[int] = set()  # something has their names
        self.blocked: set[int] = set()  # a folder has, which is deleted last
        self.forbidden: set[int] = set()  # in a dry run: their folders cannot be written to
        self.dropped_links: list[int] = []  # which folders replace
        self.copies: set[int] = set()  # they replace the same contents, which have another name too
        self._prints: dict[int, bytes] = {}  # of those that wait for their names
        self._whole: list[int] = []
        self._whole_bytes = 0
        self._flushing: list[int] = []  # the batch before

    def prepare(self) -> None:
        """Make the folders and the links."""
        for index, entry in enumerate(self._entries):
            if entry.kind in ("folder", "link") and self.open[index]:
                self.attempt(index, self._prepare)

    def attempt(self, index: int, work: Callable[[int], object]) -> None:
        self.step()
        try:
            if self.open[index]:
                work(index)
        except OSError as error:
            self.fail_on(index, error)

    def end(self, index: int, size: int, prints: bytes) -> None:
        """Its partial file is whole and checked."""
        self.disk.end_partial(index, size)
        self._prints[index] = prints
        self._await_name(index, size)

    def keep(self, index: int) -> None:
        self.open[index] = False
        self.identical += 1

    def foresee(self, index: int) -> None:
        """A dry run has found that it would be written."""
        if index in self.forbidden:
            self.fail_on(index, PermissionError(errno.EACCES, os.strerror(errno.EACCES)))
        elif index not in self.blocked:
            self.name(index)

    def adopt(self, index: int, compared: os.stat_result | None, prints: bytes = b"") -> bool:
        """What has its name already is the same. False if it must be written all the same."""
        status, entry = self.disk.existing(index), self._entries[index]
        if not (status and compared) or _contents_version(status) != _contents_version(compared):
            return False
        is_known = version_of(status) == version_of(compared) and is_settled(status, self.began_at)
        if status.st_nlink > 1 and not is_stamped(entry, status):  # its other name must not change
            self.copies.add(index)
        if not self.choices.dry_run:
            self.disk.adopt(index, status)
            if index in self.copies:
                return False
            if prints and not is_stamped(entry, status) and (now := self.disk.existing(index)):
                is_known, status = (
                    is_known and now.st_ino == status.st_ino and shows_writes(now),
                    now,
                )
        if prints and is_known:
            self.hashes.remember(version_of(status), prints)
        self.keep(index)
        return True

    def fail(self, index: int, reason: str) -> None:
        if self.open[index]:
            self.open[index] = False
            self.disk.discard_partial(index)
            self.failed.add(index)
            self.note_error(reason)

    def fail_on(self, index: int, error: OSError) -> None:
        path = self.shown(index)
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise Refusal(explain(error, self._folder))
        if isinstance(error, InTheWay):
            self.fail(index, f"{path} {error}")
        elif isinstance(error, FileExistsError):
            self.fail(index, f"{path} exists; --overwrite replaces it")
        elif isinstance(error, IsADirectoryError):
            self.fail(index, f"{path} is a folder")
        else:
            self.fail(index, f"cannot write {path}: {error.strerror or error}")

    def note_error(self, reason: str) -> None:
        if len(self.errors) < ERRORS_TOLD:
            self.errors.append(reason)

    def name_all(self) -> None:
        """That are whole, and have no folder in their way."""
        while self._whole or self._flushing:
            self._next_batch()

    def name(self, index: int, *, is_same: bool = False) -> None:
        """Its partial file is on the disk. With `is_same`, it may replace what is there."""
        overwrite = self.choices.overwrite or is_same or index in self.copies
        try:
            if not self.choices.dry_run:
                self._publish(index, overwrite)
        except FileExistsError:  # another transfer was quicker, or a pipe brought something else
            status = self.disk.existing(index)
            if self._entries[index].kind == "hard link" or not partial_equals_existing(
                self.disk, index, self._entries[index]
            ):
                raise
            if self.adopt(index, status):
                self.disk.discard_partial(index)
                return
            self._publish(index, index in self.copies)
        if index in self.copies:
            self.keep(index)
        else:
            self.open[index] = False
            self.written.append(index)

    def warnings(self) -> list[str]:
        return [
            f"cannot set the {what} of {count(len(lost), 'entry', 'entries')}: {self._some(lost)}"
            for what, lost in self.disk.lost.items()
        ] + self.of_dropped_links()

    def of_dropped_links(self) -> list[str]:
        replaces = "would replace" if self.choices.dry_run else "replaced"
        what = f"a folder {replaces} the link {self._some(self.dropped_links)}"
        return [f"{what}; -K writes through links to folders"] * bool(self.dropped_links)

    def shown(self, index: int) -> str:
        return (
            readable(os.fsencode(self._folder))
            if index == TOP
            else self.within(self.listing.path(index))
        )

    def within(self, path: bytes) -> str:
        return readable(os.fsencode(self._folder).rstrip(b"/") + b"/" + path)

    def _some(self, entries: list[int]) -> str:
        return some(entries, 3, lambda index: self.shown(cast(int, index)))

    def _prepare(self, index: int) -> None:
        is_link = self._entries[index].kind == "link"
        if self.choices.dry_run:
            if is_link or index in self.forbidden:
                self.foresee(index)
        elif is_link:
            self.disk.make_partial_link(index)
            self._await_name(index, 0)
        else:
            self.disk.make_folder(index)

    def _await_name(self, index: int, size: int) -> None:
        self._whole.append(index)
        self._whole_bytes += size
        if len(self._whole) >= BATCH_FILES or self._whole_bytes >= BATCH_BYTES:
            self._next_batch()

    def _next_batch(self) -> None:
        if flushed := self._flushing:
            self.disk.await_flush()
        whole, self._whole, self._whole_bytes = self._whole, [], 0
        if whole and self.disk.flush_partials():
            self._flushing = whole
        else:
            flushed, self._flushing = flushed + whole, []
        for index in flushed:
            if index not in self.blocked:
                self.attempt(index, self.name)

    def _publish(self, index: int, overwrite: bool) -> None:
        entry, inherit = self._entries[index], index in self.occupied or index in self.copies
        inode = self.disk.publish(index, overwrite=overwrite, inherit=inherit)
        try:
            status = (prints := self._prints.pop(index, b"")) and self.disk.existing(index)
        except OSError:  # which costs only the memory of its hashes
            return
        ours = inode, entry.size, entry.mtime_ns
        if status and _contents_version(status) == ours and shows_writes(status):
            self.hashes.remember(version_of(status), prints)


def _contents_version(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns


def explain(error: OSError, folder: Path) -> str:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    why = "the disk is full" if full else error.strerror or error
    if isinstance(error, FileExistsError):
        why = "it is not a folder"
    return f"cannot write in {readable(os.fsencode(folder))}: {why}"
