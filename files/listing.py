"""The list of what a transfer carries, which both ends hold, and where each piece belongs.

An entry names its parent and one component, so no path of the list can lead out of a folder.
"""

import re
from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from posixpath import join, normpath
from typing import Literal, NamedTuple

from braidcast.files.numbering import FILES, PIPE_PIECE_BYTES, PIPE_ROOM, PIPES
from braidcast.network.spelling import quote
from braidcast.protocol.transfer.pieces import MAX_PIECE_BYTES
from braidcast.protocol.transfer.spans import Span

MAX_ENTRIES = 2**20
MAX_TOTAL_BYTES = 10**14
MAX_NAME_BYTES = 255
MAX_PATH_BYTES = 4095
MIN_PIECE_BYTES = 32 * 1024
PIECES_A_FILE = 2048  # at most, until they have their largest size
PERMISSIONS = 0o1777  # all but the set-id bits
PARTIAL_FOLDER = b".braidcast-partial"  # receivers keep all names that start so for themselves
_PLAIN_NAME = re.compile(rb"[^./\0][^/\0]{0,%d}" % (MAX_NAME_BYTES - 1)).fullmatch
TOP = -1  # the parent of what the user named

# A pipe is whatever has no size until it ends. A hard link names an earlier file again.
Kind = Literal["file", "folder", "link", "pipe", "hard link"]


