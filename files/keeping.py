"""Taking the pieces that an old file has over into the partial file that is to replace it."""

import os
from typing import NamedTuple

from braidcast.files.arrivals import Arrivals
from braidcast.files.flushing import FLUSH_BYTES
from braidcast.files.hashes import is_settled, version_of
from braidcast.files.packing import digest_of
from braidcast.files.survey import Old


class Kept(NamedTuple):
    at: int  # in the old file
    offset: int  # in the new one
    size: int
    fingerprint: bytes


def copy_kept(arrivals: Arrivals, index: int, old: Old, pieces: list[Kept]) -> None:
    """They are checked again on the way, unless the old file is known to have stayed as it was."""
    disk, entry = arrivals.disk, arrivals.listing.entries[index]
    shows_changes = old.prints or is_settled(old.status, arrivals.began_at)
    may_go_unread = shows_changes and not (entry.holes or arrivals.choices.checksum)
    if not pieces or (may_go_unread and _copy_unread(arrivals, index, old, pieces)):
        return
    for at, offset, size, fingerprint in pieces:
        arrivals.step()
        data = disk.read_existing(index, at, size)
        if not fingerprint.startswith(digest_of(data, entry)):
            raise OSError("it changed during the transfer")
        disk.write(index, offset, data)


def _copy_unread(arrivals: Arrivals, index: int, old: Old, pieces: list[Kept]) -> bool:
    """XFS and Btrfs then share the blocks between the two files, and NFS 4.2 sends none."""
    for at, offset, size in _runs(pieces):
        arrivals.step()
        if not arrivals.disk.copy_existing(index, at, offset, size):
            return False
    return version_of(os.fstat(arrivals.disk.handles.existing(index))) == version_of(old.status)


def _runs(pieces: list[Kept]) -> list[tuple[int, int, int]]:
    runs = [pieces[0][:3]]
    for piece in pieces[1:]:
        at, offset, size = runs[-1]
        if piece[:2] == (at + size, offset + size) and size < FLUSH_BYTES:
            runs[-1] = at, offset, size + piece.size
        else:
            runs.append(piece[:3])
    return runs
