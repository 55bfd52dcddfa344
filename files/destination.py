"""The receiver's disk. Every path is walked from its folder's descriptor, and never through a link.

Entries are given by their place in the list. Every method may raise OSError.
"""

import ctypes
import errno
import os
import shutil
import stat
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from braidcast.files.listing import PERMISSIONS, TOP, Entry, Listing
from braidcast.files.partials import FOLDER_FLAGS, Partials, remove_expired

FEW_ENTRIES = 32  # up to so many are flushed one by one, which waits for nobody else's data
COMPARED_BYTES = 1024 * 1024
# Data is flushed as it comes, so that the last flush is short, also on a slow disk.
FLUSH_BYTES, MAX_UNFLUSHED_BYTES = 32 * 1024 * 1024, 128 * 1024 * 1024
CACHED_BYTES = 64 * 1024 * 1024  # behind what is being written, for neighbours that lag a little

_READ_FLAGS = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
_NEW_FLAGS = os.O_WRONLY | os.O_CREAT | os.O_EXCL
_syncfs = getattr(ctypes.CDLL(None, use_errno=True), "syncfs", None)


class Destination:
    def __init__(self, folder: Path, listing: Listing) -> None:
        self._listing, self._entries = listing, listing.entries
        self._made_in = [path.parent for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        remove_expired(folder)
        self._root = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            self._partials = Partials.claim(self._root)
        except OSError:
            os.close(self._root)
            raise
        self._one_by_one = len(self._entries) <= FEW_ENTRIES or not _syncfs
        self._disks = {os.fstat(self._root).st_dev: TOP}  # a folder on each
        self._last: dict[str, tuple[int, int]] = {}  # for each use, an entry and its descriptor
        self._named: list[int] = []  # files to flush one by one, for their modes and times
        self._flusher = ThreadPoolExecutor(1)
        self._flushing: Future[None] = Future()
        self._flushing.set_result(None)
        self._unflushed = 0

    def close(self) -> None:
        self._flusher.shutdown()
        for use in list(self._last):
            with suppress(OSError):
                self._release(use)
        self._partials.close()
        os.close(self._root)

    # What is there

    def room(self) -> os.statvfs_result:
        return os.fstatvfs(self._root)

    def ignores_case(self) -> bool:
        try:
            other = os.lstat(self._partials.name.upper(), dir_fd=self._root)
        except FileNotFoundError:
            return False
        return os.path.samestat(other, os.fstat(self._partials.descriptor))

    def existing(self, index: int) -> os.stat_result | None:
        entry = self._entries[index]
        try:
            return os.lstat(entry.name, dir_fd=self._folder(entry.parent))
        except FileNotFoundError:
            return None

    def existing_target(self, index: int) -> bytes:
        entry = self._entries[index]
        return os.readlink(entry.name, dir_fd=self._folder(entry.parent))

    def read_existing(self, index: int, offset: int, size: int) -> bytes:
        return os.pread(self._existing(index), size, offset)

    def partial_size(self, index: int) -> int:
        """What an earlier transfer left."""
        sizes = self._partials.sizes
        return sizes.get(self._partial_name(index), 0) if sizes else 0

    def partial_room(self, index: int) -> int:
        """The part of that which is no hole."""
        if not self.partial_size(index):
            return 0
        status = os.fstat(self._partial(index))
        return min(status.st_size, 512 * status.st_blocks)

    def partial_count(self) -> int:
        return len(self._partials.sizes)

    def read_partial(self, index: int, offset: int, size: int) -> bytes:
        return os.pread(self._partial(index), size, offset)

    def partial_equals_existing(self, index: int) -> bool:
        if self._entries[index].kind == "link":
            with suppress(OSError):
                return self.existing_target(index) == self._entries[index].target
            return False
        os.chmod(self._partial_name(index), 0o600, dir_fd=self._partials.descriptor)
        status, size = self.existing(index), os.fstat(self._partial(index)).st_size
        if not status or not stat.S_ISREG(status.st_mode) or status.st_size != size:
            return False
        return all(
            self.read_partial(index, offset, COMPARED_BYTES)
            == self.read_existing(index, offset, COMPARED_BYTES)
            for offset in range(0, size, COMPARED_BYTES)
        )

    # Partial files

    def write(self, index: int, offset: int, data: bytes | memoryview) -> None:
        descriptor, done = self._partial(index), 0
        while done < len(data):
            done += os.pwrite(descriptor, data[done:], offset + done)
        self._unflushed += done
        if self._unflushed >= (FLUSH_BYTES if self._flushing.done() else MAX_UNFLUSHED_BYTES):
            self._flushing.result()
            stale = offset - CACHED_BYTES
            self._flushing = self._flusher.submit(_flush_and_close, os.dup(descriptor), stale)
            self._unflushed = 0

    def end_partial(self, index: int, size: int) -> None:
        if not size or self.partial_size(index) > size:
            os.ftruncate(self._partial(index), size)
        if self._one_by_one:
            self._flushing.result()  # a failure is told only once, and perhaps to that flush
            os.fsync(self._partial(index))
        self._forget("partial", index)

    def make_partial_link(self, index: int) -> None:
        self.discard_partial(index)
        target, name = self._entries[index].target, self._partial_name(index)
        os.symlink(target, name, dir_fd=self._partials.descriptor)

    def discard_partial(self, index: int) -> None:
        self._forget("partial", index)
        self._partials.remove(self._partial_name(index))

    def flush_partials(self) -> Future[None] | None:
        """Start putting those that have ended on the disk, unless they are there already."""
        return None if self._one_by_one else self._flusher.submit(self._flush_all, self._flushing)

    def _flush_all(self, earlier: Future[None]) -> None:
        earlier.result()
        _flush_disk(self._root)

    # Final names

    def make_folder(self, index: int) -> None:
        """Private and writable, until `finish_folder`. Anything else of that name is replaced."""
        entry, status = self._entries[index], self.existing(index)
        parent = self._folder(entry.parent)
        if status and stat.S_ISDIR(status.st_mode):
            self._disks.setdefault(status.st_dev, index)
            if status.st_mode & 0o700 != 0o700:
                with suppress(PermissionError):  # another user's may still let us in
                    os.fchmod(self._folder(index), stat.S_IMODE(status.st_mode) | 0o700)
            return
        if status:
            os.unlink(entry.name, dir_fd=parent)
        with suppress(FileExistsError):
            os.mkdir(entry.name, 0o700, dir_fd=parent)

    def publish(self, index: int, *, overwrite: bool) -> None:
        """Give a partial file its name, or raise FileExistsError."""
        entry, name = self._entries[index], self._partial_name(index)
        waiting, folder = self._partials.descriptor, self._folder(entry.parent)
        _stamp(entry, name, waiting)
        try:
            _move(name, waiting, entry.name, folder, overwrite)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            with _copy_into(folder, entry, name, waiting) as copy:
                _move(copy, folder, entry.name, folder, overwrite)
            self._partials.remove(name)
        self._forget("existing", index)
        if self._one_by_one and entry.kind != "link":
            self._named.append(index)

    def adopt(self, index: int) -> None:
        """Give a file that was there already the mode and time of the one that was sent."""
        entry, status = self._entries[index], self.existing(index)
        if not status:
            raise FileNotFoundError(errno.ENOENT, "it was removed during the transfer")
        # Another name of the same file may lie outside the folder.
        if status.st_nlink == 1 and not _is_stamped(entry, status):
            if entry.kind == "link":
                _stamp(entry, entry.name, self._folder(entry.parent))
            else:
                _stamp(entry, self._existing(index))
        if self._one_by_one and entry.kind != "link":
            self._named.append(index)
        if self._partials.sizes:
            self.discard_partial(index)

    def finish_folder(self, index: int) -> None:
        descriptor = self._folder(index)
        if not _is_stamped(self._entries[index], os.fstat(descriptor)):
            _stamp(self._entries[index], descriptor)
        if self._one_by_one:
            _flush_folder(descriptor)

    def flush(self) -> None:
        """Afterwards all names and contents are on the disk."""
        if not self._one_by_one:
            for index in self._disks.values():
                _flush_disk(self._folder(index))
            return
        for index in self._named:
            with suppress(PermissionError, FileNotFoundError):  # its user may have taken it away
                os.fsync(self._existing(index))
        _flush_folder(self._root)
        for path in self._made_in:
            with suppress(PermissionError), _opened(path, os.O_RDONLY) as descriptor:
                _flush_folder(descriptor)

    # Descriptors. Entries come folder by folder, so it is enough to keep the last of each use.

    def _folder(self, index: int) -> int:
        if index == TOP:
            return self._root
        if not self._is_open("folder", index):
            descriptor = os.dup(self._root)
            for name in self._listing.path(index).split(b"/"):
                above = descriptor
                try:
                    descriptor = os.open(name, FOLDER_FLAGS, dir_fd=above)
                finally:
                    os.close(above)
            self._last["folder"] = index, descriptor
        return self._last["folder"][1]

    def _existing(self, index: int) -> int:
        if not self._is_open("existing", index):
            entry = self._entries[index]
            folder = self._folder(entry.parent)
            self._last["existing"] = index, os.open(entry.name, _READ_FLAGS, dir_fd=folder)
        return self._last["existing"][1]

    def _partial(self, index: int) -> int:
        if not self._is_open("partial", index):
            self._last["partial"] = index, self._partials.open(self._partial_name(index))
        return self._last["partial"][1]

    def _partial_name(self, index: int) -> str:
        return Partials.name_for(self._listing.path(index))

    def _is_open(self, use: str, index: int) -> bool:
        """Otherwise make way for it."""
        if use in self._last and self._last[use][0] != index:
            self._release(use)
        return use in self._last

    def _forget(self, use: str, index: int) -> None:
        if use in self._last and self._last[use][0] == index:
            self._release(use)

    def _release(self, use: str) -> None:
        os.close(self._last.pop(use)[1])


def _is_stamped(entry: Entry, status: os.stat_result) -> bool:
    same_mode = entry.mode is None or entry.mode & PERMISSIONS == stat.S_IMODE(status.st_mode)
    return same_mode and entry.mtime_ns in (None, status.st_mtime_ns)


def _stamp(entry: Entry, file: int | str | bytes, folder: int | None = None) -> None:
    """`file` is a descriptor, a link, or a name that only this transfer can reach."""
    with suppress(PermissionError):  # it is another user's, or the file system has no modes
        if entry.mode is not None and entry.kind != "link":
            os.chmod(file, entry.mode & PERMISSIONS, dir_fd=folder)
        if entry.mtime_ns is not None:
            times = entry.mtime_ns, entry.mtime_ns
            os.utime(file, ns=times, dir_fd=folder, follow_symlinks=folder is None)


def _move(old: str, old_folder: int, new: bytes, new_folder: int, overwrite: bool) -> None:
    if not overwrite:
        try:  # unlike a rename, this cannot replace a file
            os.link(old, new, src_dir_fd=old_folder, dst_dir_fd=new_folder, follow_symlinks=False)
        except OSError:  # it exists, or the file system has no links
            if os.access(new, os.F_OK, dir_fd=new_folder, follow_symlinks=False):
                raise FileExistsError from None
        else:
            os.unlink(old, dir_fd=old_folder)
            return
    os.rename(old, new, src_dir_fd=old_folder, dst_dir_fd=new_folder)


@contextmanager
def _copy_into(folder: int, entry: Entry, name: str, waiting: int) -> Iterator[str]:
    """For a folder on another disk than the partial files, which no rename can reach."""
    copy = f".braidcast-partial-{name}"
    with suppress(FileNotFoundError):
        os.unlink(copy, dir_fd=folder)
    try:
        if entry.kind == "link":
            os.symlink(entry.target, copy, dir_fd=folder)
            _stamp(entry, copy, folder)
        else:
            with (
                os.fdopen(os.open(name, _READ_FLAGS, dir_fd=waiting), "rb") as old,
                os.fdopen(os.open(copy, _NEW_FLAGS, 0o600, dir_fd=folder), "wb") as new,
            ):
                shutil.copyfileobj(old, new)
                new.flush()
                _stamp(entry._replace(mode=os.fstat(old.fileno()).st_mode), new.fileno())
                os.fsync(new.fileno())
        yield copy
    finally:
        with suppress(FileNotFoundError):
            os.unlink(copy, dir_fd=folder)


@contextmanager
def _opened(path: Path | bytes, flags: int, folder: int | None = None) -> Iterator[int]:
    descriptor = os.open(path, flags, dir_fd=folder)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _flush_and_close(descriptor: int, stale_bytes: int) -> None:
    """The file's start leaves the cache: pages that were just in use are the cheapest to fill."""
    try:
        os.fsync(descriptor)
        if stale_bytes > 0 and hasattr(os, "posix_fadvise"):
            os.posix_fadvise(descriptor, 0, stale_bytes, os.POSIX_FADV_DONTNEED)
    finally:
        os.close(descriptor)


def _flush_folder(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # which says that this file system has no need
            raise


def _flush_disk(descriptor: int) -> None:
    if _syncfs and _syncfs(descriptor):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
