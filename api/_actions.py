"""The options of `copy` that say what the hosts do besides storing, and who makes the stream."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from braidcast._choices import Word, as_list
from braidcast.deploy.ssh.request import Actions
from braidcast.network.errors import InputError

MAX_LINK_DESTS = 20  # as in rsync
MAX_COMMAND_BYTES = 100_000  # Linux takes no argument of more than 128 KiB


def check_actions(given: Mapping[str, Any], paths: Sequence[Word]) -> Actions:
    """Raise InputError for what cannot work. `given` has the options, or the keywords."""
    then, pipe, producer = (_command(given, name) for name in ("then", "pipe", "stdin_from"))
    link_dest = [os.fsencode(folder) for folder in as_list(given["link_dest"])]
    if any(not folder or b"\0" in folder for folder in link_dest):
        raise InputError("--link-dest needs the name of a folder; is a variable unset?")
    if len(link_dest) > MAX_LINK_DESTS:
        raise InputError(f"--link-dest may be given at most {MAX_LINK_DESTS} times")
    if producer and list(map(os.fsdecode, paths)) != ["-"]:
        raise InputError("--stdin-from makes standard input: give - as the only path")
    if pipe:
        if len(paths) != 1 or os.path.isdir(paths[0]):  # noqa: PTH112 (it never raises)
            raise InputError(
                "--pipe takes one file, or - for standard input; tar makes one of many"
            )
        for option, is_given in (("--link-dest", link_dest), ("--delete", given["delete"])):
            if is_given:
                raise InputError(f"--pipe stores nothing, so {option} does not go with it")
    return Actions(link_dest, then, pipe)


def stream_keywords(given: Mapping[str, Any], paths: Sequence[Word]) -> dict[str, Any]:
    """The further keywords for a Sender. What is only piped needs no name."""
    keywords = {"stdin_from": given["stdin_from"]} if given["stdin_from"] else {}
    if given["pipe"] and given["name"] is None and list(map(os.fsdecode, paths)) == ["-"]:
        keywords["name"] = "standard input"
    return keywords


def _command(given: Mapping[str, Any], keyword: str) -> bytes:
    if (text := given[keyword]) is None:
        return b""
    if not isinstance(text, str):
        raise TypeError(f"{keyword} should be a command in one string, not {text!r}")
    option, command = "--" + keyword.replace("_", "-"), os.fsencode(text)
    if not command.strip() or b"\0" in command:
        raise InputError(f"{option} needs a command; is a variable unset?")
    if len(command) > MAX_COMMAND_BYTES:
        raise InputError(f"{option} takes at most {MAX_COMMAND_BYTES:,} bytes; send it as a script")
    return command
