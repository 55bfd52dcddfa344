"""Reading a command line as rsync does, and accepting or refusing the options of its own."""

import os
from argparse import Action, ArgumentError
from collections.abc import Iterable
from typing import Any, NoReturn

from braidcast.cli.parser.base import Parser
from braidcast.network.spelling import quote

# The options of rsync that Braidcast lacks, under the advice that goes with their refusal.
_ADVICE = {
    "use --delete, which deletes last": "--del --delete-before --delete-during",
    "use -v or --json": "-i --itemize-changes --out-format --list-only",
    "use --exclude and --include": "-f -F -C --filter --cvs-exclude --files-from",
    "use --checksum": "-I --ignore-times",
    "use --remote-command": "--rsync-path",
    "use --login-timeout": "--contimeout",
    "": "-R -b -u -d -k -E -A -X -o -g -D -U -N -O -J -W -x -B -m -@ -T -y -0 -8 -M -4 -6 -V "
    "--debug --relative --backup --backup-dir --suffix --update --inplace --append "
    "--append-verify --dirs --copy-unsafe-links --safe-links --munge-links --copy-dirlinks "
    "--executability --chmod --acls --xattrs --owner --group --devices --copy-devices "
    "--write-devices --specials --atimes --open-noatime --crtimes --omit-dir-times "
    "--omit-link-times --super --fake-super --preallocate --whole-file --checksum-choice "
    "--one-file-system --block-size --existing --ignore-existing --remove-source-files "
    "--delete-excluded --ignore-missing-args --delete-missing-args --ignore-errors --force "
    "--max-size --min-size --max-alloc --partial-dir --delay-updates "
    "--prune-empty-dirs --usermap --groupmap --chown --size-only --modify-window --temp-dir "
    "--fuzzy --compare-dest --copy-dest --compress-choice --compress-level --zc --zl "
    "--skip-compress --from0 --old-args --copy-as --trust-sender --address --sockopts "
    "--blocking-io --outbuf --8-bit-output --remote-option --log-file --log-file-format "
    "--password-file --stop-after --stop-at --iconv --write-batch --only-write-batch --read-batch "
    "--protocol --checksum-seed --ipv4 --ipv6 --no-times --no-links --no-t "
    "--no-implied-dirs --no-compress",
}
# A deployed node runs no command, and looks at nothing outside its inbox.
_ONLY_FOR_COPY = "--link-dest", "--then", "--pipe", "--stdin-from"


def add_accepted_options(parser: Parser) -> None:
    """Add the options of rsync that ask for what Braidcast does anyway."""
    add = parser.add_argument_group("accepted from rsync").add_argument

    def accept(flags: str, reason: str, **options: Any) -> None:
        add(*flags.split(), action="store_true", help=reason, **options)

    accept("--delete-after --delete-delay", "--delete, which always deletes last", dest="delete")
    accept("-r --recursive", "folders always travel whole")
    accept("-l -t --times -S --sparse", "links, times and holes always travel")
    accept(
        "--numeric-ids --no-owner --no-o --no-group --no-g --no-D", "owners and devices never do"
    )
    accept("-P --partial --no-whole-file", "only what a receiver lacks is sent")
    accept("--no-inc-recursive --no-i-r", "the list of files always comes first")
    accept("--mkpath --fsync", "missing folders are made, and files are flushed to the disk")
    accept("-s --protect-args --secluded-args", "no shell sees a name")
    accept("--progress --stats --human-readable --no-motd", "progress and a summary are shown")
    add("--info", metavar="FLAGS", action=_Info, help="such as progress2; name and del are -v")


class _Info(Action):
    """--info takes flags with commas between, each with a level. Level 0 turns a flag off."""

    def __call__(self, *arguments: Any, **_: Any) -> None:
        options, flags = arguments[1:3]
        for flag in filter(None, flags.lower().split(",")):
            kind = flag.rstrip("0123456789")
            is_off = kind != flag and not flag.removeprefix(kind).strip("0")
            if kind in ("name", "del"):
                options.verbose |= not is_off
            elif kind not in ("progress", "stats", "flist", "none") and not is_off:
                known = "progress, stats, flist, name or del"
                raise ArgumentError(self, f"{quote(flag)} is not {known}")


class PathsParser(Parser):
    """The parser of a command whose paths may stand between options, which argparse refuses."""

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        options: list[str] = []
        paths: list[str] = []
        words = iter(args or ())
        for word in words:
            if word == "--":
                paths += words
            elif _is_path(word):
                paths.append(word)
            else:
                spelt, needs_value = self._long(word) if word[1] == "-" else self._bundle(word)
                options += spelt
                if needs_value and (value := next(words, None)) is not None:
                    options.append(value)
        if paths:  # with paths, as in rsync, -h asks for readable numbers and not for help
            options = [option for option in options if option != "-h"]
        return super().parse_known_args([*options, "--", *paths] if paths else options, namespace)

    def _long(self, word: str) -> tuple[list[str], bool]:
        """The words for argparse, and whether the next one is their value."""
        flag, equals, _ = word.partition("=")
        return [word], self._takes_value(flag) and not equals

    def _bundle(self, word: str) -> tuple[list[str], bool]:
        """The same for short options in one word, such as -avz."""
        flags: list[str] = []
        for end, letter in enumerate(word[1:], 2):
            if self._takes_value(flag := f"-{letter}"):
                return [*flags, flag + word[end:]], end == len(word)
            if flag != "-h" or word == flag:  # in -avh it asks for readable numbers, not for help
                flags.append(flag)
        return flags, False

    def _takes_value(self, flag: str) -> bool:
        action = self._option_string_actions.get(flag) or self._refuse(flag)
        return action.nargs != 0

    def _refuse(self, flag: str) -> NoReturn:
        if flag in _ONLY_FOR_COPY:
            self.error(f"{flag} is only for `braidcast copy`")
        for advice, flags in _ADVICE.items():
            if flag in flags.split():
                lack = f"{flag} is an option of rsync's that Braidcast lacks"
                self.error(f"{lack}; {advice}" if advice else lack)
        self.error(f"unrecognized arguments: {flag}")


def _is_path(word: str) -> bool:
    if word == "-" or not word.startswith("-"):
        return True
    # argparse takes neither a negative number nor a word with a space for an option.
    return (" " in word or word[1:].replace(".", "", 1).isdecimal()) and os.path.lexists(word)
