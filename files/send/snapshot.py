"""The source's files as they were when they were listed, to tell later what has become of them."""

import os
import time
import zlib
from array import array
from contextlib import suppress

from braidcast.files.filesystems import SECOND_NS, FileSystems
from braidcast.files.hash_cache import HashCache, is_settled, version_of
from braidcast.files.listing import Entry
from braidcast.files.send.entries import STANDARD_INPUT, open_source

SAMPLE_BYTES = 4096  # at each end of a file
RECENT_NS = 24 * 3600 * SECOND_NS  # a file that was written since then may be in use
_NO_SAMPLE = -1


class Snapshot:
    """Each entry's version and remembered digests, by its index in the list.

    A *sample* is a checksum of both ends of a file's listed bytes. It tells a file that has been
    appended to from one that has been written anew and is longer, without hashing all beforehand.
    """

    def __init__(self, cache: HashCache) -> None:
        self._cache, self._file_systems, self.taken_ns = cache, FileSystems(), time.time_ns()
        self._versions, self._samples, self._ownerships = array("q"), array("q"), array("q")
        self._inodes = array("Q")
        self._remembered: dict[int, bytes] = {}
        self._unreliable: set[int] = set()  # whose contents the listed version does not vouch for

    def add(self, place: bytes, status: os.stat_result, *, is_file: bool) -> bytes:
        """Record the next entry. Returns the digests that are remembered of it, if any."""
        index, version = len(self._versions), version_of(status)
        self._versions.append(version)
        self._inodes.append(status.st_ino)
        self._ownerships.append(_ownership(status))
        self._samples.append(_NO_SAMPLE)
        if not is_file or not status.st_size:
            return b""
        path = b"/dev/stdin" if place == STANDARD_INPUT else place
        if not (
            self._file_systems.keep_ctime_of(status, path) and is_settled(status, self.taken_ns)
        ):
            self._unreliable.add(index)
        elif digests := self._cache.recall(version):
            self._remembered[index] = digests
            return digests
        if status.st_mtime_ns > self.taken_ns - RECENT_NS:
            with suppress(OSError):
                descriptor = open_source(place)
                try:
                    self.take_sample(index, descriptor, status.st_size)
                finally:
                    os.close(descriptor)
        return b""

    def take_sample(self, index: int, descriptor: int, size: int) -> None:
        if self._samples[index] == _NO_SAMPLE:
            self._samples[index] = _sample(descriptor, size)

    def is_unchanged(self, index: int, status: os.stat_result) -> bool:
        return version_of(status) == self._versions[index]

    def may_be_intact(self, index: int, entry: Entry, descriptor: int) -> bool:
        """Whether a file's change is one that leaves the listed bytes alone.

        Those are an append, and a new name, mode or owner.
        """
        status, sample = os.fstat(descriptor), self._samples[index]
        if status.st_ino != self._inodes[index]:
            return False
        is_unwritten = (status.st_size, status.st_mtime_ns) == (entry.size, entry.mtime_ns)
        if sample == _NO_SAMPLE:
            return is_unwritten and _ownership(status) != self._ownerships[index]
        has_grown = status.st_size > entry.size
        return (is_unwritten or has_grown) and _sample(descriptor, entry.size) == sample

    def recall(self, index: int) -> bytes:
        """The joined digests with which a file was listed, if any."""
        return self._remembered.get(index, b"")

    def distrust(self, index: int) -> None:
        """Keep a file's digests from later transfers."""
        self._cache.forget(self._versions[index])
        self._unreliable.add(index)

    def remember(self, index: int, digests: bytes) -> None:
        if digests and index not in self._unreliable:
            self._cache.remember(self._versions[index], digests)

    def save(self) -> None:
        self._cache.save()


def _ownership(status: os.stat_result) -> int:
    return hash((status.st_nlink, status.st_mode, status.st_uid, status.st_gid))


def _sample(descriptor: int, size: int) -> int:
    sample = zlib.crc32(os.pread(descriptor, min(size, SAMPLE_BYTES), 0))
    if size > SAMPLE_BYTES:
        sample = zlib.crc32(os.pread(descriptor, SAMPLE_BYTES, size - SAMPLE_BYTES), sample)
    return sample
