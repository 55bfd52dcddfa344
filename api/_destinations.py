"""Refusing a `copy` that could put files in the wrong place, or delete the wrong ones."""

import os
import posixpath
import shlex
from collections.abc import Sequence
from dataclasses import replace

from braidcast._choices import Word
from braidcast.client.copy.remote_files import FoundPaths, is_remote
from braidcast.deploy.ssh.request import Request, Target
from braidcast.files.send.urls import address
from braidcast.network.errors import InputError
from braidcast.network.spelling import quote

_DOTS = ("", ".", "..")  # a path that ends in one of these parts can only be a folder


def check_destinations(
    request: Request,
    paths: Sequence[Word],
    *,
    name: str | None,
    delete: bool,
    like_rsync: bool,
    found: FoundPaths | None = None,
) -> Request:
    """Raise InputError for what is ambiguous here, and mark the folders that no host may create.

    `like_rsync` is true for a command in rsync's form: it ends in HOSTS:DIR, or has -a or -r.
    Paths on another host are checked by a second call, with what that host has `found`.
    """
    if name == "." and delete:
        for target in request.targets:
            _refuse_accidental_mirror(target)
    if found is None and any(map(is_remote, paths)):
        return request
    found = found or _found_here(paths)
    sources = found.paths
    if name is None and (like_rsync or delete):
        for source in found.folders:
            _refuse_trailing_slash(source, found, request.targets[0].folder)
    if len(sources) != 1 or found.folders:
        return request
    file_names = [posixpath.basename(sources[0]), name or ""]
    return replace(request, targets=[_guard_file_name(t, file_names) for t in request.targets])


def _found_here(paths: Sequence[Word]) -> FoundPaths:
    sources = [address.shown(s) if address.is_url(s) else s for s in map(os.fsdecode, paths)]
    return FoundPaths("", sources, {s: os.path.realpath(s) for s in sources if _may_be_folder(s)})


def _may_be_folder(source: str) -> bool:
    if address.is_url(source):
        return address.split(source)[0] in address.WITH_FOLDERS
    return os.path.isdir(source)  # noqa: PTH112 (it never raises)


def _refuse_trailing_slash(source: str, found: FoundPaths, folder: str) -> None:
    """rsync sends the contents of `src/` and Braidcast the folder, so neither may be assumed."""
    if posixpath.basename(source) not in _DOTS:
        return
    itself = source
    while itself.endswith(("/", "/.")):
        itself = itself.removesuffix(".").removesuffix("/")
    if posixpath.basename(itself) in _DOTS:
        itself = found.folders[source]
    arrival = posixpath.join(folder, posixpath.basename(itself))
    if found.host:
        source, itself = f"{found.host}:{source}", f"{found.host}:{itself}"
    contents = f"`--name . {shlex.quote(source)}`"
    if len(found.paths) > 1:
        contents += " in a command of its own"
    raise InputError(
        f"{quote(source)} is ambiguous, since rsync would send only its contents; write {contents} "
        f"to put those straight into {quote(folder or '~')}, or `{shlex.quote(itself)}` to send "
        f"the folder itself, as {quote(arrival)}"
    )


def _refuse_accidental_mirror(target: Target) -> None:
    """An unset variable turns `$DIR`, `./$DIR` or `~/$DIR` into the home, and `$DIR/` into /."""
    folder = below = target.folder
    if folder.startswith("~"):
        _, slash, below = folder.partition("/")
        if not slash:
            return
    if all(part in _DOTS for part in posixpath.normpath(below).split("/")):
        if folder.startswith("/"):
            what = "the root folder"
        elif ".." in posixpath.normpath(below):
            what = "a folder above the home"
        else:
            what = "the home folder"
        raise InputError(
            f"--delete --name . would delete all else in {what} of {target.name}, since DIR is "
            f"{quote(folder) if folder else 'empty'}; is a variable unset? Name a folder, or "
            "write ~ alone if you do mean the home"
        )


def _guard_file_name(target: Target, file_names: list[str]) -> Target:
    """scp and rsync take a missing `best.pt` for the file's new name. Only the host can look."""
    parent, last = posixpath.split(target.folder)
    if last in _DOTS or _suffix(last) not in map(_suffix, file_names):
        return target
    return replace(
        target,
        error_if_missing=(
            f"there is no folder {quote(target.folder)}, and that looks like a file's name; to "
            f"call the file so, give `--name {shlex.quote(last)}` with {quote(parent or '.')} as "
            f"DIR, or write {quote(target.folder + '/')} to make the folder"
        ),
    )


def _suffix(name: str) -> str:
    """The name from its last dot on, or all of a name such as Makefile."""
    return name[max(name.rfind("."), 0) :].casefold()
