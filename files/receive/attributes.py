"""Which owner, mode and time a file is to have at a receiver, and setting them."""

import errno
import os
import stat
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from braidcast.files.choices import Choices
from braidcast.files.filesystems import SECOND_NS
from braidcast.files.listing import PERMISSIONS, Entry

SET_ID = stat.S_ISUID | stat.S_ISGID
# A new folder is private until it is filled. The sticky bit means nothing on such a folder, and
# tells it from one that a user has made private, when a transfer resumes.
UNFINISHED_FOLDER = stat.S_ISVTX | stat.S_IRWXU

_REFUSALS = errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL, errno.EROFS
_COARSE_TICKS_NS = SECOND_NS, 10**7, 10**6, 10**3, 100
_ACL = "system.posix_acl_access"


class Attributes(NamedTuple):
    """What is None stays as it is."""

    mode: int | None
    mtime_ns: int | None
    owner: tuple[int, int] | None = None  # a user and a group

    def changes_mode(self, status: os.stat_result) -> bool:
        return self.mode not in (None, stat.S_IMODE(status.st_mode))

    def changes(self, status: os.stat_result) -> bool:
        """Whether the mode or the time would change."""
        return self.changes_mode(status) or not _has_time(status, self.mtime_ns)


def for_existing(entry: Entry, status: os.stat_result, choices: Choices) -> Attributes:
    """The attributes for a folder that is there, or for a file or link with the right contents."""
    if entry.kind == "link":
        return Attributes(None, entry.mtime_ns)
    mode = stat.S_IMODE(status.st_mode)
    is_unfinished = entry.kind == "folder" and mode & PERMISSIONS == UNFINISHED_FOLDER
    if entry.mode is not None and (is_unfinished or choices.changes_modes):
        sent = entry.mode & PERMISSIONS
        if entry.kind != "folder" and mode & SET_ID:
            sent &= mode  # a set-id program is opened to nobody new
        mode = sent | mode & SET_ID
    return Attributes(mode, entry.mtime_ns)


def for_new(entry: Entry, status: os.stat_result, choices: Choices) -> Attributes:
    """The attributes for what was just made, and has this `status`."""
    if entry.mode is None or entry.kind == "link":
        return Attributes(None, entry.mtime_ns)
    mode = entry.mode & PERMISSIONS
    if choices.perms is False:  # the umask or a default ACL has had its say, when it was made
        mode &= status.st_mode
    if entry.kind == "folder":  # a team's sharing rests on the inherited bit
        mode |= status.st_mode & stat.S_ISGID
    return Attributes(mode, entry.mtime_ns)


def apply(
    wanted: Attributes, status: os.stat_result, file: int | str | bytes, folder: int | None = None
) -> list[str]:
    """Try each attribute, and return the names of those that the system refuses.

    `file` has this `status`. It is a descriptor, a link, or a name that only we can reach.
    """
    at: dict[str, Any] = {"dir_fd": folder, "follow_symlinks": folder is None}
    lost = []
    if wanted.owner:
        chown = partial(_works, os.chown, file, **at)
        user, group = wanted.owner
        if user != status.st_uid and not chown(user, -1):
            lost.append("owner")
        if group != status.st_gid and not chown(-1, group):
            lost.append("group")
    if wanted.mode is not None and wanted.changes_mode(status):
        # Under another owner, a set-id bit would grant that one's rights.
        _works(os.chmod, file, wanted.mode & ~SET_ID if lost else wanted.mode, dir_fd=folder)
        if wanted.changes_mode(os.stat(file, **at)):  # noqa: PTH116 (some disks only pretend)
            lost.append("permissions")
    time = wanted.mtime_ns
    if not _has_time(status, time) and not _works(os.utime, file, ns=(time, time), **at):
        lost.append("time")
    return lost


def read_acl(file: int, name: str = _ACL) -> bytes:
    """An access control list, which is empty if there is none."""
    try:
        return os.getxattr(file, name)
    except AttributeError:  # only Linux has the call
        return b""
    except OSError as error:
        if error.errno not in (errno.ENODATA, errno.ENOTSUP, errno.ENOSYS, errno.EACCES):
            raise
        return b""


def copy_acl(old: int, new: int) -> None:
    """A mode cannot be kept without its ACL, whose mask stands in the place of the group's bits."""
    if acl := read_acl(old):
        os.setxattr(new, _ACL, acl)


def _has_time(status: os.stat_result, mtime_ns: int | None) -> bool:
    """Times are compared as finely as the disk keeps them, which its ctime shows."""
    if mtime_ns is None or mtime_ns == status.st_mtime_ns:
        return True
    return status.st_ctime_ns % _COARSE_TICKS_NS[-1] == 0 and any(
        status.st_ctime_ns % tick == 0 and status.st_mtime_ns == mtime_ns - mtime_ns % tick
        for tick in _COARSE_TICKS_NS
    )


def _works(call: Callable[..., None], *arguments: object, **options: object) -> bool:
    try:
        call(*arguments, **options)
    except OSError as error:
        if error.errno not in _REFUSALS:
            raise
        return False
    return True
