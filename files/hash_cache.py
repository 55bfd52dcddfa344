"""Remembering what files held, so that one that has not changed need not be read again.

Whatever goes wrong here costs only time.
"""

import hashlib
import marshal
import os
import zlib
from contextlib import suppress

from braidcast.files.cache import cache_folder, clear_unused

KEPT_SECONDS = 30 * 24 * 3600  # unused
OTHERS_BYTES = 16 * 1024 * 1024  # kept of files that the last transfer did not have
_ENTRY_BYTES = 64
_FORMAT = b"1"
_FINE_TICK_NS, _COARSE_TICK_NS = 20 * 10**6, 2 * 10**9


def version_of(status: os.stat_result) -> int:
    """A writer can put a file's time back, but not the time of its last change."""
    return hash((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def is_settled(status: os.stat_result, now_ns: int) -> bool:
    """Whether a write from now on would change its version. Within a tick it need not."""
    changed = status.st_ctime_ns
    return changed + (_FINE_TICK_NS if changed % 10**9 else _COARSE_TICK_NS) < now_ns


def shows_writes(status: os.stat_result) -> bool:
    """The same for a file that was named just now: a write would replace its earlier time."""
    changed = status.st_ctime_ns
    return bool(changed % 10**9) and abs(changed - status.st_mtime_ns) > _FINE_TICK_NS


class HashCache:
    """Each file's fingerprints, by its version, for what is sent from or to one folder."""

    def __init__(self, folder: bytes, *, distrust: bool) -> None:
        # Hosts may share their cache and not the folder.
        key = hashlib.sha256(b"\0".join([_FORMAT, os.fsencode(os.uname().nodename), folder]))
        self._file = cache_folder() / f"hashes-{key.hexdigest()[:32]}"
        self._others: dict[int, bytes] = {}
        self._used: dict[int, bytes] = {}
        self._distrust, self._changed = distrust, False
        with suppress(OSError, ValueError, EOFError):
            data = memoryview(self._file.read_bytes())
            if data[:4] == zlib.crc32(data[4:]).to_bytes(4):
                self._others = marshal.loads(data[4:])
                os.utime(self._file)

    def recall(self, version: int) -> bytes:
        """Empty if they are not known."""
        if not (prints := self._others.pop(version, b"")):
            return self._used.get(version, b"")
        if self._distrust:
            self._changed = True
            return b""
        self._used[version] = prints
        return prints

    def remember(self, version: int, prints: bytes) -> None:
        self._used[version], self._changed = prints, True

    def forget(self, version: int) -> None:
        self._changed |= bool(self._used.pop(version, None))

    def save(self) -> None:
        if not self._changed:
            return
        self._changed, room, newest = False, OTHERS_BYTES, []
        for item in reversed(self._others.items()):
            if (room := room - _ENTRY_BYTES - len(item[1])) < 0:
                break
            newest.append(item)
        data = marshal.dumps(dict(reversed(newest)) | self._used, 2)
        draft = self._file.with_name(f"hashes-new-{os.urandom(8).hex()}")
        with suppress(OSError):
            self._file.parent.mkdir(0o700, parents=True, exist_ok=True)
            if not self._file.exists():
                clear_unused(self._file.parent, "hashes-*", KEPT_SECONDS)
            try:
                draft.touch(0o600)
                draft.write_bytes(zlib.crc32(data).to_bytes(4) + data)
                draft.replace(self._file)
            finally:
                draft.unlink(missing_ok=True)
