"""Which file system a file lies on, and what that one can be trusted with."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

Identity = tuple[int, int]

SECOND_NS = 10**9
PATH_FLAGS = getattr(os, "O_PATH", os.O_RDONLY | os.O_NONBLOCK)  # to ask where a file lies

# Their `syncfs` flushes everything and reports a failure, from Linux 5.8 on.
_REPORT_FAILURES = {"ext2", "ext3", "ext4", "xfs", "btrfs", "f2fs", "tmpfs", "nfs", "nfs4"}
# They keep a ctime that no writer can set, and lasting inode numbers.
_KEEP_CTIME = _REPORT_FAILURES | {
    *("zfs", "bcachefs", "gfs2", "ocfs2"),
    *("ceph", "lustre", "gpfs", "beegfs", "wekafs", "panfs"),
}
# They pass on the times of another file system, which may be any.
_LAYERED = {"overlay", "fuse.fuse-overlayfs", "fuse.mergerfs", "virtiofs"}


def identity(status: os.stat_result) -> Identity:
    return status.st_dev, status.st_ino


def mount_of(descriptor: int) -> tuple[int, int | None]:
    """The device and the mount's number. Only that, which Linux alone tells, shows a bind mount."""
    number = re.search(r"^mnt_id:\s*(\d+)", _read_proc(f"fdinfo/{descriptor}"), re.MULTILINE)
    return os.fstat(descriptor).st_dev, int(number[1]) if number else None


class FileSystem(NamedTuple):
    type: str = ""  # as Linux names it. It is empty where the system does not tell
    is_read_only: bool = False

    @classmethod
    def of(cls, descriptor: int) -> "FileSystem":
        line = rf"^{mount_of(descriptor)[1]} \S+ \S+ \S+ \S+ (r[ow])\b.*? - (\S+)"
        if mount := re.search(line, _read_proc("mountinfo"), re.MULTILINE):
            return cls(mount[2], mount[1] == "ro")
        return cls()

    @property
    def syncfs_reports_failures(self) -> bool:
        release = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
        return self.type in _REPORT_FAILURES and release >= (5, 8)

    @property
    def is_local_disk(self) -> bool:
        return self.type in ("ext4", "xfs", "btrfs", "f2fs")

    @property
    def suits_direct_writes(self) -> bool:
        """Elsewhere they lose compression, or wait for a server each time."""
        return self.type in ("ext4", "xfs")

    @property
    def is_pool(self) -> bool:
        """Whether it joins several disks, and picks one for a file by the folder it is made in."""
        return self.type == "fuse.mergerfs"

    def keeps_ctime_of(self, status: os.stat_result) -> bool:
        """Whether other contents under this file's name would show in its inode or ctime.

        An image that was built with fixed times has whole seconds, and a file system without a
        ctime reports the mtime in its place.
        """
        is_fine = status.st_ctime_ns % 10**6 != 0
        if self.type in _KEEP_CTIME:
            return is_fine or not self.is_read_only
        if self.type in _LAYERED:
            return is_fine and status.st_ctime_ns != status.st_mtime_ns
        return is_fine and not self.type


class FileSystems:
    """The file systems that one transfer meets. A device's number may be another's later."""

    def __init__(self) -> None:
        self._by_device: dict[int, FileSystem] = {}

    def keep_ctime_of(self, status: os.stat_result, path: bytes, folder: int | None = None) -> bool:
        """As `FileSystem.keeps_ctime_of`, for the file at `path`."""
        if status.st_dev not in self._by_device:
            try:
                descriptor = os.open(path, PATH_FLAGS, dir_fd=folder)
                try:
                    self._by_device[status.st_dev] = FileSystem.of(descriptor)
                finally:
                    os.close(descriptor)
            except OSError:
                return False
        return self._by_device[status.st_dev].keeps_ctime_of(status)


def _read_proc(name: str) -> str:
    with suppress(FileNotFoundError, PermissionError):
        return Path("/proc/self", name).read_text(errors="replace")
    return ""
