"""Reading the source's files, so that every receiver gets one and the same version of each."""

import os
from contextlib import suppress

from braidcast.files import holes
from braidcast.files.digests import (
    HEAD_BYTES,
    UNKNOWN,
    Contents,
    DigestTable,
    Fingerprint,
    digest_at,
)
from braidcast.files.listing import Extent
from braidcast.files.send.read_ahead import ReadAhead
from braidcast.files.send.scanner import Scanner


class Unreadable(Exception):
    """A file cannot be sent as it was listed. The message says why."""


class Reader:
    """Reads the pieces of files, and keeps their digests.

    A piece whose digest is known must have it still. Any other is taken while the file is as it
    was listed, or may be intact, as a growing log is. Before the last piece of such a file is
    given out, all of it is hashed again, so that what arrives was in the file at one moment.
    """

    def __init__(self, scanner: Scanner) -> None:
        self.steps = 0  # of reading, which show that the disk is not stuck
        self.grown: set[int] = set()  # the files that were seen to be appended to
        self._scanner, self._listing, self._snapshot = scanner, scanner.listing, scanner.snapshot
        self._digests, self._ahead = DigestTable(), ReadAhead()
        self._unhashed: dict[int, int] = {}  # how many pieces are left of each file that was begun
        self._open: tuple[int, int] | None = None  # an entry and its descriptor

    def read(self, number: int, place: Extent) -> list[Contents]:
        """This piece, and any following ones that were read with it. It raises Unreadable."""
        index = place.entry
        try:
            block = self._take_block(place) or [self._read_and_hash(place)]
            is_right = self._accept(number, place, block)
        except OSError as error:
            self._snapshot.distrust(index)
            raise self.unreadable(index, error) from None
        if not is_right:
            self._snapshot.distrust(index)
            raise Unreadable(f"{self._scanner.shown(index)} changed while it was being sent")
        return block

    def fingerprint(self, number: int, place: Extent) -> Fingerprint:
        """A piece's fingerprint, or Unreadable. If its digest is known, only its head is read."""
        index, offset, _ = place
        if (content_digest := self._known(number, index)) == UNKNOWN:
            data, content_digest = self.read(number, place)[0]
            return Fingerprint(content_digest, bytes(data[:HEAD_BYTES]))
        if offset:  # a file's first piece is not searched for
            with suppress(OSError):
                descriptor, entry = self._descriptor(index), self._listing.entries[index]
                head = holes.read(descriptor, offset, HEAD_BYTES, entry)
                return Fingerprint(content_digest, head)
        return Fingerprint(content_digest)

    def unreadable(self, index: int, error: OSError) -> Unreadable:
        return Unreadable(f"cannot read {self._scanner.shown(index)}: {error.strerror}")

    def close(self) -> None:
        """Remember the digests of the files that were read whole. Reading may go on afterwards."""
        self._close_file()
        self._ahead.clear()
        for index, left in list(self._unhashed.items()):
            if not left:
                self._snapshot.remember(index, self._digests.joined(*self._listing.span(index)))
                del self._unhashed[index]
        self._snapshot.save()

    def _known(self, number: int, index: int, count: int = 1) -> bytes:
        if digests := self._snapshot.recall(index):
            return digest_at(digests, number - self._listing.span(index)[0], count)
        return self._digests.get(number, count)

    def _take_block(self, place: Extent) -> list[Contents]:
        entry = self._listing.entries[place.entry]
        if entry.holes or entry.size == place.size:
            return []
        self.steps += 1
        return self._ahead.take(place, entry, self._descriptor(place.entry))

    def _read_and_hash(self, place: Extent) -> Contents:
        self.steps += 1
        entry = self._listing.entries[place.entry]
        data = holes.read(self._descriptor(place.entry), place.offset, place.size, entry)
        return data, holes.digest_of(data, entry)

    def _accept(self, first: int, place: Extent, block: list[Contents]) -> bool:
        """Whether these pieces, the first of which has that place, are of the listed version."""
        index, offset, step = place
        known, new, digests = self._known(first, index, len(block)), 0, bytearray()
        missing = min(len(block) * step, self._listing.entries[index].size - offset)
        for data, content_digest in block:
            if known.startswith(UNKNOWN, len(digests)):
                new += 1
            elif not known.startswith(content_digest, len(digests)):
                return False
            digests += content_digest
            missing -= len(data)
        if missing or not new:
            return not missing
        self._digests.put(first, digests)
        return self._accept_new(index, new)

    def _accept_new(self, index: int, count: int) -> bool:
        """The same for so many pieces that were just read for the first time."""
        entry, descriptor = self._listing.entries[index], self._descriptor(index)
        start, end = self._listing.span(index)
        left = self._unhashed[index] = self._unhashed.get(index, end - start) - count
        if self._snapshot.is_unchanged(index, status := os.fstat(descriptor)):
            if left:
                self._snapshot.take_sample(index, descriptor, entry.size)
            return True
        self._snapshot.distrust(index)
        if not self._snapshot.may_be_intact(index, entry, descriptor):
            return False
        if status.st_size > entry.size:
            self.grown.add(index)
        return left > 0 or all(
            self._read_and_hash(self._listing.place(number))[1] == self._digests.get(number)
            for number in range(start, end)
        )

    def _descriptor(self, index: int) -> int:
        if not self._open or self._open[0] != index:
            self._close_file()
            self._open = index, self._scanner.open(index)
        return self._open[1]

    def _close_file(self) -> None:
        if self._open:
            os.close(self._open[1])
            self._open = None
