"""The documented differences from rsync, found for one source, destination and set of choices."""

import os
import re
import stat
from pathlib import Path

from braidcast.files.patterns import Filter
from tests.files.releases import statuses


class Differences:
    """Where Braidcast is meant to differ, and the options that make rsync do the same."""

    def __init__(self, source, folder, choices, dangling=()):
        self.links = []  # that lead to something at the source. The `dangling` ones do not there
        self.changes_modes = choices["perms"]
        if choices["perms"] is None:
            self.changes_modes = choices["overwrite"] or choices["delete"]
        self.options, self.refused = [], []
        self.followed = []  # links, by -K. rsync 3.5 gives their folders' times to them
        self.separated = []  # files that are written anew, apart from names that are not sent
        self.is_ambiguous = False  # -K meets a link into what is sent, so order would decide
        self.is_whole = True
        self.is_stuck = False  # a folder cannot make way, since it holds what is excluded
        self._folder, self._choices, self._filter = folder, choices, Filter(choices["rules"])
        self._in_the_way, self._first_names, self._same = [], {}, set()
        self._queue, self._folders, self._modes = [], [], {}
        if choices["name"]:
            self._enter(source, Path(), set())
        else:
            self._queue.append((source, Path(source.name), set()))
        while self._queue or self._folders:  # a folder's names, and then each folder among them
            children, self._queue, depth = self._queue, [], len(self._folders)
            for child in children:
                self._visit(*child)
            self._folders[depth:] = reversed(self._folders[depth:])
            if self._folders:
                self._enter(*self._folders.pop())
        # Nothing is deleted unless everything was read, and without that no folder makes way.
        self.deletes = choices["delete"] and self.is_whole and not dangling
        for path in dangling:
            self._refuse(path)
        for path in self._in_the_way:
            if self.deletes:
                self.is_stuck |= any(self.excluded_below(path))
            else:
                self._refuse(path)
        for first, *others in self._first_names.values():
            for path in others:
                if first in self.refused:  # a hard link fails with its file
                    self._refuse(path)
                elif path in self._same and self._keeps_other_mode(path, first):
                    self._leave(path)
                    self.separated = [each for each in self.separated if each != path]
                elif path in self._same and first not in self._same:  # or follows it
                    self.separated.append(path)

    def excluded_below(self, path):
        for name, status in statuses(self._folder / path).items():
            if self._filter.excludes(os.fsencode(path / name), stat.S_ISDIR(status.st_mode)):
                yield path / name

    def _enter(self, source, path, above):
        for name in sorted(os.listdir(source), key=os.fsencode):  # noqa: PTH208
            self._queue.append((source / name, path / name, above | {source.resolve()}))

    def _visit(self, source, path, above):
        choices, old = self._choices, self._folder / path
        is_link = source.is_symlink() and not choices["copy_links"]
        is_folder = source.is_dir() and not is_link
        if self._filter.excludes(os.fsencode(path), is_folder):
            return
        if not is_link and (not source.exists() or source.resolve() in above):
            self.is_whole = False  # -L names a link that dangles or loops, and does not follow it
            self._leave(path)
            return
        if choices["hard_links"] and not (is_link or is_folder) and source.stat().st_nlink > 1:
            self._first_names.setdefault(source.stat().st_ino, []).append(path)
            self._modes[path] = source.stat().st_mode
        is_there = os.path.lexists(old) and self._is_reached(path.parent)
        may_follow = is_there and is_folder and choices["keep_dirlinks"] and old.is_symlink()
        if may_follow and not re.fullmatch(r"moved\d+|nothing|elsewhere", old.readlink().name):
            self.is_ambiguous = True
        is_same = is_there and _content(old, old.is_symlink()) == _content(source, is_link)
        if may_follow and old.is_dir():  # nothing is deleted through a link
            self.followed.append(path)
            self.options.append(f"--filter=protect {_exactly(path)}/**")
        elif is_there and old.is_dir() and not old.is_symlink():
            if not is_folder:
                self._in_the_way.append(path)
        elif is_there and not (is_same or choices["overwrite"] or choices["delete"]):
            self._refuse(path)  # nothing that differs is replaced unasked
            return
        elif is_same and not is_link:
            self._same.add(path)
            is_chmodded = self.changes_modes and old.stat().st_mode != source.stat().st_mode
            if is_chmodded or old.stat().st_mtime_ns != source.stat().st_mtime_ns:
                self.separated.append(path)
        if is_link and source.exists():
            self.links.append(path)
        if is_folder:
            self._folders.append((source, path, above))

    def _keeps_other_mode(self, path, first):
        """Whether a file that is there stays apart from its hard link, to keep its mode."""
        old = self._folder / first
        mode = old.lstat().st_mode if old.is_file() and not old.is_symlink() else self._modes[first]
        return not self.changes_modes and (self._folder / path).stat().st_mode != mode

    def _is_reached(self, path):
        links = ((self._folder / each).is_symlink() for each in (path, *path.parents))
        return self._choices["keep_dirlinks"] or not any(links)

    def _refuse(self, path):
        self.refused.append(path)
        self._leave(path)

    def _leave(self, path):
        self.options.append(f"--exclude={_exactly(path)}")


def _content(path, is_link):
    return path.readlink() if is_link else path.read_bytes() if path.is_file() else None


def _exactly(path):
    """A pattern for this path alone."""
    return re.sub(r"[*?[\\]", r"[\\\g<0>]", f"/{path}")
