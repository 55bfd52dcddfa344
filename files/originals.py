"""The sender's disk: from the paths that a user names to a list, and from the list to bytes."""

# ruff: noqa: PTH115, PTH116 (paths are bytes here, and a million Path objects take seconds)

import errno
import os
import stat
from array import array
from collections.abc import Sequence

from braidcast.files.listing import (
    PERMISSIONS,
    TOP,
    Entry,
    Extent,
    Kind,
    Listing,
    check_count,
    check_name,
    is_reserved,
    readable,
)
from braidcast.network.errors import InputError

STANDARD_INPUT = b"-"
_LATEST_NS = 2**63 - 1

PathName = str | os.PathLike[str]


class Unreadable(Exception):
    """A file that was listed cannot be sent as it was listed."""


class Originals:
    """Paths that are named are followed. Links inside folders are too, with `copy_links`."""

    def __init__(self, paths: Sequence[PathName], name: str | None, *, copy_links: bool) -> None:
        self._copy_links = copy_links
        self._versions = array("q")  # of each entry, as it was listed
        self._above: dict[int, frozenset[tuple[int, int]]] = {TOP: frozenset()}  # with `copy_links`
        self.listing = Listing()
        self.skipped: list[str] = []  # each a path and the reason
        self._found: list[tuple[int, bytes, Kind]] = []
        self._places: dict[int, bytes] = {}  # where the folders and the named paths are
        self._open: tuple[int, int] | None = None  # an entry and its descriptor
        place = b""
        try:
            for called, place in _names([os.fsencode(path) for path in paths], name).items():
                self._find_named(called, place)
            # Only names at first, which is quick, so that too long a list is refused early.
            for index, (_, _, kind) in enumerate(self._found):
                if kind == "folder":
                    self._find_within(index, place := self._places[index])
            for index, (parent, called, kind) in enumerate(self._found):
                place = self._place(index, parent, called)
                status = _stat_named(place) if parent == TOP or copy_links else os.lstat(place)
                self.listing.add(_describe(Entry(parent, called, kind), place, status))
                self._versions.append(_version(status))
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read {_spoken(place)}: {error.strerror}") from None
        except ValueError as error:
            raise InputError(f"cannot send {_spoken(place)}: {error}") from None
        self._found.clear()
        if not self.listing.entries:
            raise InputError(f"cannot send {self.skipped[0]}" if paths else "nothing to send")

    def read(self, place: Extent) -> bytes:
        try:
            descriptor = self._descriptor(place.entry)
            data, now = os.pread(descriptor, place.size, place.offset), os.fstat(descriptor)
        except OSError as error:
            raise self.unreadable(place.entry, error) from None
        if (len(data), _version(now)) != (place.size, self._versions[place.entry]):
            raise self.changed(place.entry)
        return data

    def open(self, index: int) -> int:
        return _open(self._place(index, *self.listing.entries[index][:2]))

    def unreadable(self, index: int, error: OSError) -> Unreadable:
        return Unreadable(f"cannot read {self._shown(index)}: {error.strerror}")

    def changed(self, index: int) -> Unreadable:
        return Unreadable(f"{self._shown(index)} changed while it was being sent")

    def close(self) -> None:
        if self._open:
            os.close(self._open[1])
            self._open = None

    def _find_named(self, name: bytes, place: bytes) -> None:
        mode = _stat_named(place).st_mode
        check_name(name)
        kind: Kind
        if stat.S_ISREG(mode) and (place != STANDARD_INPUT or not os.lseek(0, 0, os.SEEK_CUR)):
            kind = "file"
        elif stat.S_ISFIFO(mode) or place == STANDARD_INPUT:
            kind = "pipe"
        elif stat.S_ISDIR(mode):
            kind = "folder"
        else:
            self._skip(place, mode)
            return
        self._places[len(self._found)] = place
        self._found.append((TOP, name, kind))

    def _find_within(self, folder: int, place: bytes) -> None:
        children, above = [], self._above[self._found[folder][0] if self._copy_links else TOP]
        if self._copy_links:
            above = self._above[folder] = above | {_identity(os.stat(place))}
        with os.scandir(place) as scan:
            for child in scan:
                children.append(child)
                check_count(len(self._found) + len(children))
        for child in sorted(children, key=lambda child: child.name):
            if is_reserved(child.name):
                self.skipped.append(f"{readable(child.path)}: it is a transfer's partial data")
            elif child.is_symlink() and not self._copy_links:
                self._found.append((folder, child.name, "link"))
            elif self._copy_links and (problem := _why_not_followed(child, above)):
                self.skipped.append(f"{readable(child.path)}: {problem}")
            elif child.is_file():
                self._found.append((folder, child.name, "file"))
            elif child.is_dir():
                self._places[len(self._found)] = child.path
                self._found.append((folder, child.name, "folder"))
            else:  # a pipe too: nobody may ever write to it
                self._skip(child.path, child.stat().st_mode)

    def _skip(self, place: bytes, mode: int) -> None:
        what = "socket" if stat.S_ISSOCK(mode) else "pipe" if stat.S_ISFIFO(mode) else "device"
        self.skipped.append(f"{readable(place)}: it is a {what}, not a regular file")

    def _place(self, index: int, parent: int, name: bytes) -> bytes:
        return self._places.get(index) or self._places[parent].rstrip(b"/") + b"/" + name

    def _shown(self, index: int) -> str:
        return _spoken(self._place(index, *self.listing.entries[index][:2]))

    def _descriptor(self, index: int) -> int:
        if not self._open or self._open[0] != index:
            self.close()
            self._open = index, self.open(index)
        return self._open[1]


