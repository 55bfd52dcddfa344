"""`--link-dest`: a file's version in an earlier release stands in for an old file of its name.

So the assembler compares it and reuses its pieces as it does any old file's. If it is the same, and
nothing about it has to change, it is hard-linked. A later transfer that wants other attributes for
the new name makes a copy, as it does of every file with several names.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from braidcast.files.hash_cache import is_settled, shows_writes, version_of
from braidcast.files.listing import PERMISSIONS, readable
from braidcast.files.receive.attributes import Attributes
from braidcast.files.receive.releases import Release, resolve
from braidcast.files.receive.rename import move
from braidcast.files.receive.writer import Writer

OPEN_RELEASES = 2  # whose folders stay open, which bounds the descriptors

Version = tuple[os.stat_result, bytes]  # a file's status, and its digests if they are remembered


class Linker:
    """It contains the entries whose old files are being read in a release."""

    def __init__(self, writer: Writer, link_dest: Sequence[Path]) -> None:
        self.warnings: list[str] = []
        self._writer, self._disk, self._entries = writer, writer.disk, writer.listing.entries
        self._releases: list[Release] = []
        self._chosen: dict[int, Release] = {}
        self._refusal = ""  # why the system has refused a link
        for path in resolve(link_dest, writer.folder):
            try:
                self._releases.append(Release(path, self._entries, writer.choices))
            except OSError as error:
                shown = readable(os.fsencode(path))
                self.warnings.append(f"cannot use --link-dest {shown}: {error.strerror}")
        if self._releases:
            self._disk.descriptors.elsewhere = self._folder_of
            self._umask = os.umask(0o077)
            os.umask(self._umask)
            self._users = {os.geteuid()}
            with suppress(OSError):  # a server may map this user to another
                self._users.add(writer.folder.stat().st_uid)

    def __contains__(self, index: int) -> bool:
        return index in self._chosen

    def choose(self, index: int, existing: os.stat_result | None) -> Version | None:
        """Take a file's likeliest version, from the first release that has one as likely.

        A file that is `existing` under the name already yields only if a link can replace it.
        """
        if not self._releases or (entry := self._entries[index]).kind not in ("file", "pipe"):
            return None
        found = self._versions(index)
        linkable = [each for each in found if self._is_linkable(index, each[1])]
        if existing:
            is_alike = (existing.st_size, existing.st_mtime_ns) == (entry.size, entry.mtime_ns)
            may_yield = self._writer.choices.overwrite and entry.kind == "file" and not is_alike
            found = linkable if may_yield else []
        else:
            found = linkable or [each for each in found if each[1].st_size == entry.size] or found
        return self._take(index, *found[0]) if found else None

    def has_others(self, index: int) -> bool:
        return len(self._releases) > 1 and index in self._chosen

    def choose_another(self, index: int, digests: bytes) -> Version | None:
        """The chosen version differs. Take a linkable one whose first pieces have these digests."""
        for release, status in self._versions(index):
            self._writer.step()
            is_candidate = release is not self._chosen[index] and self._is_linkable(index, status)
            if is_candidate and release.begins_with(index, digests):
                return self._take(index, release, status)
        return None

    def link(self, index: int, compared: os.stat_result, digests: bytes) -> bool:
        """Link the chosen version, which has the right contents. False if it must be copied."""
        writer, status = self._writer, self._chosen[index].find(index)
        if not (status and os.path.samestat(status, compared) and self._is_linkable(index, status)):
            return False
        if (status.st_size, status.st_mtime_ns) != (compared.st_size, compared.st_mtime_ns):
            return False
        if not writer.choices.dry_run and not self._make_link(index):
            return False
        self.leave(index)
        if index in writer.occupied:
            writer.pending[index] = False
            writer.written.append(index)
        else:
            writer.keep(index)
        is_known = version_of(status) == version_of(compared) and is_settled(
            status, writer.began_at
        )
        if digests and is_known and not writer.choices.dry_run:
            linked = self._disk.existing(index)
            if linked and os.path.samestat(linked, status) and shows_writes(linked):
                writer.remember(index, linked, digests)
        return True

    def leave(self, index: int) -> None:
        """From now on, the entry's existing file is the one under its own name."""
        if self._chosen.pop(index, None):
            self._disk.descriptors.close_file("existing", index)

    def close(self) -> None:
        self._chosen.clear()
        while self._releases:
            self._releases.pop().close()

    def _make_link(self, index: int) -> bool:
        entry, staging, source = self._entries[index], self._disk.staging, self._folder_of(index)
        try:
            if index in self._writer.occupied:
                staging.discard(index)
                folder = self._disk.folder(entry.parent)
                staged_in, name = staging.locate(index)
                _link(entry.name, source, name, staged_in)
                move(name, staged_in, entry.name, folder, overwrite=True)
            else:
                _link(entry.name, source, entry.name, self._disk.folder(entry.parent))
        except OSError as error:
            staging.discard(index)  # or the copy would be written through that link
            if not self._refusal and not isinstance(error, FileExistsError):
                self._refusal = error.strerror or str(error)
                self.warnings.append(f"copied what --link-dest could not link: {self._refusal}")
            return False
        self._disk.note_linked(index)
        return True

    def _take(self, index: int, release: Release, status: os.stat_result) -> Version:
        self._chosen[index] = release
        self._disk.descriptors.close_file("existing", index)
        digests = release.hashes.recall(version_of(status))
        return status, digests if digests and self._disk.has_real_ctime(index, status) else b""

    def _versions(self, index: int) -> list[tuple[Release, os.stat_result]]:
        found = []
        for release in self._releases:
            self._close_all_but(release)
            if status := release.find(index):
                found.append((release, status))
        return found

    def _folder_of(self, index: int) -> int | None:
        if not (release := self._chosen.get(index)):
            return None
        self._close_all_but(release)
        return release.folder_of(index)

    def _close_all_but(self, release: Release) -> None:
        for other in self._releases[OPEN_RELEASES:]:
            if other is not release:
                other.folders.close()

    def _is_linkable(self, index: int, status: os.stat_result) -> bool:
        """Another user's file is not, since that user could then change the new release."""
        entry = self._entries[index]
        fits = entry.kind == "pipe" or status.st_size == entry.size
        if not fits or status.st_uid not in self._users:
            return False
        mode = 0o666 if entry.mode is None else entry.mode & PERMISSIONS
        if entry.mode is None or self._writer.choices.perms is False:
            mode &= ~self._umask
        return not Attributes(mode, entry.mtime_ns).changes(status)


def _link(old: bytes, old_folder: int | None, new: bytes | str, new_folder: int) -> None:
    os.link(old, new, src_dir_fd=old_folder, dst_dir_fd=new_folder, follow_symlinks=False)
