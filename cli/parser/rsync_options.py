"""Reading a command line as rsync does: options anywhere, and a plain word on those we lack."""

import os
from collections.abc import Iterable
from typing import Any, NoReturn

from braidcast.cli.parser.base import Parser

_ADVICE = {
    "Braidcast always does that": "-l -p -t -S -s --perms --times --sparse --mkpath --fsync "
    "--protect-args --secluded-args",
    "use --delete, which deletes last": "--del --delete-before --delete-during --delete-delay "
    "--delete-after",
    "use -v or --json": "-i --itemize-changes --stats --info --out-format --list-only",
    "use --exclude and --include": "-f -F -C --filter --cvs-exclude --files-from",
    "use --checksum": "-I --ignore-times",
    "use --remote-command": "--rsync-path",
    "use --login-timeout": "--contimeout",
    "": "-R -b -u -d -k -E -A -X -o -g -D -U -N -O -J -W -x -B -m -@ -T -y -0 -8 -M -4 -6 -V "
    "--debug --relative --backup --backup-dir --suffix --update --inplace --append --append-verify "
    "--dirs --copy-unsafe-links --safe-links --munge-links --copy-dirlinks --executability --chmod "
    "--acls --xattrs --owner --group --devices --copy-devices --write-devices --specials --atimes "
    "--open-noatime --crtimes --omit-dir-times --omit-link-times --super --fake-super "
    "--preallocate --whole-file --checksum-choice --one-file-system --block-size --existing "
    "--ignore-existing --remove-source-files --delete-excluded --ignore-missing-args "
    "--delete-missing-args --ignore-errors --force --max-delete --max-size --min-size --max-alloc "
    "--partial-dir --delay-updates --prune-empty-dirs --numeric-ids --usermap --groupmap --chown "
    "--size-only --modify-window --temp-dir --fuzzy --compare-dest --copy-dest --link-dest "
    "--compress-choice --compress-level --zc --zl --skip-compress --from0 --old-args --copy-as "
    "--trust-sender --address --sockopts --blocking-io --outbuf --8-bit-output --human-readable "
    "--remote-option --log-file --log-file-format --password-file --stop-after --stop-at --iconv "
    "--write-batch --only-write-batch --read-batch --protocol --checksum-seed --ipv4 --ipv6 "
    "--no-perms --no-owner --no-group --no-times --no-links --no-p --no-o --no-g --no-t --no-D "
    "--no-whole-file --no-inc-recursive --no-i-r --no-implied-dirs --no-motd --no-compress",
}


class PathsParser(Parser):
    """For a command that takes any number of paths. argparse would want them in one run."""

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
        if paths:  # then, as in rsync, it asks for readable numbers
            options = [option for option in options if option != "-h"]
        return super().parse_known_args([*options, "--", *paths] if paths else options, namespace)

    def _long(self, word: str) -> tuple[list[str], bool]:
        """The words for argparse, and whether the next one is their value."""
        flag, equals, _ = word.partition("=")
        return [word], self._takes_value(flag) and not equals

    def _bundle(self, word: str) -> tuple[list[str], bool]:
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
