"""Remembering the digests of files, so that one that has not changed need not be read again.

The cache holds no contents and no names. Whatever goes wrong with it costs only time. Callers use
it only for files whose ctime is real, as `filesystems` decides.
"""

import hashlib
import marshal
import os
import zlib
from contextlib import suppress
from itertools import chain

from braidcast.files.filesystems import SECOND_NS
from braidcast.network.cache import cache_folder, clear_unused

KEPT_SECONDS = 30 * 24 * 3600  # after a cache was last used
OTHERS_BYTES = 16 * 1024 * 1024  # kept of files that the last transfer did not have
_ENTRY_BYTES = 64
_PREFIX = "hashes-v3-"
# The first held the first bytes of pieces in the clear, and the second SHA-256 digests.
_OLD_FORMATS = "hashes-[!v]*", "hashes-v2-*"
_FINE_TICK_NS, _COARSE_TICK_NS = 20 * 10**6, 2 * SECOND_NS


def version_of(status: os.stat_result) -> int:
    """A number that changes with a file. A writer can put the mtime back, but not the ctime."""
    return hash((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def is_settled(status: os.stat_result, now_ns: int) -> bool:
    """Whether a write from now on would change the file's version. Within a tick it need not."""
    changed = status.st_ctime_ns
    return changed + (_FINE_TICK_NS if changed % SECOND_NS else _COARSE_TICK_NS) < now_ns


def shows_writes(status: os.stat_result) -> bool:
    """Whether a write would show in a file that was named just now, by replacing an older mtime."""
    changed = status.st_ctime_ns
    return bool(changed % SECOND_NS) and abs(changed - status.st_mtime_ns) > _FINE_TICK_NS


class HashCache:
    """The digests of each file's pieces, by the file's version, for one source or target folder."""

    def __init__(self, folder: bytes, *, distrust: bool) -> None:
        """With `distrust`, only what this transfer has remembered is recalled."""
        # Hosts may share their cache and not the folder.
        key = hashlib.sha256(b"\0".join([os.fsencode(os.uname().nodename), folder]))
        self._file = cache_folder() / f"{_PREFIX}{key.hexdigest()[:32]}"
        self._others: dict[int, bytes] = {}  # of files that this transfer has not met
        self._used: dict[int, bytes] = {}
        self._distrust, self._changed = distrust, False
        with suppress(OSError):
            for outdated in chain(*map(self._file.parent.glob, _OLD_FORMATS)):
                outdated.unlink(missing_ok=True)
        with suppress(OSError, ValueError, EOFError):
            data = memoryview(self._file.read_bytes())
            if data[:4] == zlib.crc32(data[4:]).to_bytes(4):
                self._others = marshal.loads(data[4:])
                os.utime(self._file)

    def recall(self, version: int) -> bytes:
        """The file's joined digests, which are empty if they are not known."""
        if not (digests := self._others.pop(version, b"")):
            return self._used.get(version, b"")
        if self._distrust:
            self._changed = True
            return b""
        self._used[version] = digests
        return digests

    def remember(self, version: int, digests: bytes) -> None:
        self._used[version], self._changed = digests, True

    def forget(self, version: int) -> None:
        if self._used.pop(version, None):
            self._changed = True

    def save(self) -> None:
        if not self._changed:
            return
        self._changed, room, newest = False, OTHERS_BYTES, []
        for item in reversed(self._others.items()):
            if (room := room - _ENTRY_BYTES - len(item[1])) < 0:
                break
            newest.append(item)
        data = marshal.dumps(dict(reversed(newest)) | self._used, 2)
        draft = self._file.with_name(f"{_PREFIX}new-{os.urandom(8).hex()}")
        with suppress(OSError):
            self._file.parent.mkdir(0o700, parents=True, exist_ok=True)
            if not self._file.exists():
                clear_unused(self._file.parent, f"{_PREFIX}*", KEPT_SECONDS)
            try:
                draft.touch(0o600)
                draft.write_bytes(zlib.crc32(data).to_bytes(4) + data)
                draft.replace(self._file)
            finally:
                draft.unlink(missing_ok=True)
