"""Scanning the source's disk: from the paths that a user names to the list of a transfer."""

# ruff: noqa: PTH116 (paths are bytes here, and a million Path objects take seconds)

import errno
import os
import stat
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from operator import attrgetter

from braidcast.files.choices import Choices
from braidcast.files.digests import file_digest
from braidcast.files.filesystems import Identity, identity
from braidcast.files.hash_cache import HashCache, version_of
from braidcast.files.listing import (
    MAX_ENTRIES,
    PARTIAL_FOLDER,
    TOP,
    Entry,
    Kind,
    Listing,
    check_count,
    check_name,
    is_reserved,
    readable,
)
from braidcast.files.patterns import Filter, is_anchored_elsewhere
from braidcast.files.send.entries import STANDARD_INPUT, describe, open_source
from braidcast.files.send.snapshot import Snapshot
from braidcast.network.errors import InputError
from braidcast.network.spelling import quote

PathName = str | os.PathLike[str]


class Scanner:
    """Lists what the user has named, or raises InputError.

    Paths that are named are followed. Links inside folders are too, with `copy_links`. A *place*
    is a path on this machine, and a *path* is the one under which an entry arrives.
    """

    def __init__(
        self, paths: Sequence[PathName], choices: Choices, *, is_input_piped: bool = False
    ) -> None:
        """With `is_input_piped`, `-` is a pipe, whatever this process's standard input is."""
        self._is_input_piped = is_input_piped
        self.listing = Listing()
        self.skipped: list[str] = []  # what is left out: each a place and the reason
        self.not_followed: list[str] = []  # the links among those, which -L has asked for
        self.spared: list[bytes] = []  # the paths of all that is left out
        self.named: list[int] = []  # the versions of what the user named
        self._choices, self._copy_links = choices, choices.copy_links
        self._filter = Filter(choices.rules) if choices.rules else None
        self._above: dict[int, frozenset[Identity]] = {TOP: frozenset()}  # with `copy_links`
        self._found: list[tuple[int, bytes, Kind]] = []  # each entry's parent, name and kind
        self._places: dict[int, bytes] = {}  # of the folders, and of what the user named
        self._prefixes: dict[int, bytes] = {TOP: b""}  # of the paths in each folder
        if not paths:
            raise InputError("nothing to send")
        self._at = os.fsencode(paths[0])  # the place that is being looked at
        try:
            self._find_all([os.fsencode(path) for path in paths])
            folder = os.path.realpath(os.fsencode(paths[0])).rpartition(b"/")[0]
            self.snapshot = Snapshot(HashCache(b"from " + folder, distrust=choices.checksum))
            self._describe_all()
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read {_spoken(self._at)}: {error.strerror}") from None
        except ValueError as error:
            raise InputError(f"cannot send {_spoken(self._at)}: {error}") from None
        self._found.clear()
        if self.skipped and not self.listing.entries and choices.name != ".":
            raise InputError(f"cannot send {self.skipped[0]}")

    def open(self, index: int) -> int:
        return open_source(self._place(index, *self.listing.entries[index][:2]))

    def shown(self, index: int) -> str:
        """An entry's place, for a message."""
        return _spoken(self._place(index, *self.listing.entries[index][:2]))

    def _find_all(self, places: list[bytes]) -> None:
        """Find the names alone, which is quick, so that too long a list is refused early."""
        if self._choices.name == ".":
            if len(places) > 1 or not stat.S_ISDIR(_stat_named(places[0]).st_mode):
                raise InputError("--name . is for the contents of a single folder")
            self._places[TOP] = places[0]
            self.named.append(version_of(_stat_named(places[0])))
            self._find_within(TOP, TOP)
        else:
            for name, place in (names := _names(places, self._choices.name)).items():
                self._find_named(name, place)
            self._check_patterns(names)
        # Depth first, so that a receiver finds each folder near the one before.
        pending = self._folders_from(0)
        while pending:
            parent, name, _ = self._found[index := pending.pop()]
            self._prefixes[index], first = self._prefixes[parent] + name + b"/", len(self._found)
            self._find_within(index, parent)
            pending += self._folders_from(first)

    def _folders_from(self, first: int) -> list[int]:
        """The folders that were found from this index on, the last one first."""
        found = self._found
        return [i for i in reversed(range(first, len(found))) if found[i][2] == "folder"]

    def _find_named(self, name: bytes, place: bytes) -> None:
        self._at = place
        mode = (status := _stat_named(place)).st_mode
        self.named.append(version_of(status))
        check_name(name)
        if self._filter and self._filter.excludes(name, stat.S_ISDIR(mode)):
            return
        kind: Kind
        is_stream = place == STANDARD_INPUT and self._is_input_piped
        if (
            stat.S_ISREG(mode)
            and not is_stream
            and (place != STANDARD_INPUT or not os.lseek(0, 0, os.SEEK_CUR))
        ):
            kind = "file"
        elif stat.S_ISFIFO(mode) or place == STANDARD_INPUT:
            kind = "pipe"
        elif stat.S_ISDIR(mode):
            kind = "folder"
        else:
            self._skip(place, name, _special(mode))
            return
        self._places[len(self._found)] = place
        self._found.append((TOP, name, kind))

    def _check_patterns(self, names: dict[bytes, bytes]) -> None:
        """Refuse a pattern for another root, which would neither hold back nor spare anything."""
        rules = self._choices.rules
        idle = [pattern for _, pattern in rules if is_anchored_elsewhere(pattern, names)]
        for name, place in names.items():
            own = place.rpartition(b"/")[2]
            is_contents = own in (b"", b".", b"..")  # to rsync
            arrival = f"{_spoken(place)} arrives as {readable(name)}"
            other_way = ", or give --name . to send its contents" if is_contents else ""
            for pattern in idle:
                if is_contents or pattern.startswith(b"/%s/" % own):
                    meant = readable(
                        b"/" + name + (pattern if is_contents else pattern[1 + len(own) :])
                    )
                    raise InputError(
                        f"the pattern {quote(readable(pattern))} can match nothing, "
                        f"since {arrival}; write {quote(meant)}{other_way}"
                    )
            if is_contents and not self._found:
                raise InputError(f"{arrival}, which is excluded; --include that first{other_way}")

    def _find_within(self, folder: int, parent: int) -> None:
        self._at, prefix, follow = self._places[folder], self._prefixes[folder], self._copy_links
        above = self._above[parent if follow else TOP]
        if follow:
            above = self._above[folder] = above | {identity(os.stat(self._at))}
        with os.scandir(self._at) as scan:
            children = scan if not self._filter else filter(partial(self._is_chosen, prefix), scan)
            chosen = list(islice(children, MAX_ENTRIES + 1))
        check_count(len(self._found) + len(chosen))
        for child in sorted(chosen, key=attrgetter("name")):
            name = child.name
            if name[0] == PARTIAL_FOLDER[0] and is_reserved(name):
                self._skip(child.path, prefix + name, "it is a transfer's partial data")
            elif child.is_symlink() and not follow:
                self._found.append((folder, name, "link"))
            elif follow and (problem := _why_not_followed(child, above)):
                self._skip(child.path, prefix + name, problem)
                self.not_followed.append(self.skipped[-1])
            elif child.is_file():
                self._found.append((folder, name, "file"))
            elif child.is_dir():
                self._places[len(self._found)] = child.path
                self._found.append((folder, name, "folder"))
            else:  # a pipe too: nobody may ever write to it
                self._skip(child.path, prefix + name, _special(child.stat().st_mode))

    def _is_chosen(self, prefix: bytes, child: os.DirEntry[bytes]) -> bool:
        assert self._filter
        is_folder = False
        with suppress(OSError):
            is_folder = child.is_dir(follow_symlinks=self._copy_links)
        return not self._filter.excludes(prefix + child.name, is_folder)

    def _skip(self, place: bytes, path: bytes, why: str) -> None:
        self.skipped.append(f"{readable(place)}: {why}")
        self.spared.append(path)

    def _describe_all(self) -> None:
        firsts: dict[Identity, int] = {}  # of the files that have several names
        for index, (parent, name, kind) in enumerate(self._found):
            place = self._at = self._place(index, parent, name)
            is_followed = self._copy_links or (parent == TOP and self._choices.name != ".")
            status = _stat_named(place) if is_followed else os.lstat(place)
            digests = self.snapshot.add(place, status, is_file=kind == "file")
            entry = describe(parent, name, kind, place, status, file_digest(digests))
            is_shared = self._choices.hard_links and status.st_nlink > 1 and entry.kind == "file"
            if is_shared and (first := firsts.setdefault(identity(status), index)) != index:
                entry = Entry(parent, name, "hard link", target=b"%d" % first)
            self.listing.add(entry)

    def _place(self, index: int, parent: int, name: bytes) -> bytes:
        return self._places.get(index) or self._places[parent].rstrip(b"/") + b"/" + name


