"""Turning a whole partial file into the final one: its attributes first, and then its name."""

import errno
import os
import stat
from contextlib import suppress

from braidcast.files.choices import Choices
from braidcast.files.listing import PERMISSIONS, Entry
from braidcast.files.receive import attributes
from braidcast.files.receive.attributes import Attributes
from braidcast.files.receive.descriptors import READ_FLAGS, Descriptors
from braidcast.files.receive.rename import copy_to, move
from braidcast.files.receive.staging import Staging


class Publisher:
    def __init__(
        self, entries: list[Entry], choices: Choices, descriptors: Descriptors, staging: Staging
    ) -> None:
        self._entries, self._choices = entries, choices
        self._descriptors, self._staging = descriptors, staging

    def publish(
        self, index: int, replaced: os.stat_result | None, *, overwrite: bool, is_same: bool
    ) -> tuple[int, list[str]]:
        """Returns the file's inode, and the attributes that could not be set.

        It takes over the owner of the file that is `replaced`. If that has the same contents, it
        also gets the mode that this would have got.
        """
        entry = self._entries[index]
        self._descriptors.close_file("partial", index)
        staged_in, name = self._staging.locate(index)
        status = os.lstat(name, dir_fd=staged_in)
        if replaced and stat.S_IFMT(replaced.st_mode) != stat.S_IFMT(status.st_mode):
            replaced = None
        wanted = self._attributes(entry, status, replaced, is_same)
        is_private = not self._staging.is_beside(index)
        lost = self._set(index, wanted, status, staged_in, name, is_private=is_private)
        try:
            self._move(index, staged_in, name, overwrite)
        except OSError as error:
            if error.errno != errno.EXDEV or entry.kind == "hard link" or not is_private:
                raise
            lost = self._publish_copy(index, wanted, overwrite)
        self._staging.forget(index)
        return status.st_ino, lost

    def reopen(self, index: int) -> int:
        """The descriptor of a partial file that may have been given its final mode already."""
        try:
            return self._staging.open(index)
        except PermissionError:
            folder, name = self._staging.locate(index)
            os.chmod(name, 0o600, dir_fd=folder, follow_symlinks=not self._staging.is_beside(index))
            return self._staging.open(index)

    def remove_copy(self, index: int) -> None:
        """Remove what a transfer that broke off may have left beside the entry's name."""
        folder = self._descriptors.folders.get(self._entries[index].parent)
        with suppress(FileNotFoundError):
            os.unlink(self._staging.name_beside(index), dir_fd=folder)

    def _attributes(
        self, entry: Entry, status: os.stat_result, replaced: os.stat_result | None, is_same: bool
    ) -> Attributes:
        wanted = attributes.for_new(entry, status, self._choices)
        if not replaced:
            return wanted
        if is_same:
            wanted = attributes.for_existing(entry, replaced, self._choices)
        elif entry.kind != "link" and (entry.mode is None or self._choices.perms is False):
            wanted = wanted._replace(mode=replaced.st_mode & PERMISSIONS)
        return wanted._replace(owner=(replaced.st_uid, replaced.st_gid))

    def _set(
        self,
        index: int,
        wanted: Attributes,
        status: os.stat_result,
        folder: int,
        name: str,
        *,
        is_private: bool,
    ) -> list[str]:
        """Where another user could swap the name for a link, it goes through a descriptor."""
        entry, choices = self._entries[index], self._choices
        sets_mode = entry.mode is not None and choices.changes_modes
        keeps_acl = wanted.owner is not None and not sets_mode
        if entry.kind in ("link", "hard link") or (is_private and not keeps_acl):
            return attributes.apply(wanted, status, name, folder)
        file = os.open(name, READ_FLAGS, dir_fd=folder)
        try:
            if keeps_acl:
                with suppress(PermissionError, FileNotFoundError):
                    attributes.copy_acl(self._descriptors.existing(index), file)
            return attributes.apply(wanted, os.fstat(file), file)
        finally:
            os.close(file)

    def _move(self, index: int, folder: int, name: str, overwrite: bool) -> None:
        entry = self._entries[index]
        self._descriptors.close_file("existing", index)  # SMB replaces no file that is open
        final_folder = self._descriptors.folders.get(entry.parent)
        move(name, folder, entry.name, final_folder, overwrite=overwrite)

    def _publish_copy(self, index: int, wanted: Attributes, overwrite: bool) -> list[str]:
        """No rename reaches some folders of the same disk, such as one under its own quota."""
        entry, name = self._entries[index], self._staging.name_beside(index)
        folder = self._descriptors.folders.get(entry.parent)
        self.remove_copy(index)
        try:
            if entry.kind == "link":
                os.symlink(entry.target, name, dir_fd=folder)
            else:
                mode = 0o666 if wanted.mode is None else wanted.mode & 0o777 | 0o600
                copy_to(self.reopen(index), name, folder, mode)
            status = os.lstat(name, dir_fd=folder)
            lost = self._set(index, wanted, status, folder, name, is_private=False)
            self._move(index, folder, name, overwrite)
        finally:
            self.remove_copy(index)
        self._staging.discard(index)
        return lost
