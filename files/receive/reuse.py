"""Taking the pieces that an old file has over into the partial file that is to replace it."""

import os
from collections.abc import Callable, Iterator
from typing import NamedTuple

from braidcast.files.hash_cache import is_settled, version_of
from braidcast.files.holes import digest_of
from braidcast.files.receive.flushing import FLUSH_BYTES
from braidcast.files.receive.survey import Old
from braidcast.files.receive.writer import Writer


class Kept(NamedTuple):
    """A piece that the old file has."""

    at: int  # in the old file
    offset: int  # in the new one
    size: int
    digest: bytes


def copy_kept(writer: Writer, index: int, old: Old, pieces: Callable[[], Iterator[Kept]]) -> None:
    """Copy the pieces. They are hashed again, unless the old file is known to be as it was."""
    disk, entry = writer.disk, writer.listing.entries[index]
    shows_changes = old.digests or (
        is_settled(old.status, writer.began_at) and disk.has_real_ctime(index, old.status)
    )
    may_go_unread = shows_changes and not (entry.holes or writer.choices.checksum)
    if may_go_unread and _copy_unread(writer, index, old, pieces()):
        return
    for at, offset, size, content_digest in pieces():
        writer.step()
        data = disk.read_existing(index, at, size)
        if digest_of(data, entry) != content_digest:
            raise OSError("it changed during the transfer")
        disk.write(index, offset, [data])


def _copy_unread(writer: Writer, index: int, old: Old, pieces: Iterator[Kept]) -> bool:
    """Copy within the kernel: XFS and Btrfs then share the blocks, and NFS 4.2 sends none."""
    for at, offset, size in _runs(pieces):
        writer.step()
        if not writer.disk.copy_existing(index, at, offset, size):
            return False
    return version_of(os.fstat(writer.disk.descriptors.existing(index))) == version_of(old.status)


def _runs(pieces: Iterator[Kept]) -> list[tuple[int, int, int]]:
    runs = [next(pieces)[:3]]
    for piece in pieces:
        at, offset, size = runs[-1]
        if piece[:2] == (at + size, offset + size) and size < FLUSH_BYTES:
            runs[-1] = at, offset, size + piece.size
        else:
            runs.append(piece[:3])
    return runs
