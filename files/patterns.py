"""Which paths a transfer leaves out, by patterns that mean what they do to rsync.

A pattern becomes a regular expression over bytes. Every star but the last takes the shortest
stretch that lets the next piece match, and is never tried again, so no pattern takes exponential
time. One that is malformed, and so could match nothing, is refused; rsync passes over it.
"""

import codecs
import os
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby
from operator import methodcaller
from pathlib import Path

from braidcast.files.choices import Rule
from braidcast.network.errors import InputError

MAX_RULES = 10_000
MAX_PATTERN_BYTES = 4095
MAX_TOTAL_BYTES = 1 << 20  # of all patterns together, and of one file of them

# What a pattern is matched against: for a/b, these are b, /a/b and /a/b/.
_NAME, _PATH, _FOLDER_PATH = range(3)
_EQUALS, _ENDS_WITH, _MATCHES = range(3)  # and how: the first two are much quicker
_Test = tuple[bool, int, Callable[[bytes], object]]  # whether it includes, of what, the match

_MEMBER = rb"\[:([^\]]*):\]|(\\.|[^\\])(?:-(\\.|[^\\\]]))?"
_TOKEN = rb"\*+|\[[!^]?+(?>%s)(?:(?!\])(?>%s))*+\]|\\.|." % (_MEMBER, _MEMBER)
_NAMED_CLASSES = {
    b"alnum": rb"0-9A-Za-z",
    b"alpha": rb"A-Za-z",
    b"blank": rb" \t",
    b"cntrl": rb"\x00-\x1f\x7f",
    b"digit": rb"0-9",
    b"graph": rb"!-~",
    b"lower": rb"a-z",
    b"print": rb" -~",
    b"punct": rb"!-/:-@\[-`{-~",
    b"space": rb" \t-\r",
    b"upper": rb"A-Z",
    b"xdigit": rb"0-9A-Fa-f",
}


class Filter:
    """Rules made ready for a walk. Raises ValueError for those that cannot be used."""

    def __init__(self, rules: Iterable[Rule]) -> None:
        rules = tuple(rules)
        _check_amount(rules)
        self._for_others = list(_make_tests(r for r in rules if not r[1].endswith(b"/")))
        self._for_folders = list(_make_tests(rules, of_folders=True))

    def excludes(self, path: bytes, is_folder: bool) -> bool:
        """Whether `path`, from the transfer's root, is left out. Its parents are not looked at."""
        tests = self._for_folders if is_folder else self._for_others
        if tests:
            subjects = (path.rpartition(b"/")[2], b"/" + path, b"/" + path + b"/")
            for includes, subject, matches in tests:
                if matches(subjects[subject]):
                    return not includes
        return False


def is_anchored_elsewhere(pattern: bytes, names: Iterable[bytes]) -> bool:
    """Whether it can match none of these names at the transfer's root, nor anything in them."""
    if not (start := re.match(rb"/[^/\\]+(?=/|\Z)", pattern)) or b"**" in start[0]:
        return False
    try:
        return not any(map(partial(Filter([(False, start[0])]).excludes, is_folder=True), names))
    except ValueError:  # the slash was in brackets
        return False


def make_rules(options: Iterable[tuple[str, str | os.PathLike[str]]]) -> tuple[Rule, ...]:
    """The rules of "include", "exclude", "include-from" and "exclude-from", given in order."""
    rules: list[Rule] = []
    for option, value in options:
        if option in ("include", "exclude"):
            lines = [(f"--{option}", os.fsencode(value))]
        elif option in ("include-from", "exclude-from"):
            lines = list(_read_lines(option, os.fspath(value)))
        else:
            raise InputError(f"{option!r} is not include, exclude, include-from or exclude-from")
        for place, line in lines:
            try:
                if line == b"!":
                    rules.clear()
                elif line:
                    rules.append(_parse_rule(line, option.startswith("include")))
            except ValueError as error:
                raise InputError(f"{place}: {error}") from None
    try:
        _check_amount(rules)
    except ValueError as error:
        raise InputError(f"--include and --exclude: {error}") from None
    return tuple(rules)


def _read_lines(option: str, path: str) -> Iterator[tuple[str, bytes]]:
    """The lines that are neither blank nor comments, each with its place."""
    shown = "(standard input)" if path == "-" else path if path.isprintable() else repr(path)
    place = f"--{option} {shown}"
    try:
        if path == "-":
            if sys.stdin is None:
                raise InputError("it is closed")
            data = sys.stdin.buffer.read(MAX_TOTAL_BYTES + 1)
        else:
            with Path(path).open("rb") as file:
                data = file.read(MAX_TOTAL_BYTES + 1)
        if len(data) > MAX_TOTAL_BYTES:
            raise InputError(f"it is longer than {MAX_TOTAL_BYTES:,} bytes")
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = data.decode("utf-16").encode()
        if b"\0" in data:
            raise InputError("it has NUL bytes; save it as UTF-8, with one pattern a line")
    except OSError as error:
        raise InputError(f"{place}: {error.strerror or error}") from None
    except UnicodeDecodeError:
        raise InputError(f"{place}: it is not whole UTF-16; save it as UTF-8") from None
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    # Files that were joined by cat have a byte order mark in the middle too.
    lines = (line.removeprefix(codecs.BOM_UTF8) for line in data.splitlines())
    for number, line in enumerate(lines, 1):
        if line.strip() and not line.startswith((b"#", b";")):
            if line.endswith((b" ", b"\t")):  # unseen, and it would keep the pattern from matching
                cure = "remove it, or put it in [ ] if the name ends so"
                raise InputError(f"{place}, line {number}: it ends in white space; {cure}")
            yield f"{place}, line {number}", line


