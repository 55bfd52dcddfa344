"""What `--delete` does at a receiver: which folders are cleared, and whether any may be."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from braidcast.files.listing import TOP
from braidcast.files.manifest import Manifest
from braidcast.files.receive.delete import MOUNTED, Deleter, is_mount
from braidcast.files.receive.survey import Survey
from braidcast.files.receive.writer import InTheWay, Writer
from braidcast.network.spelling import count


class Mirror:
    """One transfer's deleting: only where all else has arrived, and within --max-delete."""

    def __init__(
        self, writer: Writer, survey: Survey, manifest: Manifest, folders: list[int]
    ) -> None:
        """`folders` are those of the list that have not failed."""
        self._writer, self._disk, self._survey = writer, writer.disk, survey
        self._manifest, self._listing, self._choices = manifest, manifest.listing, manifest.choices
        self._entries, self._folders = self._listing.entries, folders
        self._behind_links: set[int] = set()  # the folders that -K reaches through a link
        self._mounts: dict[int, int] = {}  # for a folder on a mount within the mirror, that mount
        self._is_over_limit = False
        for index in folders:
            writer.attempt(index, self._find_boundaries)
        self._deleter = self._new_deleter(is_trial=self._choices.dry_run)
        self.deleted = self._deleter.deleted

    @property
    def failures(self) -> int:
        return 1 if self._is_over_limit else len(self._deleter.errors)

    def rehearse(self) -> None:
        """Find out, before anything goes, whether all the folders in the way can, and how much."""
        writer, limit = self._writer, self._choices.max_delete
        trial = self._new_deleter(is_trial=True)
        for index in sorted(writer.blocked):
            writer.attempt(index, partial(self._make_way, trial))
        if limit is None or writer.failed:
            return
        self._delete_the_rest(trial)
        if len(trial.deleted) > limit:
            self._is_over_limit = True
            what = f"{count(len(trial.deleted), 'entry', 'entries')} in {writer.shown(TOP)}"
            writer.note_error(
                f"cannot delete {what}: --max-delete allows {limit:,}, so none is deleted"
            )

    def make_way(self, index: int) -> None:
        """Delete the folder that has the name of this file or link, or raise OSError."""
        self._make_way(self._deleter, index)

    def finish(self) -> None:
        writer = self._writer
        if self._is_over_limit:
            return
        if writer.failed:
            writer.note_error("nothing is deleted where something did not arrive")
        else:
            self._delete_the_rest(self._deleter)
        for path, error in self._deleter.errors:
            writer.note_error(self._explain(path, error))

    def _explain(self, path: bytes, error: OSError) -> str:
        return f"cannot delete {self._writer.within(path)}: {error.strerror or error}"

    def _find_boundaries(self, index: int) -> None:
        parent, name = self._entries[index][:2]
        is_within = parent != TOP or self._choices.name == "."  # a mirror itself may be a mount
        is_present = index in self._survey.present
        if index in self._disk.followed or parent in self._behind_links:
            self._behind_links.add(index)
        elif parent in self._mounts:
            self._mounts[index] = self._mounts[parent]
        elif is_within and is_present and is_mount(name, self._disk.folder(parent)):
            self._mounts[index] = index

    def _new_deleter(self, *, is_trial: bool) -> Deleter:
        deleter = Deleter(self._manifest, self._writer.step, is_trial=is_trial)

        def keep(index: int) -> None:
            deleter.keep(self._disk.folder(index))
            if index in self._disk.followed:
                parent, name = self._entries[index][:2]
                deleter.keep_way(self._disk.folder(parent), name)

        for index in sorted(self._behind_links):
            if index in self._survey.present or not self._choices.dry_run:
                self._writer.attempt(index, keep)
        return deleter

    def _make_way(self, deleter: Deleter, index: int) -> None:
        parent, name = self._entries[index][:2]
        is_out_of_bounds = parent in self._behind_links or parent in self._mounts
        if self._writer.failed or self._is_over_limit or is_out_of_bounds:
            raise IsADirectoryError
        if is_mount(name, self._disk.folder(parent)):
            raise InTheWay("is a folder on which something is mounted")
        earlier = len(deleter.errors)
        if not deleter.remove(self._disk.folder(parent), self._listing.prefix(parent), [name]):
            for path, error in deleter.errors[earlier:]:
                raise InTheWay(f"is a folder; {self._explain(path, error)}")
            raise InTheWay("is a folder, which holds what may not be deleted")
        with suppress(ValueError):  # it counts as replaced
            deleter.deleted.remove(self._listing.path(index) + b"/")

    def _delete_the_rest(self, deleter: Deleter) -> None:
        named_mounts: set[int] = set()
        for index in self._mirrored_folders():
            prefix = self._listing.prefix(index)
            try:
                folder = self._disk.folder(index)
                if not (extra := deleter.extra(folder, prefix, self._survey.children[index])):
                    continue
                if (mount := self._mounts.get(index)) is None:
                    deleter.remove(folder, prefix, extra)
                elif mount not in named_mounts:
                    named_mounts.add(mount)
                    deleter.errors.append((self._listing.prefix(mount), OSError(MOUNTED)))
            except OSError as error:
                deleter.errors.append((prefix, error))

    def _mirrored_folders(self) -> Iterator[int]:
        for index in [TOP, *self._folders] if self._choices.name == "." else self._folders:
            if index in self._survey.present and index not in self._behind_links:
                yield index
