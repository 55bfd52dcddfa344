"""Telling HOST:PATH from a path on this machine, among the things to send."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from braidcast.deploy.ssh.request import SOURCE, Request, Target, looks_remote, parse_source
from braidcast.files.send.urls import address
from braidcast.network.errors import InputError
from braidcast.network.spelling import quote

Paths = Sequence[str | os.PathLike[str]]

_SEVERAL_RECEIVERS = "for several receivers write HOST,HOST:DIR, or a --to each"


class RemoteFiles(NamedTuple):
    """What is to be sent from another host."""

    host: str  # as the user wrote it
    target: Target  # the same, under the source's name
    paths: list[str]
    choices: Mapping[str, Any]  # the keywords for its Sender
    check: Callable[..., Request]  # of the destinations, given what was `found` on the host


class FoundPaths(NamedTuple):
    """The paths as their host has expanded them."""

    host: str  # empty for this machine
    paths: list[str]
    folders: dict[str, str]  # those that are folders, each with its real path


def is_remote(path: str | os.PathLike[str]) -> bool:
    """A local path that exists is not remote, however it is spelled, and nor is a Path object."""
    if not isinstance(path, str) or address.is_url(path):
        return False
    return looks_remote(path) and not os.path.lexists(path)


def remote_files(
    paths: Paths, choices: Mapping[str, Any], check: Callable[..., Request]
) -> RemoteFiles | None:
    """Returns None if no path is remote. Otherwise all must be on the same host."""
    if not (remote := [os.fspath(path) for path in paths if is_remote(path)]):
        return None
    first, *rest = places = [parse_source(path) for path in remote]
    if len(remote) < len(paths):
        raise InputError(
            f"{quote(remote[0])} is not a file here, and files of another host cannot be sent "
            f"together with others; {_SEVERAL_RECEIVERS}"
        )
    for other in rest:
        if other.login != first.login:
            raise InputError(
                f"the files must all be on one host, not on {first.name} and {other.name}; "
                + _SEVERAL_RECEIVERS
            )
    target = replace(first, name=SOURCE, folder="")
    return RemoteFiles(first.name, target, [place.folder for place in places], choices, check)
