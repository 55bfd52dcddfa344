"""One of the sender's files as an entry of the list: its real size, and its holes."""

# ruff: noqa: PTH112, PTH113, PTH115 (paths are bytes here)

import os

from braidcast.files.listing import PERMISSIONS, Entry, Kind, readable
from braidcast.network.errors import InputError

STANDARD_INPUT = b"-"
_LATEST_NS = 2**63 - 1
_BLOCK_BYTES = 512  # as `st_blocks` counts


def describe(
    parent: int, name: bytes, kind: Kind, place: bytes, status: os.stat_result, digest: bytes
) -> Entry:
    """The entry for what lies at `place`. A file with a `digest` was read before, as it is now."""
    is_unread = kind in ("file", "pipe") and not digest and place != STANDARD_INPUT
    if is_unread and not os.access(place, os.R_OK):
        raise InputError(f"cannot read {readable(place)}: Permission denied")
    if kind == "pipe":
        return Entry(parent, name, kind)
    mode, mtime, size = status.st_mode & PERMISSIONS, status.st_mtime_ns, status.st_size
    if not -_LATEST_NS < mtime < _LATEST_NS:
        mtime = max(-_LATEST_NS, min(mtime, _LATEST_NS))
    if kind == "link":
        target = os.readlink(place)
        resolves = not target.startswith(b"/") and (os.path.isfile(place) or os.path.isdir(place))
        return Entry(parent, name, kind, None, mtime, 0, target, resolves=resolves)
    if kind == "folder":
        return Entry(parent, name, kind, mode, mtime)
    holes = max(0, size - _BLOCK_BYTES * status.st_blocks)
    if holes or not size:
        descriptor = open_source(place)
        try:
            if not status.st_blocks and _size_is_misstated(descriptor, size):
                return Entry(parent, name, "pipe", mode, mtime)
            if not _has_holes(descriptor, size):
                holes = 0
        finally:
            os.close(descriptor)
    return Entry(parent, name, kind, mode, mtime, size, b"", digest, holes, inode=status.st_ino)


def open_source(place: bytes) -> int:
    # Opening a pipe would otherwise wait for its writer.
    return os.dup(0) if place == STANDARD_INPUT else os.open(place, os.O_RDONLY | os.O_NONBLOCK)


def _has_holes(descriptor: int, size: int) -> bool:
    """Few blocks do not prove holes, since a file system may compress."""
    try:
        return os.lseek(descriptor, 0, os.SEEK_HOLE) < size
    except OSError:
        return False


def _size_is_misstated(descriptor: int, size: int) -> bool:
    """Files in /proc claim to have no bytes, and those in /sys claim a page."""
    try:
        return len(os.pread(descriptor, 2, max(0, size - 1))) != min(1, size)
    except OSError:  # it cannot seek, or has nothing to say just now
        return True
