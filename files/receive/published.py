"""Checking a whole file against the checksum that a hub publishes for it.

Receivers do this, and not the source, which sees only the pieces that some receiver lacked.
"""

import hashlib
from collections.abc import Callable

from braidcast.files.digests import digest
from braidcast.files.listing import Entry
from braidcast.files.receive.writer import InTheWay, Writer

FAILS = "what the hub sent fails the hub's own checksum"
_GIT_ID_BYTES = 20


def check_partial(writer: Writer, index: int) -> None:
    """Raise OSError unless the partial file, which is whole, has the published checksum."""
    if not _matches(writer, index, lambda *extent: writer.disk.read_partial(index, *extent)):
        raise InTheWay(f"was not written, since {FAILS}")


def digests_if_right(writer: Writer, index: int) -> bytes:
    """The joined digests of the file with this name. They are empty if it fails the checksum."""
    digests = bytearray()

    def read(offset: int, size: int) -> bytes:
        data = writer.disk.read_existing(index, offset, size)
        digests.extend(digest(data))
        return data

    return bytes(digests) if _matches(writer, index, read) else b""


def _matches(writer: Writer, index: int, read: Callable[[int, int], bytes]) -> bool:
    entry = writer.listing.entries[index]
    hasher, step = hasher_for(entry), entry.piece_bytes
    for offset in range(0, entry.size, step):
        writer.step()
        hasher.update(read(offset, min(step, entry.size - offset)))
    return hasher.digest() == entry.checksum


def hasher_for(entry: Entry) -> "hashlib._Hash":
    if len(entry.checksum) == _GIT_ID_BYTES:
        return hashlib.sha1(b"blob %d\0" % entry.size, usedforsecurity=False)
    return hashlib.sha256()
