"""The options of every command that sends files. Most are rsync's, and mean the same."""

from argparse import Action
from collections.abc import Callable
from functools import partial
from typing import Any

from braidcast.cli.parser.base import Parser
from braidcast.cli.parser.rsync_options import add_accepted_options

PATH = "a file, a folder, a URL (hf, https, s3, gs), or - for standard input"


class _Pattern(Action):
    """An option that includes or excludes. All go into one list, since their order matters."""

    def __call__(self, *arguments: Any, **_: Any) -> None:
        options, value = arguments[1:3]
        options.patterns = [*options.patterns, (self.option_strings[0].removeprefix("--"), value)]


class _Archive(Action):
    """-a is --overwrite, and also shows that the command is written as for rsync."""

    def __call__(self, *arguments: Any, **_: Any) -> None:
        options = arguments[1]
        options.archive = options.overwrite = True


def file_options(parser: Parser) -> None:
    group = parser.add_argument_group("what is sent; the first pattern that matches decides")
    pattern = partial(group.add_argument, action=_Pattern, dest="patterns", default=())
    pattern("--exclude", metavar="PATTERN", help="leave out what matches, as rsync would")
    pattern("--include", metavar="PATTERN", help="keep what matches, despite a later --exclude")
    pattern("--exclude-from", metavar="FILE", help="patterns to exclude, one a line")
    pattern("--include-from", metavar="FILE", help="patterns to include, one a line")

    group = parser.add_argument_group("how it arrives")
    group.add_argument(
        "--name",
        help="what standard input, or a single path, is called at the receivers; "
        ". puts a folder's contents straight into theirs",
    )
    flag = partial(group.add_argument, action="store_true")
    flag("--overwrite", help="replace files that differ at the receivers")
    text = "the same; times, links and the modes of new files always travel"
    group.add_argument("-a", "--archive", action=_Archive, nargs=0, default=False, help=text)
    flag("--delete", help="make each folder an exact mirror: overwrite, and delete what is extra")
    text = "with --delete: where more than N entries would go, delete none and fail"
    group.add_argument("--max-delete", metavar="N", type=int, help=text)
    perms = partial(group.add_argument, dest="perms", action="store_const")
    perms("-p", "--perms", const=True, help="set the modes of what is there already, like -a")
    text = "leave the modes there alone; the umask or a default ACL limits those of new files"
    perms("--no-perms", "--no-p", const=False, help=text)
    flag("-c", "--checksum", help="read every file, and ignore the checksum cache")
    flag("-L", "--copy-links", help="send what links in folders point to")
    flag("-K", "--keep-dirlinks", help="write through a receiver's link to a folder")
    flag("-H", "--hard-links", help="keep hard links")
    flag("-z", "--compress", help="compress what travels")

    group.add_argument(
        "--timeout",
        metavar="SECONDS",
        type=float,
        default=60.0,
        help="how long a receiver may be silent, or make no progress, before it is given up "
        "(2 or more; default: 60)",
    )

    flag = partial(parser.add_argument_group("what is shown").add_argument, action="store_true")
    flag("-n", "--dry-run", help="list what would be sent, replaced and deleted; change nothing")
    flag("-v", "--verbose", help="list what was sent, replaced and deleted")
    flag("-q", "--quiet", help="print only failures")
    add_accepted_options(parser)


def bwlimit_option(add: Callable[..., object], whose: str) -> None:
    add("--bwlimit", metavar="RATE", help=f"cap {whose}: in KiB/s, or such as 1.5M or 200Mbit/s")
