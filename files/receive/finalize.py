"""A receiver's last steps: hard links, then all that deletes, and then the folders' own times."""

import os
from contextlib import suppress
from functools import partial

from braidcast.files.listing import TOP
from braidcast.files.manifest import Manifest
from braidcast.files.receive.compare import existing_are_equal
from braidcast.files.receive.delete import Deleter
from braidcast.files.receive.survey import Survey
from braidcast.files.receive.writer import InTheWay, Writer
from braidcast.files.results import Change, Result, pack_changes


class Finalizer:
    def __init__(self, writer: Writer, survey: Survey, manifest: Manifest) -> None:
        self._writer, self._disk, self._survey = writer, writer.disk, survey
        self._listing, self._choices = manifest.listing, manifest.choices
        self._entries, self._manifest = self._listing.entries, manifest

    def finish(self) -> Result:
        writer, entries = self._writer, self._entries
        writer.name_all()
        self._rewritten = {*writer.written, *writer.copies, *writer.blocked}
        left = [index for index, is_open in enumerate(writer.open) if is_open]
        folders = [index for index in left if entries[index].kind == "folder"]
        late = [index for index in left if entries[index].kind != "folder"]
        for index in late:
            if entries[index].kind != "hard link" and index not in writer.blocked:
                raise ValueError(f"it ended without all of {writer.shown(index)}")
        for index in late:
            if not self._needs_deleting(index):
                writer.attempt(index, self._name_late)
        self._mirror = self._new_mirror(folders, is_dry=self._choices.dry_run)
        if writer.blocked:  # none goes unless all can
            trial = self._new_mirror(folders, is_dry=True)
            for index in sorted(writer.blocked):
                writer.attempt(index, partial(self._delete_folder, trial))
        for index in filter(self._needs_deleting, late):
            writer.attempt(index, self._name_late)
        if self._choices.delete and not writer.failed:
            self._delete_the_rest(folders)
        elif self._choices.delete:
            writer.note_error("nothing is deleted where something did not arrive")
        for path, error in self._mirror.errors:
            writer.note_error(f"cannot delete {writer.within(path)}: {error.strerror or error}")
        if not self._choices.dry_run:
            self._disk.finish_partials()
            # From the inside out, since a folder's mode may shut us out of it.
            for index in reversed(folders):
                writer.attempt(index, self._disk.finish_folder)
            self._disk.flush()
        writer.hashes.save()
        is_listed = self._choices.dry_run or self._choices.verbose
        return Result(
            *(len(writer.written), writer.identical),
            *(len(writer.failed) + len(self._mirror.errors), writer.errors),
            *(len(self._mirror.deleted), pack_changes(self._changes(folders) if is_listed else ())),
        )

    def _new_mirror(self, folders: list[int], *, is_dry: bool) -> Deleter:
        mirror = Deleter(self._manifest, self._writer.step, is_dry=is_dry)

        def keep(index: int) -> None:
            mirror.keep(self._disk.folder(index))
            if index in self._disk.followed:
                parent, name = self._entries[index][:2]
                mirror.keep_way(self._disk.folder(parent), name)

        for index in filter(self._is_behind_link, folders if self._choices.delete else ()):
            if index in self._survey.present or not self._choices.dry_run:
                self._writer.attempt(index, keep)
        return mirror

    def _needs_deleting(self, index: int) -> bool:
        entry, blocked = self._entries[index], self._writer.blocked
        return index in blocked or (entry.kind == "hard link" and int(entry.target) in blocked)

    def _name_late(self, index: int) -> None:
        writer, entry, is_same = self._writer, self._entries[index], False
        if entry.kind == "hard link":
            if (first := int(entry.target)) in writer.failed:
                raise InTheWay(f"is left out, as a hard link to {writer.shown(first)}")
            if index in writer.occupied and first not in self._rewritten:
                ours, its = self._disk.existing(index), self._disk.existing(first)
                if ours and its and os.path.samestat(ours, its):
                    writer.keep(index)
                    return
            if not self._choices.dry_run:
                is_same = not self._choices.overwrite and existing_are_equal(
                    self._disk, index, first
                )
                self._disk.make_partial_link(index)
            elif self._would_be_refused(index, first):
                raise FileExistsError
        if index in writer.blocked:
            self._delete_folder(self._mirror, index)
        writer.name(index, is_same=is_same)

    def _would_be_refused(self, twin: int, first: int) -> bool:
        """A dry run can tell only if the file is here already."""
        occupied = self._writer.occupied
        if self._choices.overwrite or twin not in occupied or first not in occupied:
            return False
        return not existing_are_equal(self._disk, twin, first)

    def _delete_folder(self, mirror: Deleter, index: int) -> None:
        parent, name = self._entries[index][:2]
        if self._writer.failed or self._is_behind_link(parent):
            raise IsADirectoryError
        if not mirror.remove(self._disk.folder(parent), self._listing.prefix(parent), name):
            raise InTheWay("is a folder, which holds what may not or cannot be deleted")
        with suppress(ValueError):  # it counts as replaced
            mirror.deleted.remove(self._listing.path(index) + b"/")

    def _delete_the_rest(self, folders: list[int]) -> None:
        for index in [TOP] * (self._choices.name == ".") + folders:
            if index in self._survey.present and not self._is_behind_link(index):
                prefix = self._listing.prefix(index)
                try:
                    self._mirror.clear(self._disk.folder(index), prefix, self._survey.names[index])
                except OSError as error:
                    self._mirror.errors.append((prefix, error))

    def _is_behind_link(self, index: int) -> bool:
        while self._disk.followed and index != TOP:
            if index in self._disk.followed:
                return True
            index = self._entries[index].parent
        return False

    def _changes(self, folders: list[int]) -> list[tuple[bytes, Change]]:
        writer = self._writer
        changes: list[tuple[bytes, Change]] = [(path, "delete") for path in self._mirror.deleted]
        made = (i for i in folders if writer.open[i] and i not in self._survey.present)
        for index in (*writer.written, *made):
            path = self._listing.path(index) + b"/" * (self._entries[index].kind == "folder")
            changes.append((path, "replace" if index in writer.occupied else "send"))
        return changes