def _names(places: list[bytes], name: str | None) -> dict[bytes, bytes]:
    """The paths by the names under which they arrive."""
    if name is None and STANDARD_INPUT in places:
        raise InputError("standard input (-) needs a name to arrive under: give --name NAME")
    if name is not None and STANDARD_INPUT not in places and len(places) > 1:
        raise InputError("--name is for standard input (-), or for a single path")
    names: dict[bytes, bytes] = {}
    for place in places:
        if name is not None and (place == STANDARD_INPUT or len(places) == 1):
            called = os.fsencode(name)
        elif (called := place.rstrip(b"/").rpartition(b"/")[2]) in (b".", b".."):
            called = os.path.realpath(place).rpartition(b"/")[2]
        other = names.setdefault(called, place)
        if other != place and (STANDARD_INPUT in (other, place) or not _is_same(other, place)):
            both = f"{_spoken(other)} and {_spoken(place)}"
            raise InputError(f"{both} would both arrive as {readable(called)}")
    return names


def _why_not_followed(child: os.DirEntry[bytes], above: frozenset[Identity]) -> str | None:
    try:
        return "it leads back to a folder above it" if identity(child.stat()) in above else None
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
            raise
        return "it is a link to nothing"


def _is_same(place: bytes, other: bytes) -> bool:
    return os.path.realpath(place) == os.path.realpath(other)


def _spoken(place: bytes) -> str:
    return "standard input" if place == STANDARD_INPUT else readable(place) or "''"


def _special(mode: int) -> str:
    what = "socket" if stat.S_ISSOCK(mode) else "pipe" if stat.S_ISFIFO(mode) else "device"
    return f"it is a {what}, not a regular file"


def _stat_named(place: bytes) -> os.stat_result:
    return os.stat(0 if place == STANDARD_INPUT else place)