def _parse_rule(line: bytes, includes: bool) -> Rule:
    if line.startswith((b"+ ", b"- ")):
        includes, line = line.startswith(b"+"), line[2:]
    _translate(line, of_folders=True)
    return includes, line


def _check_amount(rules: list[Rule] | tuple[Rule, ...]) -> None:
    if len(rules) > MAX_RULES:
        raise ValueError(f"there are {len(rules):,} patterns, and the limit is {MAX_RULES:,}")
    if sum(len(pattern) for _, pattern in rules) > MAX_TOTAL_BYTES:
        raise ValueError(f"the patterns together are longer than {MAX_TOTAL_BYTES:,} bytes")


def _make_tests(rules: Iterable[Rule], of_folders: bool = False) -> Iterator[_Test]:
    """Neighbours with one verdict may be tried in any order, so they share a few tests."""
    for includes, neighbours in groupby(rules, key=lambda rule: rule[0]):
        groups: dict[tuple[int, int], list[bytes]] = defaultdict(list)
        for _, pattern in neighbours:
            subject, how, text = _translate(pattern, of_folders)
            groups[subject, how].append(text)
        for (subject, how), texts in groups.items():
            if how == _EQUALS:
                yield includes, subject, frozenset(texts).__contains__
            elif how == _ENDS_WITH:
                yield includes, subject, methodcaller("endswith", tuple(texts))
            else:
                yield includes, subject, re.compile(b"|".join(texts), re.DOTALL).fullmatch


def _translate(pattern: bytes, of_folders: bool) -> tuple[int, int, bytes]:
    """What to match, how, and the bytes or the expression."""
    if not pattern:
        raise ValueError("the pattern is empty")
    if len(pattern) > MAX_PATTERN_BYTES:
        raise ValueError(f"the pattern is longer than {MAX_PATTERN_BYTES:,} bytes")
    if b"\0" in pattern:
        raise ValueError("the pattern has a NUL byte")
    body = pattern.removesuffix(b"/")
    subject = _PATH if b"/" in body or b"**" in body else _NAME
    floats = subject == _PATH and not body.startswith((b"/", b"**"))  # may begin at any folder
    if not re.search(rb"[*?[]", body):
        return (subject, _ENDS_WITH, b"/" + body) if floats else (subject, _EQUALS, body)
    if re.fullmatch(rb"\*[^*?[\\/]*", body):
        return _NAME, _ENDS_WITH, body[1:]
    if of_folders and body.endswith(b"***"):
        subject = _FOLDER_PATH
    try:
        return subject, _MATCHES, _express(b"**/" + body if floats else body)
    except ValueError as error:
        raise ValueError(f"the pattern {os.fsdecode(pattern)!r} {error}") from None


def _express(pattern: bytes) -> bytes:
    stretches = [[b""]]  # what lies between the **, each as the pieces between its *
    for match in re.finditer(_TOKEN, pattern, re.DOTALL):
        token = match[0]
        if token == b"*":
            stretches[-1].append(b"")
        elif token.startswith(b"**"):
            stretches.append([b""])
        else:
            stretches[-1][-1] += _express_byte(token)
    parts = [_join(pieces, b"[^/]*", pieces is stretches[-1]) for pieces in stretches]
    return _join(parts, b".*", is_last=True)


def _join(pieces: list[bytes], star: bytes, is_last: bool) -> bytes:
    """The pieces with `star` between. Only the one that ends the pattern may have to match late."""
    first, *rest = pieces
    end = star + rest.pop() if rest and is_last else b""
    return first + b"".join(b"(?>%s?%s)" % (star, piece) for piece in rest) + end


def _express_byte(token: bytes) -> bytes:
    if token == b"[":
        raise ValueError("has a [ that is not closed; write \\[ for the bracket itself")
    if token == b"\\":
        raise ValueError("ends in a backslash; write two for the backslash itself")
    if token == b"?":
        return b"[^/]"
    if not token.startswith(b"["):
        return re.escape(token[-1:])
    negated = token[1] in b"!^"
    members = b""
    for name, low, high in re.findall(_MEMBER, token[1 + negated : -1], re.DOTALL):
        if low:  # a range that runs backwards holds its first byte alone
            members += rb"\x%02x-\x%02x" % (low[-1], max(low[-1], (high or low)[-1]))
        elif name in _NAMED_CLASSES:
            members += _NAMED_CLASSES[name]
        else:
            raise ValueError("names an unknown class; [:alpha:] and [:digit:] are known ones")
    return b"[^/%s]" % members if negated else b"(?!/)[%s]" % members