class Entry(NamedTuple):
    """A file, folder or link of the list. Other modules refer to it by its index there."""

    parent: int  # the index of its folder, or TOP
    name: bytes
    kind: Kind
    mode: int | None = None  # None leaves it to the receiver
    mtime_ns: int | None = None
    size: int = 0
    target: bytes = b""  # of a link; for a hard link, the index of its file
    digest: bytes = b""  # of a file's contents, if the sender remembers it
    holes: int = 0  # the bytes of a file that take no room
    resolves: bool = False  # it is a relative link, and leads to a file or folder on the sender
    inode: int = 0  # of a file on the sender, to know it on a shared disk
    checksum: bytes = b""  # that a hub publishes for a whole file: its SHA-256, or its id in git

    @property
    def piece_bytes(self) -> int:
        """Pieces are small, so that one takes a thin line only a moment."""
        if self.size <= MIN_PIECE_BYTES * PIECES_A_FILE:
            return PIPE_PIECE_BYTES if self.kind == "pipe" else MIN_PIECE_BYTES
        fitting = 1 << ((self.size - 1) // PIECES_A_FILE).bit_length()
        return min(MAX_PIECE_BYTES, fitting)

    def pieces_in(self, size: int) -> int:
        """The number of pieces that the entry's first `size` bytes touch."""
        return -(-size // self.piece_bytes)


class Extent(NamedTuple):
    """Where a piece belongs."""

    entry: int
    offset: int
    size: int  # in a pipe, at most


class Listing:
    """The entries, each folder before what it holds."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self._folders = {TOP: b""}  # their paths, ready for a name to be added
        self._starts = array("q", [FILES])  # each entry's first piece
        self._sizes = array("q", [0])  # of all the entries before each

    def add(self, entry: Entry) -> None:
        """Append an entry, or raise a ValueError that says what is wrong with it."""
        parent, name, kind, _, _, size, target, _, holes, _, _, _ = entry
        index, total = len(self.entries), self._sizes[-1] + size
        check_name(name)
        if (prefix := self._folders.get(parent)) is None:
            raise ValueError(f"{_quoted(name)} is not in a folder of the list")
        if not 0 <= holes <= size or (size and kind != "file"):
            raise ValueError(f"{_quoted(name)} has no proper size")
        if len(prefix) + len(name) > MAX_PATH_BYTES:
            raise ValueError(f"the path of {_quoted(name)} is longer than {MAX_PATH_BYTES:,} bytes")
        if index >= MAX_ENTRIES:
            check_count(index + 1)
        if total > MAX_TOTAL_BYTES:
            raise ValueError(f"a transfer holds at most {MAX_TOTAL_BYTES // 10**12} TB")
        if kind == "folder":
            self._folders[index] = prefix + name + b"/"
        elif kind != "file" and not self._is_proper(kind, target):
            raise ValueError(f"the link {_quoted(name)} has no proper target")
        self._starts.append(self._starts[-1] + entry.pieces_in(size))
        self._sizes.append(total)
        self.entries.append(entry)

    def path(self, index: int) -> bytes:
        entry = self.entries[index]
        return self._folders[entry.parent] + entry.name

    def prefix(self, folder: int) -> bytes:
        """The start of the paths in a folder."""
        return self._folders[folder]

    def links_that_lead_out(self) -> list[int]:
        """The links that no receiver checks, and whose targets lie in nothing that is listed."""
        tops = {entry.name for entry in self.entries if entry.parent == TOP}
        return [
            index
            for index, entry in enumerate(self.entries)
            if entry.kind == "link"
            and not entry.resolves
            and normpath(join(self._folders[entry.parent], entry.target)).split(b"/")[0] not in tops
        ]

    @property
    def size(self) -> int:
        """The bytes of all the files."""
        return self._sizes[-1]

    @property
    def file_pieces(self) -> Span:
        return FILES, self._starts[-1]

    def span(self, index: int) -> Span:
        """An entry's pieces. For a pipe, all that it could have."""
        if self.entries[index].kind == "pipe":
            return PIPES + index * PIPE_ROOM, PIPES + (index + 1) * PIPE_ROOM
        return self._starts[index], self._starts[index + 1]

    def place(self, number: int) -> Extent:
        if number >= PIPES:
            index, count = divmod(number - PIPES, PIPE_ROOM)
            return Extent(index, count * PIPE_PIECE_BYTES, PIPE_PIECE_BYTES)
        index = bisect_right(self._starts, number) - 1
        entry = self.entries[index]
        if entry.size <= MIN_PIECE_BYTES:  # as most are
            return Extent(index, 0, entry.size)
        step = entry.piece_bytes
        offset = (number - self._starts[index]) * step
        return Extent(index, offset, min(step, entry.size - offset))

    def places(self, start: int, end: int) -> Iterator[tuple[int, Extent]]:
        """Where adjacent pieces belong: for each entry, how many are its own, and their extent."""
        if start >= PIPES:
            yield from ((1, self.place(number)) for number in range(start, end))
            return
        (index, offset, _), starts = self.place(start), self._starts
        while start < end:
            entry, following = self.entries[index], starts[index + 1]
            if following > end:
                yield end - start, Extent(index, offset, (end - start) * entry.piece_bytes)
            elif following > start:
                yield following - start, Extent(index, offset, entry.size - offset)
            start, index, offset = following, index + 1, 0

    def bytes_in(self, spans: Iterable[Span]) -> int:
        """The size of the files' pieces among these."""
        return sum(self._bytes_before(end) - self._bytes_before(start) for start, end in spans)

    def _is_proper(self, kind: Kind, target: bytes) -> bool:
        if kind == "hard link":
            is_earlier = target.isdigit() and int(target) < len(self.entries)
            return is_earlier and self.entries[int(target)].kind == "file"
        return kind != "link" or (0 < len(target) <= MAX_PATH_BYTES and b"\0" not in target)

    def _bytes_before(self, number: int) -> int:
        if not FILES < number < self._starts[-1]:
            return self.size if number > FILES else 0
        place = self.place(number)
        return self._sizes[place.entry] + place.offset


def check_name(name: bytes) -> None:
    if _PLAIN_NAME(name):
        return
    if name in (b"", b".", b"..") or b"/" in name or b"\0" in name:
        raise ValueError(f"{_quoted(name)} is not the name of a file")
    if len(name) > MAX_NAME_BYTES:
        raise ValueError(f"the name {_quoted(name)} is longer than {MAX_NAME_BYTES} bytes")
    if is_reserved(name):
        raise ValueError(f"the name {_quoted(name)} is kept for partial data")


def check_count(entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise ValueError(f"a transfer holds at most {MAX_ENTRIES:,} files, folders and links")


def is_reserved(name: bytes) -> bool:
    return name.lower().startswith(PARTIAL_FOLDER)


def readable(path: bytes) -> str:
    """A path for a message, also if it is not UTF-8."""
    return path.decode(errors="backslashreplace")


def _quoted(name: bytes) -> str:
    return quote(readable(name))