def _names(places: list[bytes], name: str | None) -> dict[bytes, bytes]:
    """The paths by the names under which they arrive."""
    if name is None and STANDARD_INPUT in places:
        raise InputError("standard input (-) needs a name to arrive under: give --name NAME")
    if name is not None and STANDARD_INPUT not in places and len(places) > 1:
        raise InputError("--name is for standard input (-), or for a single path")
    names: dict[bytes, bytes] = {}
    for place in places:
        if name is not None and (place == STANDARD_INPUT or len(places) == 1):
            called = os.fsencode(name)
        elif (called := place.rstrip(b"/").rpartition(b"/")[2]) in (b".", b".."):
            called = os.path.realpath(place).rpartition(b"/")[2]
        other = names.setdefault(called, place)
        if other != place and (STANDARD_INPUT in (other, place) or not _is_same(other, place)):
            both = f"{_spoken(other)} and {_spoken(place)}"
            raise InputError(f"{both} would both arrive as {readable(called)}")
    return names


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def _why_not_followed(child: os.DirEntry[bytes], above: frozenset[tuple[int, int]]) -> str | None:
    try:
        return "it leads back to a folder above it" if _identity(child.stat()) in above else None
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
            raise
        return "it is a link to nothing"


def _is_same(place: bytes, other: bytes) -> bool:
    return os.path.realpath(place) == os.path.realpath(other)


def _spoken(place: bytes) -> str:
    return "standard input" if place == STANDARD_INPUT else readable(place) or "''"


def _version(status: os.stat_result) -> int:
    """A writer can put a file's time back, but not the time of its last change."""
    return hash((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def _describe(entry: Entry, place: bytes, status: os.stat_result) -> Entry:
    parent, name, kind = entry[:3]
    if kind in ("file", "pipe") and place != STANDARD_INPUT and not os.access(place, os.R_OK):
        raise InputError(f"cannot read {readable(place)}: Permission denied")
    if kind == "pipe":
        return entry
    mode, mtime = status.st_mode & PERMISSIONS, _mtime(status)
    if kind == "link":
        return Entry(parent, name, kind, None, mtime, 0, os.readlink(place))
    if kind == "file" and not status.st_blocks and _size_is_misstated(place, status.st_size):
        kind = "pipe"
    return Entry(parent, name, kind, mode, mtime, status.st_size if kind == "file" else 0)


def _size_is_misstated(place: bytes, size: int) -> bool:
    """As in /proc, where files claim no bytes, and in /sys, where they claim a page."""
    descriptor = _open(place)
    try:
        return len(os.pread(descriptor, 2, max(0, size - 1))) != min(1, size)
    except OSError:  # it cannot seek, or has nothing to say just now
        return True
    finally:
        os.close(descriptor)


def _open(place: bytes) -> int:
    # Opening a pipe would otherwise wait for its writer.
    return os.dup(0) if place == STANDARD_INPUT else os.open(place, os.O_RDONLY | os.O_NONBLOCK)


def _stat_named(place: bytes) -> os.stat_result:
    return os.stat(0 if place == STANDARD_INPUT else place)


def _mtime(status: os.stat_result) -> int:
    return max(-_LATEST_NS, min(status.st_mtime_ns, _LATEST_NS))
