"""Filling a receiver's files, in any order.

A piece of a file comes from one of three places: the old file of that name, the partial file that
an earlier transfer left, or the network. The first two count only if they have the sender's digest.
"""

import os
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from braidcast.files.arrivals import Arrivals
from braidcast.files.listing import Extent
from braidcast.files.manifest import Manifest
from braidcast.files.numbering import (
    DIGEST_BYTES,
    PIPES,
    WITHDRAWN,
    Digests,
    described_by,
    digest,
    digests_for,
)
from braidcast.protocol.delivery.pieces import Piece, Stock
from braidcast.protocol.delivery.spans import Spans


class Contents:
    def __init__(
        self, arrivals: Arrivals, manifest: Manifest, stock: Stock, step: Callable[[], None]
    ) -> None:
        self.unchecked = Spans()  # something is on the disk for these, and their digests are wanted
        self.fetched = Spans()
        self.size = 0  # of the pieces that it holds
        self._arrivals, self._disk, self._stock, self._step = arrivals, arrivals.disk, stock, step
        self._room = arrivals.room
        self._listing, self._overwrite = manifest.listing, manifest.overwrite
        self._digests = Digests()
        self._old: dict[int, os.stat_result] = {}  # by entry, while it is being filled
        self._kept = Spans()  # the pieces that only the old file has
        self._kept_bytes: Counter[int] = Counter()
        self._alike: set[int] = set()  # old files of the right size, with no difference seen yet
        self._pipe_sizes: dict[int, int] = {}
        self._withdrawn: dict[int, bytes] = {}

    def survey(self) -> None:
        """See what is there, by name and size. Refuses if there is no room for the rest."""
        empty = []
        for index, old in self._arrivals.survey():
            entry, (start, end) = self._listing.entries[index], self._listing.span(index)
            if old:
                self._old[index] = old
            if old and old.st_size == entry.size and entry.kind == "file":
                self._alike.add(index)
            else:
                self._room.reserve(index, entry.size)
            there = max(old.st_size if old else 0, self._disk.partial_size(index))
            middle = min(end, start - -there // entry.piece_bytes)
            if start < middle:
                self.unchecked.add(start, middle)
                self._stock.want(*digests_for(start, middle))
            self._stock.want(middle, end)
            empty += [index] * (start == end)
        self._room.check()
        self._arrivals.prepare()
        for index in empty:
            self._attempt(index, self._end_if_whole, index)

    def compare(self, digests: Piece) -> None:
        first, last = described_by(digests.number)
        for start, end in self.unchecked.within(first, last):
            for number in range(start, end):
                at = (number - first) * DIGEST_BYTES
                if len(sha256 := bytes(digests.data[at : at + DIGEST_BYTES])) < DIGEST_BYTES:
                    raise ValueError("digests are missing")
                if number in self.unchecked:
                    place = self._listing.place(number)
                    self._attempt(place.entry, self._compare, number, place, sha256)

    def write(self, piece: Piece) -> None:
        place, size = self._listing.place(piece.number), len(piece.data)
        if piece.sha256 == WITHDRAWN:
            self._withdrawn[place.entry] = reason = bytes(piece.data)
            self._arrivals.fail(place.entry, reason.decode(errors="replace"))
            self._drop(place.entry)
            self._stock.hold(piece.number, piece.number + 1)
        elif size > place.size or (size < place.size and piece.number < PIPES):
            raise ValueError("a piece has the wrong length")
        else:
            self._attempt(place.entry, self._write, piece, place)

    def read(self, number: int) -> Piece | None:
        index, offset, size = self._listing.place(number)
        if index in self._withdrawn:
            return Piece(number, WITHDRAWN, self._withdrawn[index])
        if index in self._arrivals.failed:  # what has its name is something else
            return None
        if index in self._pipe_sizes:
            size = min(size, self._pipe_sizes[index] - offset)
        is_partial = self._arrivals.open[index] and number not in self._kept
        read = self._disk.read_partial if is_partial else self._disk.read_existing
        with suppress(OSError):
            if len(data := read(index, offset, size)) == size:
                return Piece(number, self._digests[number], data)
        return None

    def _attempt(self, index: int, work: Callable[..., None], *arguments: object) -> None:
        self._step()
        try:
            if self._arrivals.open[index]:
                work(*arguments)
        except OSError as error:
            self._arrivals.fail_on(index, error)
        if not self._arrivals.open[index]:
            self._drop(index)

    def _drop(self, index: int) -> None:
        self._room.release(index)
        self._give_up(*self._listing.span(index))

    def _give_up(self, start: int, end: int) -> None:
        self.unchecked.remove(start, end)
        self._stock.settle(start, end)
        if start >= PIPES:
            self._stock.settle(*digests_for(start, end))

    def _compare(self, number: int, place: Extent, sha256: bytes) -> None:
        index = place.entry
        self.unchecked.remove(number, number + 1)
        if sha256 == WITHDRAWN:  # the piece itself says why
            self._stock.want(number, number + 1)
            return
        old = index in self._old
        if old and (size := _matching(self._disk.read_existing, place, sha256)) is not None:
            self._kept.add(number, number + 1)
            self._kept_bytes[index] += size
            self._settle(number, place, size, sha256)
            return
        if index in self._alike:
            self._alike.remove(index)
            if not self._overwrite:
                raise FileExistsError
            self._room.reserve(index, self._listing.entries[index].size)
            self._room.check()
        partial = self._disk.partial_size(index) > place.offset
        if partial and (size := _matching(self._disk.read_partial, place, sha256)) is not None:
            self._settle(number, place, size, sha256)
        else:
            self._stock.want(number, number + 1)

    def _write(self, piece: Piece, place: Extent) -> None:
        if piece.data:
            self._disk.write(place.entry, place.offset, piece.data)
            self._room.release(place.entry, len(piece.data))
        self.fetched.add(piece.number, piece.number + 1)
        self._settle(piece.number, place, len(piece.data), piece.sha256)

    def _settle(self, number: int, place: Extent, size: int, sha256: bytes) -> None:
        self._digests[number] = sha256
        self._stock.hold(number, number + 1)
        self.size += size
        if size < place.size:
            beyond = number + 1, self._listing.span(place.entry)[1]
            if self._stock.held.within(*beyond):
                raise ValueError("a pipe goes on after its end")
            self._pipe_sizes[place.entry] = place.offset + size
            self._give_up(*beyond)
        self._end_if_whole(place.entry)

    def _end_if_whole(self, index: int) -> None:
        start, end = self._listing.span(index)
        for waiting in (self._stock.lacking, self.unchecked):
            if (waiting.lowest(start) or end) < end:
                return
        size = self._pipe_sizes.get(index, self._listing.entries[index].size)
        self._alike.discard(index)
        self._room.release(index)
        old, kept_bytes = self._old.pop(index, None), self._kept_bytes.pop(index, 0)
        if old and old.st_size == kept_bytes == size and self._arrivals.adopt(index, old):
            return
        for span in self._kept.within(start, end):
            for number in range(*span):
                self._copy_kept(number)
        self._kept.remove(start, end)
        self._arrivals.end(index, size)

    def _copy_kept(self, number: int) -> None:
        self._step()
        place = self._listing.place(number)
        if digest(data := self._disk.read_existing(*place)) != self._digests[number]:
            raise OSError("it changed during the transfer")
        self._disk.write(place.entry, place.offset, data)


def _matching(read: Callable[[int, int, int], bytes], place: Extent, sha256: bytes) -> int | None:
    """The size of what is there, if it has this digest."""
    with suppress(OSError):
        if digest(data := read(*place)) == sha256:
            return len(data)
    return None
