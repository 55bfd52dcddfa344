"""What becomes of each entry at a receiver: it is there already, gets its name, or fails.

An entry that fails does not stop the others. A full disk does. In a dry run nothing is done, and
all is counted as if it had been.
"""

import errno
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import cast

from braidcast.files.hash_cache import HashCache, is_settled, shows_writes, version_of
from braidcast.files.listing import TOP, readable
from braidcast.files.manifest import Manifest
from braidcast.files.receive import attributes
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
    """Something keeps an entry from its name. The message goes on from the entry's path."""


class Writer:
    def __init__(self, folder: Path, manifest: Manifest, step: Callable[[], None]) -> None:
        """`step` is called for each bit of work, as a sign that the disk is not stuck."""
        self.folder, self.step = folder, step
        self.listing, self.choices = manifest.listing, manifest.choices
        self.listed_ns = manifest.listed_ns
        self.sources = set(manifest.named)  # their versions, by which a shared disk shows them
        self._entries, self.began_at = self.listing.entries, time.time_ns()
        self.disk = Destination(folder, self.listing, self.choices)
        self.hashes = HashCache(
            b"to " + os.fsencode(folder.absolute()), distrust=self.choices.checksum
        )
        self.space = Space(self.disk, self._entries, self.shown)
        self.identical = 0
        self.errors: list[str] = []  # the first few
        # The entries, by their indexes:
        self.pending = bytearray([True]) * len(self._entries)  # neither delivered nor failed yet
        self.written: list[int] = []
        self.failed: set[int] = set()
        self.chmodded: set[int] = set()  # that were there, and get another mode
        self.occupied: set[int] = set()  # whose names something has
        self.blocked: set[int] = set()  # whose names a folder has, which is deleted last
        self.forbidden: set[int] = set()  # in a dry run: whose folders cannot be written to
        self.dropped_links: list[int] = []  # folders that replace links
        self.copies: set[int] = set()  # that replace the same contents, which have other names too
        self._digests: dict[int, bytes] = {}  # of the files that wait for their names
        self._whole: list[int] = []  # the batch that is being filled
        self._whole_bytes = 0
        self._flushing: list[int] = []  # the batch before

    def prepare(self) -> None:
        """Make the folders and the links."""
        for index, entry in enumerate(self._entries):
            if entry.kind in ("folder", "link") and self.pending[index]:
                self.attempt(index, self._prepare)

    def attempt(self, index: int, work: Callable[[int], object]) -> None:
        """Do some work on an entry that is pending. An OSError fails the entry."""
        self.step()
        try:
            if self.pending[index]:
                work(index)
        except OSError as error:
            self.fail_on(index, error)

    def recall(self, index: int, status: os.stat_result) -> bytes:
        """The remembered digests of the file with this entry's name, if they can be believed."""
        digests = self.hashes.recall(version_of(status))
        return digests if digests and self.disk.has_real_ctime(index, status) else b""

    def end(self, index: int, size: int, digests: bytes) -> None:
        """Queue an entry for its name, now that its partial file is whole."""
        self.disk.end_partial(index, size)
        self._digests[index] = digests
        self._await_name(index, size)

    def keep(self, index: int) -> None:
        """Count an entry as one that was there already."""
        self.pending[index] = False
        self.identical += 1

    def foresee(self, index: int) -> None:
        """Count an entry that a dry run has found would be written."""
        if index in self.forbidden:
            self.fail_on(index, PermissionError(errno.EACCES, os.strerror(errno.EACCES)))
        elif index not in self.blocked:
            self.name(index)

    def adopt(self, index: int, compared: os.stat_result | None, digests: bytes = b"") -> bool:
        """Keep the identical file or link that has the name. False if it must be written anew."""
        status = self.disk.existing(index)
        if not (status and compared) or _contents_version(status) != _contents_version(compared):
            return False
        is_known = version_of(status) == version_of(compared) and is_settled(status, self.began_at)
        wanted = attributes.for_existing(self._entries[index], status, self.choices)
        if wanted.changes_mode(status):
            self.chmodded.add(index)
        if status.st_nlink > 1 and wanted.changes(status):  # its other names must not change
            self.copies.add(index)
        if not self.choices.dry_run:
            if status.st_nlink > 1 and not self.disk.staging.is_beside(index):
                with suppress(OSError):
                    self.disk.publisher.remove_copy(index)
            if index in self.copies:
                return False
            self.disk.adopt(index, status, wanted)
            if digests and wanted.changes(status) and (now := self.disk.existing(index)):
                is_known = is_known and now.st_ino == status.st_ino and shows_writes(now)
                status = now
        if digests and is_known:
            self.remember(index, status, digests)
        self.keep(index)
        return True

    def fail(self, index: int, reason: str) -> None:
        if self.pending[index]:
            self.pending[index] = False
            self.disk.discard_partial(index)
            self.failed.add(index)
            self.note_error(reason)

    def fail_on(self, index: int, error: OSError) -> None:
        path = self.shown(index)
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise Refusal(explain(error, self.folder))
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
        """Name all the entries that are whole, and have no folder in their way."""
        while self._whole or self._flushing:
            self._next_batch()

    def name(self, index: int, *, is_same: bool = False) -> None:
        """Name an entry whose partial file is flushed. With `is_same`, it may replace another."""
        entry, overwrite = self._entries[index], self.choices.overwrite or is_same
        try:
            if not self.choices.dry_run:
                self._publish(index, overwrite or index in self.copies)
        except FileExistsError:  # another transfer was quicker, or a pipe brought something else
            status = self.disk.existing(index)
            if entry.kind == "hard link" or not partial_equals_existing(self.disk, index, entry):
                raise
            if self.adopt(index, status):
                self.disk.staging.discard(index)
                return
            self._publish(index, index in self.copies)
        if index in self.copies:
            self.keep(index)
        else:
            self.pending[index] = False
            self.written.append(index)

    def warnings(self) -> list[str]:
        return [
            f"cannot set the {what} of {count(len(lost), 'entry', 'entries')}: {self._some(lost)}"
            for what, lost in self.disk.lost.items()
        ] + self.dropped_link_warnings()

    def dropped_link_warnings(self) -> list[str]:
        if not self.dropped_links:
            return []
        replaces = "would replace" if self.choices.dry_run else "replaced"
        what = f"a folder {replaces} the link {self._some(self.dropped_links)}"
        return [f"{what}; -K writes through links to folders"]

    def shown(self, index: int) -> str:
        """An entry's path on this host, for a message."""
        if index == TOP:
            return readable(os.fsencode(self.folder))
        return self.within(self.listing.path(index))

    def within(self, path: bytes) -> str:
        """A path of the list as it is on this host, for a message."""
        return readable(os.fsencode(self.folder).rstrip(b"/") + b"/" + path)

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
        is_full = len(self._whole) >= BATCH_FILES or self._whole_bytes >= BATCH_BYTES
        if is_full or self.disk.wants_flush:
            self._next_batch()

    def _next_batch(self) -> None:
        if flushed := self._flushing:
            self.disk.await_flush()
        self._flushing, self._whole, self._whole_bytes = self._whole, [], 0
        if self._flushing:
            self.disk.start_flush()
        for index in flushed:
            if index not in self.blocked:
                self.attempt(index, self.name)

    def _publish(self, index: int, overwrite: bool) -> None:
        entry, is_same = self._entries[index], index in self.copies
        inherit = is_same or index in self.occupied
        inode = self.disk.publish(index, overwrite=overwrite, inherit=inherit, is_same=is_same)
        if digests := self._digests.pop(index, b""):
            with suppress(OSError):  # which costs only the memory of its digests
                status, ours = self.disk.existing(index), (inode, entry.size, entry.mtime_ns)
                if status and _contents_version(status) == ours and shows_writes(status):
                    self.remember(index, status, digests)

    def remember(self, index: int, status: os.stat_result, digests: bytes) -> None:
        if self.disk.has_real_ctime(index, status):
            self.hashes.remember(version_of(status), digests)


def _contents_version(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns


def explain(error: OSError, folder: Path) -> str:
    """Why a whole transfer into this folder fails."""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    why = "the disk is full" if full else error.strerror or error
    if isinstance(error, FileExistsError):
        why = "it is not a folder"
    return f"cannot write in {readable(os.fsencode(folder))}: {why}"
