"""Reading the source's files, so that every receiver gets one and the same version of each."""

import os
from contextlib import suppress

from braidcast.files import holes
from braidcast.files.digests import HEAD_BYTES, UNKNOWN, DigestTable, Fingerprint, digest_at
from braidcast.files.listing import Extent
from braidcast.files.send.read_ahead import ReadAhead
from braidcast.files.send.scanner import Scanner
from braidcast.protocol.transfer.pieces import Buffer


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

    def read(self, number: int, place: Extent) -> tuple[Buffer, bytes]:
        """A piece's contents and their digest. It raises Unreadable."""
        index = place.entry
        try:
            data, content_digest = self._take_ahead(place) or self._read_and_hash(place)
            if (known := self._known(number, index)) == UNKNOWN:
                self._digests.put(number, content_digest)
                is_right = len(data) == place.size and self._accept_new_piece(index)
            else:
                is_right = content_digest == known
        except OSError as error:
            self._snapshot.distrust(index)
            raise self.unreadable(index, error) from None
        if not is_right:
            self._snapshot.distrust(index)
            raise Unreadable(f"{self._scanner.shown(index)} changed while it was being sent")
        return data, content_digest

    def fingerprint(self, number: int, place: Extent) -> Fingerprint:
        """A piece's fingerprint, or Unreadable. If its digest is known, only its head is read."""
        if (content_digest := self._known(number, place.entry)) == UNKNOWN:
            data, content_digest = self.read(number, place)
            return Fingerprint(content_digest, bytes(data[:HEAD_BYTES]))
        if place.offset:  # a file's first piece is not searched for
            with suppress(OSError):
                descriptor, entry = (
                    self._descriptor(place.entry),
                    self._listing.entries[place.entry],
                )
                return Fingerprint(
                    content_digest, holes.read(descriptor, place.offset, HEAD_BYTES, entry)
                )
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

    def _known(self, number: int, index: int) -> bytes:
        if digests := self._snapshot.recall(index):
            return digest_at(digests, number - self._listing.span(index)[0])
        return self._digests[number]

    def _take_ahead(self, place: Extent) -> tuple[Buffer, bytes] | None:
        entry = self._listing.entries[place.entry]
        if entry.holes or entry.size == place.size:
            return None
        self.steps += 1
        return self._ahead.take(place, entry, self._descriptor(place.entry))

    def _read_and_hash(self, place: Extent) -> tuple[bytes, bytes]:
        self.steps += 1
        entry = self._listing.entries[place.entry]
        data = holes.read(self._descriptor(place.entry), place.offset, place.size, entry)
        return data, holes.digest_of(data, entry)

    def _accept_new_piece(self, index: int) -> bool:
        """Whether the piece that was just read for the first time is of the listed version."""
        entry, descriptor = self._listing.entries[index], self._descriptor(index)
        start, end = self._listing.span(index)
        left = self._unhashed[index] = self._unhashed.get(index, end - start) - 1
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
            self._read_and_hash(self._listing.place(number))[1] == self._digests[number]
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
