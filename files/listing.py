"""The list of what a transfer carries, which both ends hold.

An entry names its parent and one component, so no path of the list can lead out of a folder.
Files are cut into blocks, numbered through the whole list: the unit that is checked and resumed.
"""

from array import array
from bisect import bisect_right
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, StrictBytes

from braidcast.network.spelling import quote
from braidcast.protocol.schema import Count, Integer

MAX_ENTRIES = 2**20
MAX_TOTAL_BYTES = 10**14
MAX_NAME_BYTES = 255
MAX_PATH_BYTES = 4095
MIN_BLOCK_BYTES = 32 * 1024
MAX_BLOCK_BYTES = 1024 * 1024
PERMISSIONS = 0o1777  # all but the set-id bits
PARTIAL_FOLDER = b".braidcast-partial"  # receivers keep all names that start so for themselves
TOP = -1  # the parent of what the user named

Kind = Literal["file", "folder", "link", "pipe"]  # a pipe is whatever has no size until it ends


class Entry(NamedTuple):
    parent: Integer
    name: StrictBytes
    kind: Kind
    mode: Count | None = None  # None leaves it to the receiver
    mtime_ns: Integer | None = None
    size: Count = 0
    target: Annotated[StrictBytes, Field(max_length=MAX_PATH_BYTES)] = b""

    @property
    def block_bytes(self) -> int:
        """Small beside the file, since an interruption loses the block that it falls in."""
        return min(MAX_BLOCK_BYTES, max(MIN_BLOCK_BYTES, self.size // 64))


class Block(NamedTuple):
    number: int
    entry: int
    offset: int
    size: int


class Listing:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.size = 0
        self._folders = {TOP: b""}  # their paths, ready for a name to be added
        self._starts = array("q", [0])  # each entry's first block

    def add(self, entry: Entry) -> None:
        """ValueError says what is wrong with it."""
        name = entry.name
        check_name(name)
        if entry.parent not in self._folders:
            raise ValueError(f"{_quoted(name)} is not in a folder of the list")
        if entry.kind == "link" and (not entry.target or b"\0" in entry.target):
            raise ValueError(f"the link {_quoted(name)} has no proper target")
        path = self._folders[entry.parent] + name
        if len(path) > MAX_PATH_BYTES:
            raise ValueError(f"the path of {_quoted(name)} is longer than {MAX_PATH_BYTES:,} bytes")
        check_count(len(self.entries) + 1)
        self.size += entry.size
        if self.size > MAX_TOTAL_BYTES:
            raise ValueError(f"a transfer holds at most {MAX_TOTAL_BYTES // 10**12} TB")
        if entry.kind == "folder":
            self._folders[len(self.entries)] = path + b"/"
        blocks = max(1, -(-entry.size // entry.block_bytes)) if entry.kind == "file" else 0
        self._starts.append(self._starts[-1] + blocks)
        self.entries.append(entry)

    def path(self, index: int) -> bytes:
        entry = self.entries[index]
        return self._folders[entry.parent] + entry.name

    @property
    def block_count(self) -> int:
        return self._starts[-1]

    def span(self, index: int) -> tuple[int, int]:
        """The first block of an entry, and the one after its last. An empty file has one."""
        return self._starts[index], self._starts[index + 1]

    def blocks(self, start: int, end: int) -> Iterator[Block]:
        index = bisect_right(self._starts, start) - 1
        for number in range(start, end):
            while self._starts[index + 1] <= number:
                index += 1
            entry = self.entries[index]
            step = entry.block_bytes
            offset = (number - self._starts[index]) * step
            yield Block(number, index, offset, min(step, entry.size - offset))


def check_name(name: bytes) -> None:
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
