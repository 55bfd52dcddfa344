"""A receiver's last steps: hard links, then all that deletes, and then the folders' own times."""

import os
from contextlib import suppress
from functools import partial

from braidcast.files.arrivals import Arrivals, InTheWay
from braidcast.files.comparing import existing_are_equal
from braidcast.files.listing import TOP
from braidcast.files.manifest import Manifest
from braidcast.files.mirror import Mirror
from braidcast.files.results import Change, Result, pack_changes
from braidcast.files.survey import Survey


class Ending:
    def __init__(self, arrivals: Arrivals, survey: Survey, manifest: Manifest) -> None:
        self._arrivals, self._disk, self._survey = arrivals, arrivals.disk, survey
        self._listing, self._choices = manifest.listing, manifest.choices
        self._entries, self._manifest = self._listing.entries, manifest

    def finish(self) -> Result:
        arrivals, entries = self._arrivals, self._entries
        arrivals.name_all()
        self._rewritten = {*arrivals.written, *arrivals.copies, *arrivals.blocked}
        left = [index for index, is_open in enumerate(arrivals.open) if is_open]
        folders = [index for index in left if entries[index].kind == "folder"]
        late = [index for index in left if entries[index].kind != "folder"]
        for index in late:
            if entries[index].kind != "twin" and index not in arrivals.blocked:
                raise ValueError(f"it ended without all of {arrivals.shown(index)}")
        for index in late:
            if not self._needs_deleting(index):
                arrivals.attempt(index, self._name_late)
        self._mirror = self._new_mirror(folders, is_dry=self._choices.dry_run)
        if arrivals.blocked:  # none goes unless all can
            trial = self._new_mirror(folders, is_dry=True)
            for index in sorted(arrivals.blocked):
                arrivals.attempt(index, partial(self._delete_folder, trial))
        for index in filter(self._needs_deleting, late):
            arrivals.attempt(index, self._name_late)
        if self._choices.delete and not arrivals.failed:
            self._delete_the_rest(folders)
        elif self._choices.delete:
            arrivals.note_error("nothing is deleted where something did not arrive")
        for path, error in self._mirror.errors:
            arrivals.note_error(f"cannot delete {arrivals.within(path)}: {error.strerror or error}")
        if not self._choices.dry_run:
            self._disk.finish_partials()
            # From the inside out, since a folder's mode may shut us out of it.
            for index in reversed(folders):
                arrivals.attempt(index, self._disk.finish_folder)
            self._disk.flush()
        arrivals.hashes.save()
        is_listed = self._choices.dry_run or self._choices.verbose
        return Result(
            *(len(arrivals.written), arrivals.identical),
            *(len(arrivals.failed) + len(self._mirror.errors), arrivals.errors),
            *(len(self._mirror.deleted), pack_changes(self._changes(folders) if is_listed else ())),
        )

    def _new_mirror(self, folders: list[int], *, is_dry: bool) -> Mirror:
        mirror = Mirror(self._manifest, self._arrivals.step, is_dry=is_dry)

        def keep(index: int) -> None:
            mirror.keep(self._disk.folder(index))
            if index in self._disk.followed:
                parent, name = self._entries[index][:2]
                mirror.keep_way(self._disk.folder(parent), name)

        for index in filter(self._is_behind_link, folders if self._choices.delete else ()):
            if index in self._survey.present or not self._choices.dry_run:
                self._arrivals.attempt(index, keep)
        return mirror

    def _needs_deleting(self, index: int) -> bool:
        entry, blocked = self._entries[index], self._arrivals.blocked
        return index in blocked or (entry.kind == "twin" and int(entry.target) in blocked)

    def _name_late(self, index: int) -> None:
        arrivals, entry, is_same = self._arrivals, self._entries[index], False
        if entry.kind == "twin":
            if (first := int(entry.target)) in arrivals.failed:
                raise InTheWay(f"is left out, as a hard link to {arrivals.shown(first)}")
            if index in arrivals.occupied and first not in self._rewritten:
                ours, its = self._disk.existing(index), self._disk.existing(first)
                if ours and its and os.path.samestat(ours, its):
                    arrivals.keep(index)
                    return
            if not self._choices.dry_run:
                is_same = not self._choices.overwrite and existing_are_equal(
                    self._disk, index, first
                )
                self._disk.make_partial_link(index)
            elif self._would_be_refused(index, first):
                raise FileExistsError
        if index in arrivals.blocked:
            self._delete_folder(self._mirror, index)
        arrivals.name(index, is_same=is_same)

    def _would_be_refused(self, twin: int, first: int) -> bool:
        """A dry run can tell only if the file is here already."""
        occupied = self._arrivals.occupied
        if self._choices.overwrite or twin not in occupied or first not in occupied:
            return False
        return not existing_are_equal(self._disk, twin, first)

    def _delete_folder(self, mirror: Mirror, index: int) -> None:
        parent, name = self._entries[index][:2]
        if self._arrivals.failed or self._is_behind_link(parent):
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
        arrivals = self._arrivals
        changes: list[tuple[bytes, Change]] = [(path, "delete") for path in self._mirror.deleted]
        made = (i for i in folders if arrivals.open[i] and i not in self._survey.present)
        for index in (*arrivals.written, *made):
            path = self._listing.path(index) + b"/" * (self._entries[index].kind == "folder")
            changes.append((path, "replace" if index in arrivals.occupied else "send"))
        return changes
