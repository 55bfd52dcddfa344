"""Which folder of partial files serves which of a receiver's folders.

A file takes its group and its ACL from the folder in which it is made, and cannot be renamed onto
another disk. So a folder that differs from the one above it in any of these begins an *area*, with
partial files of its own. So does one whose parent we may not write to.
"""

import errno
import os
import stat

from braidcast.files.receive.access import may_write
from braidcast.files.receive.partials import Partials, tidy

Traits = tuple[int, int | None, bytes]


def traits_of(folder: int) -> Traits:
    status, acl = os.fstat(folder), b""
    try:
        acl = os.getxattr(folder, "system.posix_acl_default")
    except AttributeError:  # only Linux has the call
        pass
    except OSError as error:
        if error.errno not in (errno.ENODATA, errno.ENOTSUP, errno.ENOSYS, errno.EACCES):
            raise
    return status.st_dev, status.st_gid if status.st_mode & stat.S_ISGID else None, acl


class StagingArea:
    def __init__(self, index: int, folder: int, *, untouched: bool) -> None:
        """One that cannot be written to may still hold the right files."""
        self.index, self.traits = index, traits_of(folder)
        self.device = self.traits[0]
        self.found: dict[str, os.stat_result] = {}  # what an earlier transfer left
        self.leftovers = set() if untouched else tidy(folder)  # in any folder of partial files here
        self.ignores_case = False
        self._partials: Partials | OSError = OSError(errno.EROFS, "nothing is to be written")
        self._untouched, self.is_shut = untouched, not may_write(folder)
        if untouched:
            return
        try:
            self._partials = partials = Partials.claim(folder)
        except OSError as error:
            self._partials = error
            return
        self.found = partials.found
        try:
            other = os.lstat(partials.name.upper(), dir_fd=folder)
            self.ignores_case = os.path.samestat(other, os.fstat(partials.descriptor))
        except FileNotFoundError:
            pass
        except OSError:
            self.close()
            raise

    def check(self) -> None:
        """Raises if nothing can be written here."""
        if not self._untouched:
            self.partials  # noqa: B018
        elif self.is_shut:
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    @property
    def partials(self) -> Partials:
        if isinstance(self._partials, OSError):
            raise self._partials
        return self._partials

    def close(self, *, clear: bool = False) -> None:
        partials, self._partials = self._partials, OSError(errno.EBADF, "the transfer is over")
        if isinstance(partials, Partials):
            if clear:
                partials.clear()
            partials.close()
