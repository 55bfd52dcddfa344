"""Filling a receiver's files, in any order.

A piece of a file comes from one of three places: the old file of that name, the partial file that
an earlier transfer left, or the network. The first two count only if they have the sender's digest.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial

from braidcast.files.checksums import Checked, Packer, withdrawal
from braidcast.files.digests import DIGEST_BYTES, UNKNOWN, DigestTable, Fingerprint, digest_at
from braidcast.files.hash_cache import version_of
from braidcast.files.holes import digest_of
from braidcast.files.listing import MIN_PIECE_BYTES, Extent
from braidcast.files.numbering import FILES, PIPES, described_by, digests_for
from braidcast.files.receive import published
from braidcast.files.receive.moved_pieces import OldFile
from braidcast.files.receive.reuse import Kept, copy_kept
from braidcast.files.receive.survey import Old, Survey
from braidcast.files.receive.writer import InTheWay, Writer
from braidcast.protocol.transfer.pieces import Piece, PieceMap
from braidcast.protocol.transfer.spans import Span, Spans, joined

SEARCHED_PART = 16  # an old file smaller than this part of the new one is not worth a search
CLOCK_SKEW_NS = 60 * 10**9  # between the sender and a file server


class Assembler:
    """Decides where each piece comes from, writes it, and reads it again for other receivers."""

    def __init__(self, writer: Writer, survey: Survey, piece_map: PieceMap) -> None:
        self.unchecked = Spans()  # pieces that the disk may have, whose digests are wanted
        self.fetched = Spans()  # pieces that came from the network
        self.size = 0  # of the pieces that it holds
        self._writer, self._survey, self._piece_map = writer, survey, piece_map
        self._disk, self._space, self._listing = writer.disk, writer.space, writer.listing
        self._entries, self._choices = self._listing.entries, writer.choices
        self._digests, self._packer = DigestTable(), Packer(compress=False)
        self._linker = survey.linker
        self._old: dict[int, Old] = {}  # by entry, while it is being filled
        self._searched: tuple[int, OldFile] | None = None
        self._kept = Spans()  # the pieces that only the old file has
        self._moved: dict[int, int] = {}  # for a kept piece that has moved, its old offset
        self._kept_bytes: Counter[int] = Counter()  # by entry, of kept pieces that have not moved
        self._alike: set[int] = set()  # old files of the right size, with no difference seen yet
        self._pipe_sizes: dict[int, int] = {}  # of the pipes that have ended
        self._withdrawn: dict[int, bytes] = {}  # by entry, the source's reason

    def begin(self) -> None:
        """See what is there, by name and size. Refuses if there is no room for the rest."""
        empty, wanted, unchecked = [], [], []
        for index, old in self._survey.files():
            entry, (start, end) = self._entries[index], self._listing.span(index)
            there = old.status.st_size if old else 0
            if old and there == entry.size and entry.kind == "file":
                self._alike.add(index)
            elif not self._expect(index):
                continue
            if old:
                self._old[index] = old
            if SEARCHED_PART * there > entry.size:  # any piece may be somewhere in the old file
                there = max(there, entry.size)
            middle = min(end, start + entry.pieces_in(max(there, self._disk.leftover_size(index))))
            unchecked.append((start, middle))
            wanted.append((middle, end))
            if start == end:
                empty.append(index)
        self.unchecked.update(joined(unchecked))
        for span in (*(digests_for(*span) for span in self.unchecked), *joined(wanted)):
            self._piece_map.want(*span)
        for span in joined(map(self._listing.span, self._survey.same)):
            self._piece_map.hold(*span)
            self.size += self._listing.bytes_in([span])
        self._space.check()
        self._writer.prepare()
        for index in empty:
            self._attempt(index, self._end_if_whole)

    def compare(self, number: int, digests: Mapping[int, Piece]) -> None:
        """Use a new page of `digests`. Files' pages go in order, to follow what has moved."""
        first = described_by(number)[0]
        if first >= PIPES:
            self._compare_page(digests[number])
        while (first := self.unchecked.lowest() or PIPES) < PIPES and (
            page := digests.get(digests_for(first, first + 1)[0])
        ):
            self._compare_page(page)

    def write(self, first: int, pieces: list[Checked]) -> None:
        """Write adjacent pieces, which may be those of several files."""
        end, at = first + len(pieces), 0
        parts = [piece.data for piece in pieces]
        self._hold(first, b"".join([piece.digest for piece in pieces]))
        self.fetched.add(first, end)
        for count, place in self._listing.places(first, end):
            own, (index, offset, room) = parts[at : at + count], place
            if (size := sum(map(len, own))) > room or (size < room and first < PIPES):
                raise ValueError("a piece has the wrong length")
            self._writer.step()
            try:
                if size:
                    self._disk.write(index, offset, own)
                    self._space.release(index, size)
                self._count(first + at, place, size)
            except OSError as error:
                self._writer.fail_on(index, error)
                self._drop(index)
            at += count

    def withdraw(self, number: int, reason: bytes) -> None:
        """The source cannot supply the file of this piece."""
        index = self._listing.place(number).entry
        self._withdrawn[index] = reason
        self._writer.fail(index, reason.decode(errors="replace"))
        self._drop(index)
        self._piece_map.hold(number, number + 1)

    def read(self, number: int) -> Piece | None:
        index, offset, size = self._listing.place(number)
        if index in self._withdrawn:
            return withdrawal(number, self._withdrawn[index])
        if index in self._writer.failed:  # what has its name is something else
            return None
        if index in self._pipe_sizes:
            size = min(size, self._pipe_sizes[index] - offset)
        # The digest is the source's, so bytes that this disk has spoiled fail where they arrive.
        content_digest, has_holes = self._digests.get(number), bool(self._entries[index].holes)
        if digests := self._survey.same.get(index):
            content_digest = digest_at(digests, number - self._listing.span(index)[0])
        with suppress(OSError):
            if self._writer.pending[index] and number not in self._kept:
                data = self._disk.read_partial(index, offset, size)
                if has_holes:  # a partial file may end before its last hole does
                    data = data.ljust(size, b"\0")
            else:
                data = self._disk.read_existing(index, self._moved.get(number, offset), size)
            if len(data) == size:
                return self._packer.pack(number, data, content_digest, has_holes=has_holes)
        return None

    def _expect(self, index: int) -> bool:
        """Reserve room for a file that is to be written. False in a dry run, which ends here."""
        entry = self._entries[index]
        self._space.reserve(index, entry.size - entry.holes)
        if self._choices.dry_run:
            self._writer.foresee(index)
        return not self._choices.dry_run

    def _attempt(self, index: int, work: Callable[[int], None]) -> None:
        self._writer.attempt(index, work)
        if index in self._writer.failed:
            self._drop(index)

    def _drop(self, index: int) -> None:
        self._space.release(index)
        self._give_up(*self._listing.span(index))

    def _give_up(self, start: int, end: int) -> None:
        self.unchecked.remove(start, end)
        self._piece_map.settle(start, end)
        if start >= PIPES:
            self._piece_map.settle(*digests_for(start, end))

    def _compare_page(self, page: Piece) -> None:
        first, last = described_by(page.number)
        while (number := self.unchecked.lowest(first) or last) < last:
            sent = Fingerprint.from_page(page.data, number - first)
            self.unchecked.remove(number, number + 1)
            place = self._listing.place(number)
            self._attempt(place.entry, partial(self._find_on_disk, number, sent, place))
        self._space.check()

    def _find_on_disk(self, number: int, sent: Fingerprint, place: Extent, index: int) -> None:
        """Look for a piece in the old file and in the partial one. Failing that, it is wanted."""
        (_, offset, size), content_digest = place, sent.digest
        if content_digest == UNKNOWN:  # the piece itself says why
            self._piece_map.want(number, number + 1)
            return
        old = self._old.get(index)
        if old and (index in self._alike or number >= PIPES):
            if old.digests and number < PIPES:
                known = digest_at(old.digests, number - self._listing.span(index)[0])
                found = size if known == content_digest else None
            else:
                found = self._matching(self._disk.read_existing, place, content_digest)
            if found is not None:
                self._keep(number, place, found, content_digest, offset)
                return
        if index in self._alike and self._has_in_another_release(number, index, content_digest):
            self._keep(number, place, size, content_digest, offset)
            return
        if index in self._alike and not self._differs(index):
            return
        is_left = self._disk.leftover_size(index) > offset
        if (
            is_left
            and (found := self._matching(self._disk.read_partial, place, content_digest))
            is not None
        ):
            self._hold(number, content_digest)
            self._count(number, place, found)
        elif old and number < PIPES and (at := self._search(place, old, sent)) is not None:
            self._keep(number, place, size, content_digest, at)
        else:
            self._piece_map.want(number, number + 1)

    def _has_in_another_release(self, number: int, index: int, content_digest: bytes) -> bool:
        if not self._linker.has_others(index):
            return False
        digests = self._digests.joined(self._listing.span(index)[0], number) + content_digest
        if earlier := self._linker.choose_another(index, digests):
            self._old[index] = Old(*earlier)
        return earlier is not None

    def _differs(self, index: int) -> bool:
        """Note that an old file of the right size is another. Returns whether to go on with it."""
        self._alike.remove(index)
        if not (self._choices.overwrite or index in self._linker):
            raise FileExistsError
        if not (is_needed := self._expect(index)):
            self._give_up(*self._listing.span(index))
        if self._entries[index].size > MIN_PIECE_BYTES:  # small ones are summed up by the page
            self._space.check()
        return is_needed

    def _search(self, place: Extent, old: Old, sent: Fingerprint) -> int | None:
        index = place.entry
        if old.status.st_size == place.size == self._entries[index].size:
            return None  # the only place has been looked at
        if not self._searched or self._searched[0] != index:
            read = partial(self._disk.read_existing, index)
            self._searched = index, OldFile(read, old.status.st_size, self._entries[index].size)
        return self._searched[1].find(place.offset, place.size, sent)

    def _keep(self, number: int, place: Extent, size: int, content_digest: bytes, at: int) -> None:
        self._kept.add(number, number + 1)
        if at == place.offset:
            self._kept_bytes[place.entry] += size
        else:
            self._moved[number] = at
        self._hold(number, content_digest)
        self._count(number, place, size)

    def _hold(self, first: int, digests: bytes) -> None:
        self._digests.put(first, digests)
        self._piece_map.hold(first, first + len(digests) // DIGEST_BYTES)

    def _count(self, number: int, place: Extent, size: int) -> None:
        """The disk has so many bytes there. Fewer than fit are the end of a pipe."""
        self.size += size
        if size < place.size:
            beyond = number + 1, self._listing.span(place.entry)[1]
            if self._piece_map.held.within(*beyond):
                raise ValueError("a pipe goes on after its end")
            self._pipe_sizes[place.entry] = place.offset + size
            self._give_up(*beyond)
        self._end_if_whole(place.entry)

    def _end_if_whole(self, index: int) -> None:
        start, end = self._listing.span(index)
        for waiting in (self._piece_map.lacking, self.unchecked) if end - start > 1 else ():
            if (waiting.lowest(start) or end) < end:
                return
        size = self._pipe_sizes.get(index, self._entries[index].size)
        digests = self._digests.joined(start, end) if FILES <= start < PIPES else b""
        self._alike.discard(index)
        self._space.release(index)
        if start >= PIPES:
            self._give_up(start, end)
            if not size and self._entries[index].mode is None:
                self._check_nothing_is_lost(index)
        if old := self._old.pop(index, None):
            has_all = self._kept_bytes.pop(index, 0) == size
            is_same = has_all and old.status.st_size == size
            if has_all and old.status.st_size > size:
                self._check_is_not_the_source(index, old)
            take = self._linker.link if index in self._linker else self._writer.adopt
            if is_same and take(index, old.status, digests):
                return
            if self._choices.dry_run:
                self._writer.foresee(index)
                return
            self._writer.hashes.forget(version_of(old.status))
            if kept := self._kept.within(start, end):
                copy_kept(self._writer, index, old, partial(self._kept_pieces, kept))
                self._kept.remove(start, end)
                for number in range(start, kept[-1][1]) if self._moved else ():
                    self._moved.pop(number, None)
            self._linker.leave(index)
        if self._entries[index].checksum:
            published.check_partial(self._writer, index)
        self._writer.end(index, size, digests)

    def _check_nothing_is_lost(self, index: int) -> None:
        """An empty pipe mostly means that the command which was to fill it has failed."""
        status = self._disk.existing(index)
        if status and (status.st_size or index in self._writer.blocked):
            raise InTheWay("is kept, since the pipe that was to replace it was empty")

    def _check_is_not_the_source(self, index: int, old: Old) -> None:
        """On a shared disk, a log that has grown since its listing must not be cut back."""
        is_new = old.status.st_mtime_ns > self._writer.listed_ns - CLOCK_SKEW_NS
        if is_new and old.status.st_ino == self._entries[index].inode:
            raise InTheWay("is the source of this transfer, and has grown since")

    def _kept_pieces(self, spans: list[Span]) -> Iterator[Kept]:
        for number in (number for span in spans for number in range(*span)):
            _, offset, size = self._listing.place(number)
            yield Kept(self._moved.get(number, offset), offset, size, self._digests.get(number))

    def _matching(
        self, read: Callable[[int, int, int], bytes], place: Extent, content_digest: bytes
    ) -> int | None:
        """The size of what is there, if it has this digest."""
        with suppress(OSError):
            if digest_of(data := read(*place), self._entries[place.entry]) == content_digest:
                return len(data)
        return None
