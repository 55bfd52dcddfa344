"""What becomes of each entry at a receiver: it is there already, is written, or fails.

An entry that fails does not stop the others. A full disk does.
"""

import errno
import os
import stat
import unicodedata
from concurrent.futures import Future
from pathlib import Path

from braidcast.files import frames
from braidcast.files.destination import Destination
from braidcast.files.frames import Needs, Result
from braidcast.files.listing import MAX_BLOCK_BYTES, TOP, Block, Listing, readable
from braidcast.protocol.delivery.stream import Refusal

ERRORS_TOLD = 10
# Whole files get their names in batches. The disk takes one while the next is written.
BATCH_FILES = 1000
BATCH_BYTES = 64 * 1024 * 1024

_SETTLED, _LACKING, _HELD = range(3)  # what a block is to a receiver


class Arrivals:
    def __init__(self, folder: Path, listing: Listing, *, overwrite: bool) -> None:
        self._folder, self._listing, self._overwrite = folder, listing, overwrite
        self._entries = listing.entries
        self._disk = Destination(folder, listing)
        self._blocks = bytearray(listing.block_count)
        self._open = bytearray([True]) * len(self._entries)  # neither delivered nor failed yet
        self._alike: dict[int, bool] = {}  # files that exist: whether no difference has been seen
        self._piped: dict[int, int] = {}  # how far each pipe has come
        self._whole: list[int] = []
        self._whole_bytes = 0
        self._flushing: tuple[list[int], Future[None]] | None = None  # the batch before
        self._may_ask = False
        self._written = self._identical = self._failed = 0
        self._errors: list[str] = []

    def survey(self) -> Needs:
        """See what is there, by name and size. Refuses if there is no room for the rest."""
        present, names, fold = {TOP}, set(), self._disk.ignores_case()
        pieces, absent = {}, 0
        for index, entry in enumerate(self._entries):
            key = entry.parent, _folded(entry.name) if fold else entry.name
            if entry.parent != TOP and not self._open[entry.parent]:
                self._open[index] = False
                self._failed += 1
            elif key in names:
                self.fail(index, f"{self._shown(index)} and another name sent are one name here")
            else:
                names.add(key)
                try:
                    status = self._disk.existing(index) if entry.parent in present else None
                    absent += not status
                    if entry.kind == "folder" and status and stat.S_ISDIR(status.st_mode):
                        present.add(index)
                    elif held := self._survey(index, status):
                        pieces[index] = held
                except OSError as error:
                    self._fail_on(index, error)
        self._check_room(absent)
        lacking, held_runs = (frames.runs_of(self._blocks, mark) for mark in (_LACKING, _HELD))
        return Needs(lacking, held_runs, pieces, final=not self._may_ask)

    def prepare(self) -> None:
        """Make the folders and the links."""
        for index, entry in enumerate(self._entries):
            try:
                if self._open[index] and entry.kind == "folder":
                    self._disk.make_folder(index)
                elif self._open[index] and entry.kind == "link" and index not in self._alike:
                    self._disk.make_partial_link(index)
                    self._await_name(index, 0)
            except OSError as error:
                self._fail_on(index, error)

    def compare(self, block: Block, sha256: bytes) -> None:
        if self._blocks[block.number] != _HELD:
            return
        index, where = block.entry, block[1:]
        try:
            if self._alike.get(index):
                self._alike[index] = frames.digest(self._disk.read_existing(*where)) == sha256
        except OSError:
            self._alike[index] = False
        try:
            partial = self._disk.partial_size(index) > block.offset
            good = partial and frames.digest(self._disk.read_partial(*where)) == sha256
        except OSError:
            good = False
        self._blocks[block.number] = _SETTLED if good else _LACKING

    def conclude_comparing(self) -> Needs | None:
        """What is lacking after all, if the sender waits to hear that."""
        if _HELD in self._blocks:
            raise ValueError("digests are missing")
        for index, alike in self._alike.items():
            if self._open[index] and alike:
                self._adopt(index)
            elif self._open[index] and not self._overwrite:
                self._fail_on(index, FileExistsError())
        if not self._may_ask:
            return None
        for index in range(len(self._entries)):
            self._end_if_whole(index)
        self._check_room(0)
        return Needs(frames.runs_of(self._blocks, _LACKING), [], {}, final=True)

    def lacks(self, block: Block) -> bool:
        return self._blocks[block.number] == _LACKING

    def write(self, index: int, offset: int, data: bytes | memoryview) -> None:
        try:
            if self._open[index]:
                self._disk.write(index, offset, data)
        except OSError as error:
            self._fail_on(index, error)

    def settle(self, block: Block) -> None:
        """It has been written, and its digest was right."""
        self._blocks[block.number] = _SETTLED
        self._end_if_whole(block.entry)

    def _end_if_whole(self, index: int) -> None:
        entry = self._entries[index]
        if entry.kind == "file" and self._blocks.rfind(_LACKING, *self._listing.span(index)) < 0:
            self._end(index, entry.size)

    def extend_pipe(self, index: int, piece: bytes) -> None:
        offset = self._piped.get(index, 0)
        self._piped[index] = offset + len(piece)
        self.write(index, offset, piece)

    def keep_piece(self, index: int, sha256: bytes) -> None:
        try:
            piece = self._held_piece(index, self._piped.get(index, 0))
        except OSError as error:
            self._fail_on(index, error)
            return
        if frames.digest(piece) == sha256:
            self.extend_pipe(index, piece)
        else:
            self.fail(index, f"{self._shown(index)} changed during the transfer")

    def end_pipe(self, index: int) -> None:
        self._end(index, self._piped.get(index, 0))

    def fail(self, index: int, reason: str) -> None:
        if self._open[index]:
            self._close(index)
            self._disk.discard_partial(index)
            self._failed += 1
            if len(self._errors) < ERRORS_TOLD:
                self._errors.append(reason)

    def finish(self) -> Result:
        while self._whole or self._flushing:
            self._next_batch()
        # Last, and from the inside out, since a folder's mode may shut us out of it.
        for index in reversed(range(len(self._entries))):
            if self._open[index] and self._entries[index].kind != "folder":
                raise ValueError(f"it ended without all of {self._shown(index)}")
            try:
                if self._open[index]:
                    self._disk.finish_folder(index)
            except OSError as error:
                self._fail_on(index, error)
        self._disk.flush()
        return Result(self._written, self._identical, self._failed, self._errors)

    def close(self) -> None:
        self._disk.close()

    def _survey(self, index: int, status: os.stat_result | None) -> bytes:
        """Mark an entry's blocks. For a pipe, return the digests of what there is of it."""
        entry, (start, end) = self._entries[index], self._listing.span(index)
        mode, size = (status.st_mode, status.st_size) if status else (0, 0)
        partial = self._disk.partial_size(index)
        if stat.S_ISDIR(mode):
            raise IsADirectoryError
        if entry.kind == "pipe" and (stat.S_ISREG(mode) or not status):
            offsets = range(0, partial or size, MAX_BLOCK_BYTES)
            return b"".join(frames.digest(self._held_piece(index, at)) for at in offsets)
        if (entry.kind == "file" and stat.S_ISREG(mode) and size == entry.size) or (
            stat.S_ISLNK(mode) and self._disk.existing_target(index) == entry.target
        ):
            self._alike[index] = True
            held = end - start
            self._may_ask |= self._overwrite
        elif status and not self._overwrite:
            raise FileExistsError
        else:
            whole = 0 < entry.size <= partial
            held = end - start if whole else min(end - start, partial // entry.block_bytes)
            held *= entry.size > 0
            self._may_ask |= held > 0
        self._blocks[start:end] = bytes([_HELD] * held).ljust(end - start, bytes([_LACKING]))
        return b""

    def _held_piece(self, index: int, offset: int) -> bytes:
        read = (
            self._disk.read_partial if self._disk.partial_size(index) else self._disk.read_existing
        )
        return read(index, offset, MAX_BLOCK_BYTES)

    def _check_room(self, new_names: int) -> None:
        room = self._disk.room()
        unit, needed = room.f_frsize or 1, 0
        for index, entry in enumerate(self._entries):
            if self._blocks.find(_LACKING, *self._listing.span(index)) >= 0:
                needed += -(-max(0, entry.size - self._disk.partial_size(index)) // unit) * unit
        where = readable(os.fsencode(self._folder))
        # A file system that does not count blocks or files says that it has none at all.
        if room.f_blocks and (free := room.f_bavail * unit) < needed:
            raise Refusal(
                f"the disk is full: {needed:,} bytes are needed, {where} has {free:,} free"
            )
        if room.f_files and room.f_favail < new_names - self._disk.partial_count():
            raise Refusal(
                f"the disk is full: {new_names:,} files are to be made, "
                f"{where} has room for {room.f_favail:,}"
            )

    def _end(self, index: int, size: int) -> None:
        try:
            if self._open[index]:
                self._disk.end_partial(index, size)
                self._await_name(index, size)
        except OSError as error:
            self._fail_on(index, error)

    def _await_name(self, index: int, size: int) -> None:
        self._whole.append(index)
        self._whole_bytes += size
        if len(self._whole) >= BATCH_FILES or self._whole_bytes >= BATCH_BYTES:
            self._next_batch()

    def _next_batch(self) -> None:
        flushed: list[int] = []
        if self._flushing:
            (flushed, flush), self._flushing = self._flushing, None
            flush.result()
        whole, self._whole, self._whole_bytes = self._whole, [], 0
        if whole and (started := self._disk.flush_partials()):
            self._flushing = whole, started
        else:
            flushed += whole
        for index in flushed:
            try:
                if self._open[index]:
                    self._name(index)
            except OSError as error:
                self._fail_on(index, error)

    def _name(self, index: int) -> None:
        try:
            self._disk.publish(index, overwrite=self._overwrite)
        except FileExistsError:  # it came from a pipe, or another transfer was quicker
            if not self._disk.partial_equals_existing(index):
                raise
            self._disk.discard_partial(index)
            self._adopt(index)
        else:
            self._open[index] = False
            self._written += 1

    def _adopt(self, index: int) -> None:
        try:
            self._disk.adopt(index)
        except OSError as error:
            self._fail_on(index, error)
        else:
            self._close(index)
            self._identical += 1

    def _close(self, index: int) -> None:
        start, end = self._listing.span(index)
        self._blocks[start:end] = bytes(end - start)
        self._open[index] = False

    def _fail_on(self, index: int, error: OSError) -> None:
        path = self._shown(index)
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise Refusal(explain(error, self._folder))
        if isinstance(error, FileExistsError):
            self.fail(index, f"{path} exists; --overwrite replaces it")
        elif isinstance(error, IsADirectoryError):
            self.fail(index, f"{path} is a folder")
        else:
            self.fail(index, f"cannot write {path}: {error.strerror or error}")

    def _shown(self, index: int) -> str:
        return readable(os.fsencode(self._folder).rstrip(b"/") + b"/" + self._listing.path(index))


def explain(error: OSError, folder: Path) -> str:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    why = "the disk is full" if full else error.strerror or error
    return f"cannot write in {readable(os.fsencode(folder))}: {why}"


def _folded(name: bytes) -> bytes:
    text = unicodedata.normalize("NFD", name.decode(errors="surrogateescape")).casefold()
    return text.encode(errors="surrogateescape")
