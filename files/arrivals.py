"""What becomes of each entry at a receiver: it is there already, gets its name, or fails.

An entry that fails does not stop the others. A full disk does.
"""

import errno
import os
import stat
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, cast

from braidcast.files.destination import Destination
from braidcast.files.listing import TOP, readable
from braidcast.files.manifest import Manifest
from braidcast.files.room import Room
from braidcast.network.spelling import count, some
from braidcast.protocol.delivery.pieces import Refusal

ERRORS_TOLD = 10
# Whole files get their names in batches. The disk takes one while the next is written.
BATCH_FILES = 1000
BATCH_BYTES = 64 * 1024 * 1024


class Result(NamedTuple):
    """Counts of files and links. A folder counts only if it fails."""

    written: int
    identical: int
    failed: int
    errors: list[str]  # the first few


class Arrivals:
    def __init__(self, folder: Path, manifest: Manifest, step: Callable[[], None]) -> None:
        """`step` is called for each bit of work, as a sign that the disk is not stuck."""
        self._folder, self._step = folder, step
        self._listing, self._overwrite = manifest.listing, manifest.overwrite
        self._entries = self._listing.entries
        self.disk = Destination(folder, self._listing)
        self.open = bytearray([True]) * len(self._entries)  # neither delivered nor failed yet
        self.failed: set[int] = set()
        self.room = Room(self.disk, self.shown)
        self._copies: set[int] = (
            set()
        )  # they replace the same contents, which have another name too
        self._whole: list[int] = []
        self._whole_bytes = 0
        self._flushing: list[int] = []  # the batch before
        self._written = self._identical = 0
        self._errors: list[str] = []

    def survey(self) -> Iterator[tuple[int, os.stat_result | None]]:
        """The files and pipes that may arrive, each with the regular file that has its name."""
        present, names = {TOP}, set()
        for index, entry in enumerate(self._entries):
            self._step()
            if entry.parent != TOP and not self.open[entry.parent]:
                self.open[index] = False
                self.failed.add(index)
                continue
            folds = self.disk.area(index).ignores_case
            if (key := (entry.parent, _folded(entry.name) if folds else entry.name)) in names:
                self.fail(index, f"{self.shown(index)} and another name sent are one name here")
                continue
            names.add(key)
            try:
                status = self.disk.existing(index) if entry.parent in present else None
                if not status:
                    self.room.reserve_name(index)
                elif entry.kind == "folder" and stat.S_ISDIR(status.st_mode):
                    present.add(index)
                else:
                    self._make_way(index, status)
                if entry.kind == "folder":
                    self.disk.note_folder(index, exists=index in present)
            except OSError as error:
                self.fail_on(index, error)
            if self.open[index] and entry.kind in ("file", "pipe"):
                yield index, status if status and stat.S_ISREG(status.st_mode) else None

    def prepare(self) -> None:
        """Make the folders and the links."""
        for index, entry in enumerate(self._entries):
            self._step()
            try:
                if self.open[index] and entry.kind == "folder":
                    self.disk.make_folder(index)
                elif self.open[index] and entry.kind == "link":
                    self.disk.make_partial_link(index)
                    self._await_name(index, 0)
            except OSError as error:
                self.fail_on(index, error)

    def end(self, index: int, size: int) -> None:
        """Its partial file is whole and checked."""
        self.disk.end_partial(index, size)
        self._await_name(index, size)

    def adopt(self, index: int, compared: os.stat_result | None) -> bool:
        """What has its name already is the same. False if it must be written all the same."""
        status = self.disk.existing(index)
        if not (status and compared) or _version(status) != _version(compared):
            return False
        if not self.disk.adopt(index, status):
            self._copies.add(index)
            return False
        self.open[index] = False
        self._identical += 1
        return True

    def fail(self, index: int, reason: str) -> None:
        if self.open[index]:
            self.open[index] = False
            self.disk.discard_partial(index)
            self.failed.add(index)
            if len(self._errors) < ERRORS_TOLD:
                self._errors.append(reason)

    def fail_on(self, index: int, error: OSError) -> None:
        path = self.shown(index)
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise Refusal(explain(error, self._folder))
        if isinstance(error, FileExistsError):
            self.fail(index, f"{path} exists; --overwrite replaces it")
        elif isinstance(error, IsADirectoryError):
            self.fail(index, f"{path} is a folder")
        else:
            self.fail(index, f"cannot write {path}: {error.strerror or error}")

    def finish(self) -> Result:
        while self._whole or self._flushing:
            self._next_batch()
        self.disk.finish_partials()
        # Last, and from the inside out, since a folder's mode may shut us out of it.
        for index in reversed(range(len(self._entries))):
            self._step()
            if self.open[index] and self._entries[index].kind != "folder":
                raise ValueError(f"it ended without all of {self.shown(index)}")
            try:
                if self.open[index]:
                    self.disk.finish_folder(index)
            except OSError as error:
                self.fail_on(index, error)
        self.disk.flush()
        return Result(self._written, self._identical, len(self.failed), self._errors)

    def warnings(self) -> list[str]:
        return [
            f"cannot set the {what} of {count(len(entries), 'file')}: "
            + some(entries, 3, lambda index: self.shown(cast(int, index)))
            for what, entries in self.disk.lost.items()
        ]

    def shown(self, index: int) -> str:
        folder = os.fsencode(self._folder)
        return readable(
            folder if index == TOP else folder.rstrip(b"/") + b"/" + self._listing.path(index)
        )

    def _make_way(self, index: int, status: os.stat_result) -> None:
        """Raises unless what is there may be the same, or may be replaced."""
        entry, mode = self._entries[index], status.st_mode
        fits = entry.kind == "pipe" or (entry.kind, entry.size) == ("file", status.st_size)
        if stat.S_ISDIR(mode):
            raise IsADirectoryError
        if stat.S_ISLNK(mode) and self.disk.existing_target(index) == entry.target:
            self.adopt(index, status)
        elif not (self._overwrite or (stat.S_ISREG(mode) and fits)):
            raise FileExistsError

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
            self._step()
            try:
                if self.open[index]:
                    self._name(index)
            except OSError as error:
                self.fail_on(index, error)

    def _name(self, index: int) -> None:
        try:
            self.disk.publish(index, overwrite=self._overwrite or index in self._copies)
        except FileExistsError:  # another transfer was quicker, or a pipe brought something else
            status = self.disk.existing(index)
            if not self.disk.partial_equals_existing(index):
                raise
            if self.adopt(index, status):
                self.disk.discard_partial(index)
                return
            self.disk.publish(index, overwrite=index in self._copies)
        self.open[index] = False
        self._identical += index in self._copies
        self._written += index not in self._copies


def _version(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns


def explain(error: OSError, folder: Path) -> str:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    why = "the disk is full" if full else error.strerror or error
    return f"cannot write in {readable(os.fsencode(folder))}: {why}"


def _folded(name: bytes) -> bytes:
    text = unicodedata.normalize("NFD", name.decode(errors="surrogateescape")).casefold()
    return text.encode(errors="surrogateescape")
