"""The file-system calls of a receiver, of which any one may fail or be the process's last."""

import errno
import fcntl
import os
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

from braidcast.files.receive import flushing

LOOKS = ["stat", "lstat", "fstat", "fstatvfs", "listdir", "readlink", "pread", "getxattr"]
NAMINGS = ["rename", "link"]
CHANGES = [
    *NAMINGS,
    "unlink",
    "mkdir",
    "rmdir",
    "symlink",
    "pwrite",
    "pwritev",
    "ftruncate",
    "copy_file_range",
]
OTHERS = ["open", "dup", "close", "fsync", "chmod", "fchmod", "chown", "utime"]
REAL = {name: getattr(os, name) for name in LOOKS + CHANGES + OTHERS if hasattr(os, name)}


class Crash(BaseException):
    pass


class Fault(NamedTuple):
    at: int  # the number of the call
    error: int | None  # None is a crash
    calls: int = 1  # in a row
    is_late: bool = False  # the call takes effect all the same, as when NFS loses a reply


class AtOnce:
    """In place of the flusher's thread, so that calls have one order."""

    def __init__(self, _):
        pass

    def submit(self, work, *arguments):
        future = Future()
        try:
            future.set_result(work(*arguments))
        except OSError as error:
            future.set_exception(error)
        return future

    def shutdown(self):
        pass


class FaultyDisk:
    """`check` is called after each change. It also checks that only flushed data gets a name."""

    def __init__(self, check, *, has_links=True, walled=None, verbose=False):
        """No rename or link leads into the folder `walled` from another."""
        self.calls = []  # the names of those of the last process
        self._check, self._has_links, self._verbose = check, has_links, verbose
        self._walled = walled and walled.stat().st_ino
        self._unflushed, self._lost = set(), set()  # inodes
        self._descriptors, self._fault, self._is_inside = set(), None, False

    @contextmanager
    def process(self, fault=None):
        self.calls, self._fault, fdopen = [], fault, os.fdopen

        def hand_over(descriptor, mode):
            self._descriptors.remove(descriptor)
            return fdopen(descriptor, mode)

        places = [(os, name, real) for name, real in REAL.items()]
        places += [(fcntl, "flock", fcntl.flock), (flushing, "flush_disk", None)]
        with ExitStack() as stack:
            for module, name, real in places:
                stack.callback(setattr, module, name, getattr(module, name))
                setattr(module, name, partial(self._call, name, real))
            stack.enter_context(patch.object(os, "fdopen", hand_over))
            stack.enter_context(patch.object(flushing, "ThreadPoolExecutor", AtOnce))
            try:
                yield
                assert not self._descriptors, "descriptors stay open"
            except Crash:
                pass
            finally:
                while self._descriptors:
                    REAL["close"](self._descriptors.pop())

    def _call(self, name, real, *arguments, **options):
        if self._is_inside:
            return real(*arguments, **options)
        fault, number = self._fault, len(self.calls)
        if fault and fault.error is None and number >= fault.at:
            raise Crash
        self.calls.append(name)
        fails = fault and fault.at <= number < fault.at + fault.calls
        if self._verbose:
            print(f"  {number} {name} {arguments!r:.110} {options}", "FAILS" if fails else "")
        self._is_inside = True
        try:
            if not fails:
                return self._carry_out(name, real, arguments, options)
            if name in ("fsync", "flush_disk", "close") and fault.calls == 1:
                self._lost |= self._flushed_by(name, arguments[0])
            if name == "close" or (fault.is_late and name in CHANGES):
                self._carry_out(name, real, arguments, options)
            raise OSError(fault.error, os.strerror(fault.error))
        finally:
            self._is_inside = False

    def _carry_out(self, name, real, arguments, options):
        first = arguments[0]
        if name in ("fsync", "flush_disk"):
            self._unflushed -= self._flushed_by(name, first)
            return None
        if name in NAMINGS:
            self._before_naming(name, first, options["src_dir_fd"], options["dst_dir_fd"])
        elif name == "close":
            assert first in self._descriptors, "it closes what is not its own"
            self._descriptors.remove(first)
        result = real(*arguments, **options)
        makes = name == "open" and arguments[1] & os.O_CREAT
        if name in ("open", "dup"):
            self._descriptors.add(result)
        if makes or name == "symlink":  # its inode's number may have been another's
            made = os.fstat(result) if makes else os.lstat(arguments[1], **options)
            self._lost.discard(made.st_ino)
            self._unflushed.discard(made.st_ino)
        if name in ("pwrite", "pwritev", "ftruncate", "copy_file_range"):
            self._unflushed.add(os.fstat(arguments[name == "copy_file_range"]).st_ino)
        if makes or name in CHANGES:
            self._check()
        return result

    def _before_naming(self, name, old, old_folder, new_folder):
        if os.fstat(new_folder).st_ino == self._walled and old_folder != new_folder:
            raise OSError(errno.EXDEV, "it is behind a wall")
        if name == "link" and not self._has_links:
            raise OSError(errno.EPERM, "there are no links here")
        inode = os.lstat(old, dir_fd=old_folder).st_ino
        assert inode not in self._unflushed, "a file gets its name before it is on the disk"
        assert inode not in self._lost, "a file gets its name though its flush failed"

    def _flushed_by(self, name, descriptor):
        if name == "flush_disk":
            return set(self._unflushed)
        return self._unflushed & {os.fstat(descriptor).st_ino}
