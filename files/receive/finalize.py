"""A receiver's last steps: hard links, then all that deletes, and then the folders' own times."""

import os
import stat
from collections.abc import Iterator

from braidcast.files.manifest import Manifest
from braidcast.files.receive.attributes import SET_ID
from braidcast.files.receive.compare import existing_are_equal
from braidcast.files.receive.mirror import Mirror
from braidcast.files.receive.survey import Survey
from braidcast.files.receive.writer import InTheWay, Writer
from braidcast.files.results import Change, Result, pack_changes


class Finalizer:
    def __init__(self, writer: Writer, survey: Survey, manifest: Manifest) -> None:
        self._writer, self._disk, self._survey = writer, writer.disk, survey
        self._listing, self._choices = manifest.listing, manifest.choices
        self._entries, self._manifest = self._listing.entries, manifest
        self._mirror: Mirror | None = None
        self._rewritten: set[int] = set()  # the files that get new inodes

    def finish(self) -> Result:
        writer, entries = self._writer, self._entries
        writer.name_all()
        self._rewritten = {*writer.written, *writer.copies, *writer.blocked}
        left = [index for index, is_pending in enumerate(writer.pending) if is_pending]
        folders = [index for index in left if entries[index].kind == "folder"]
        late = [index for index in left if entries[index].kind != "folder"]
        for index in late:
            if entries[index].kind != "hard link" and index not in writer.blocked:
                raise ValueError(f"it ended without all of {writer.shown(index)}")
        for index in late:
            if not self._needs_deleting(index):
                writer.attempt(index, self._name_late)
        if self._choices.delete:
            self._mirror = Mirror(writer, self._survey, self._manifest, folders)
            self._mirror.rehearse()
            for index in filter(self._needs_deleting, late):
                writer.attempt(index, self._name_late)
            self._mirror.finish()
        if not self._choices.dry_run:
            self._finish_folders(folders)
        writer.hashes.save()
        for error in self._manifest.errors:
            writer.note_error(error.decode(errors="replace"))
        undeleted = self._mirror.failures if self._mirror else 0
        is_listed = self._choices.dry_run or self._choices.verbose
        return Result(
            written=len(writer.written),
            identical=writer.identical,
            failed=len(writer.failed) + len(self._manifest.errors) + undeleted,
            errors=writer.errors,
            deleted=len(self._mirror.deleted) if self._mirror else 0,
            changes=pack_changes(self._changes(folders) if is_listed else ()),
        )

    def _needs_deleting(self, index: int) -> bool:
        entry, blocked = self._entries[index], self._writer.blocked
        return index in blocked or (entry.kind == "hard link" and int(entry.target) in blocked)

    def _name_late(self, index: int) -> None:
        """Name a hard link, or something that has a folder in its way."""
        writer, is_same = self._writer, False
        if self._entries[index].kind == "hard link":
            if (first := int(self._entries[index].target)) in writer.failed:
                raise InTheWay(f"is left out, as a hard link to {writer.shown(first)}")
            if self._may_stay(index, first):
                writer.keep(index)
                return
            if not self._choices.dry_run:
                is_same = not self._choices.overwrite and existing_are_equal(
                    self._disk, index, first
                )
                self._disk.make_partial_link(index)
            elif self._would_be_refused(index, first):
                raise FileExistsError
        if self._mirror and index in writer.blocked:
            self._mirror.make_way(index)
        writer.name(index, is_same=is_same)

    def _may_stay(self, link: int, first: int) -> bool:
        """Whether a hard link is one already, or is a separate file that must keep its mode."""
        writer = self._writer
        ours = self._disk.existing(link) if link in writer.occupied else None
        if not ours:
            return False
        its = self._disk.existing(first) if first in writer.occupied else None
        if its and first not in self._rewritten and os.path.samestat(ours, its):
            return True
        if self._choices.changes_modes and not ours.st_mode & SET_ID:
            return False
        if self._choices.dry_run and first in self._rewritten and first not in writer.copies:
            # There are no new contents to compare with. Only --overwrite could replace it.
            mode = stat.S_IMODE(ours.st_mode)
            return not self._choices.overwrite and mode != self._entries[first].mode
        its = self._disk.existing(first)
        if not its or ours.st_mode == its.st_mode:
            return False
        return existing_are_equal(self._disk, link, first)

    def _would_be_refused(self, link: int, first: int) -> bool:
        """A dry run can tell only if the file is here already."""
        occupied = self._writer.occupied
        if self._choices.overwrite or link not in occupied or first not in occupied:
            return False
        return not existing_are_equal(self._disk, link, first)

    def _finish_folders(self, folders: list[int]) -> None:
        self._disk.staging.finish()  # first, since it changes the folders' times
        self._disk.flush_files()
        self._disk.descriptors.folders.close()  # so that a folder that was moved away is missed
        # From the inside out, since a folder's mode may shut us out of it.
        for index in sorted(folders, key=self._listing.prefix, reverse=True):
            self._writer.attempt(index, self._disk.finish_folder)
        self._disk.flush()

    def _changes(self, folders: list[int]) -> Iterator[tuple[bytes, Change]]:
        writer = self._writer
        for path in self._mirror.deleted if self._mirror else ():
            yield path, "delete"
        made = (i for i in folders if writer.pending[i] and i not in self._survey.present)
        for index in (*writer.written, *made):
            yield self._path(index), "replace" if index in writer.occupied else "send"
        for index in writer.chmodded - writer.failed - set(self._disk.lost.get("permissions", ())):
            yield self._path(index), "chmod"

    def _path(self, index: int) -> bytes:
        is_folder = self._entries[index].kind == "folder"
        return self._listing.prefix(index) if is_folder else self._listing.path(index)
