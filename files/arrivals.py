"""What becomes of each entry at a receiver: it is there already, gets its name, or fails.

An entry that fails does not stop the others. A full disk does.
"""

import errno
import os
import stat
import unicodedata
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import NamedTuple

from braidcast.files.destination import Destination
from braidcast.files.listing import TOP, readable
from braidcast.files.manifest import Manifest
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
        self._absent = 0
        self._whole: list[int] = []
        self._whole_bytes = 0
        self._flushing: tuple[list[int], Future[None]] | None = None  # the batch before
        self._written = self._identical = 0
        self._errors: list[str] = []

    def survey(self) -> Iterator[tuple[int, int | None]]:
        """The files and pipes that may arrive, each with the size of the file that has its name."""
        present, names, fold = {TOP}, set(), self.disk.ignores_case()
        for index, entry in enumerate(self._entries):
            self._step()
            key = entry.parent, _folded(entry.name) if fold else entry.name
            if entry.parent != TOP and not self.open[entry.parent]:
                self.open[index] = False
                self.failed.add(index)
            elif key in names:
                self.fail(index, f"{self.shown(index)} and another name sent are one name here")
            else:
                names.add(key)
                try:
                    status = self.disk.existing(index) if entry.parent in present else None
                    self._absent += not status
                    if entry.kind == "folder" and status and stat.S_ISDIR(status.st_mode):
                        present.add(index)
                        continue
                    size = self._make_way(index, status) if status else None
                except OSError as error:
                    self.fail_on(index, error)
                else:
                    if entry.kind in ("file", "pipe"):
                        yield index, size

    def check_room(self, sizes: list[int]) -> None:
        """Refuse unless files can grow by so much, and all that is absent can be made."""
        room, new_names, self._absent = self.disk.room(), self._absent, 0
        unit, where = room.f_frsize or 1, readable(os.fsencode(self._folder))
        needed = sum(-(-max(0, size) // unit) * unit for size in sizes)
        # A file system that does not count blocks or files says that it has none at all.
        if room.f_blocks and (free := room.f_bavail * unit) < needed:
            raise Refusal(
                f"the disk is full: {needed:,} bytes are needed, {where} has {free:,} free"
            )
        if room.f_files and room.f_favail < new_names - self.disk.partial_count():
            raise Refusal(
                f"the disk is full: {new_names:,} files are to be made, "
                f"{where} has room for {room.f_favail:,}"
            )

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

    def adopt(self, index: int) -> None:
        """What has its name already is the same."""
        self.disk.adopt(index)
        self.open[index] = False
        self._identical += 1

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

    def shown(self, index: int) -> str:
        return readable(os.fsencode(self._folder).rstrip(b"/") + b"/" + self._listing.path(index))

    def _make_way(self, index: int, status: os.stat_result) -> int | None:
        """Raises unless what is there may be the same, or may be replaced. Gives a file's size."""
        entry, mode = self._entries[index], status.st_mode
        size = status.st_size if stat.S_ISREG(mode) else None
        if stat.S_ISDIR(mode):
            raise IsADirectoryError
        if stat.S_ISLNK(mode) and self.disk.existing_target(index) == entry.target:
            self.adopt(index)
        elif not self._overwrite and (
            size is None or not (entry.kind == "pipe" or (entry.kind, entry.size) == ("file", size))
        ):
            raise FileExistsError
        return size

    def _await_name(self, index: int, size: int) -> None:
        self._whole.append(index)
        self._whole_bytes += size
        if len(self._whole) >= BATCH_FILES or self._whole_bytes >= BATCH_BYTES:
            self._next_batch()

    def _next_batch(self) -> None:
        flushed: list[int] = []
        if self._flushing:
            (flushed, flush), self._flushing = self._flushing, None
            try:
                flush.result()
            except OSError as error:  # of the whole batch, and not of the entry at hand
                raise Refusal(explain(error, self._folder)) from None
        whole, self._whole, self._whole_bytes = self._whole, [], 0
        if whole and (started := self.disk.flush_partials()):
            self._flushing = whole, started
        else:
            flushed += whole
        for index in flushed:
            self._step()
            try:
                if self.open[index]:
                    self._name(index)
            except OSError as error:
                self.fail_on(index, error)

    def _name(self, index: int) -> None:
        try:
            self.disk.publish(index, overwrite=self._overwrite)
        except FileExistsError:  # another transfer was quicker, or a pipe brought something else
            if not self.disk.partial_equals_existing(index):
                raise
            self.disk.discard_partial(index)
            self.adopt(index)
        else:
            self.open[index] = False
            self._written += 1


def explain(error: OSError, folder: Path) -> str:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    why = "the disk is full" if full else error.strerror or error
    return f"cannot write in {readable(os.fsencode(folder))}: {why}"


def _folded(name: bytes) -> bytes:
    text = unicodedata.normalize("NFD", name.decode(errors="surrogateescape")).casefold()
    return text.encode(errors="surrogateescape")
