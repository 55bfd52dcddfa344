"""Patterns and the files that hold them, against a table and against rsync itself."""

import io
import os
import random
import re
import shutil
import subprocess

import pytest

from braidcast.files.patterns import MAX_RULES, MAX_TOTAL_BYTES, Filter, make_rules
from braidcast.network.errors import InputError

MEANINGS = [  # a pattern, what it matches, and what it does not; a folder ends in /
    (b"a", b"a a/ x/a", b"ab ba a/x A"),
    (b"/a", b"a a/", b"x/a"),
    (b"a/", b"a/ x/a/", b"a"),
    (b"a/b", b"a/b x/a/b", b"xa/b a/b/c"),
    (b"*.o", b".o x/a.o \n.o \xff.o", b"a.o/b axo a.o\n"),
    (b"a/*/c", b"a/b/c x/a/b/c", b"a/c a/b/b/c"),
    (b"a/**/c", b"a/b/c x/a/b/\n/c", b"a/c xa/b/c"),
    (b"**/c", b"c a/b/c", b"ac"),
    (b"/**/c", b"a/c", b"c"),
    (b"a/***", b"a/ a/b x/a/b/c", b"a ab/"),
    (b"**a*b**c", b"a/ab/c", b"a/b/c"),
    (b"*ab*ab", b"abab ababab", b"aab"),
    (b"a?b", b"axb", "a/b ab aéb".encode()),
    (b"/a[!x]b", b"ayb", b"axb a/b"),
    (b"[^a-c]", b"d ^", b"b"),
    (b"[]a-]", b"] a -", b"b"),
    (b"[[:upper:][:digit:]]", b"A 7", b"a :"),
    (rb"a\b", rb"a\b", b"ab"),
    (rb"a\b*", b"ab", rb"a\b"),
    (rb"\*", b"*", rb"a \a"),
    (b"/a[^/]*", b"ab", b"a/b"),
]


@pytest.mark.parametrize(("pattern", "matched", "unmatched"), MEANINGS)
def test_what_a_pattern_matches(pattern, matched, unmatched):
    excludes = Filter([(False, pattern)]).excludes
    paths = (matched + b" " + unmatched).split(b" ")
    assert [p for p in paths if excludes(p.rstrip(b"/"), p.endswith(b"/"))] == matched.split(b" ")


def test_the_first_rule_that_matches_decides():
    chosen = Filter([(False, b"a.c"), (True, b"*.c"), (True, b"*/"), (False, b"*")])
    assert [chosen.excludes(name, False) for name in (b"a.c", b"b.c", b"b")] == [True, False, True]
    assert not chosen.excludes(b"b", True)


@pytest.mark.parametrize("piece", [b"*a", b"**a", b"**a*a", b"*[ab]?"])
def test_many_stars_come_to_an_end(piece):
    excludes = Filter([(False, piece * 60 + b"*b")]).excludes
    path = b"/".join([b"a" * 250] * 15)
    assert (excludes(path, False), excludes(path + b"b", False)) == (False, True)


def test_prefixes_and_clearing():
    options = [("exclude", "gone"), ("include", "!"), ("exclude", "+ a"), ("include", "- b")]
    options += [("include", "!c"), ("exclude", ""), ("exclude", "#d"), ("exclude", "-e")]
    rules = (True, b"a"), (False, b"b"), (True, b"!c"), (False, b"#d"), (False, b"-e")
    assert make_rules(options) == rules


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("", "utf-8"), ("\ufeff", "utf-8"), ("\ufeff", "utf-16-le"), ("\ufeff", "utf-16-be")],
)
def test_a_file_however_it_was_saved(tmp_path, mark, encoding, ending):
    lines = ["é", "# no", "", "  ", "; no ", "+ a b", " #c"]
    (tmp_path / "list").write_bytes((mark + ending.join(lines)).encode(encoding))
    rules = (False, "é".encode()), (True, b"a b"), (False, b" #c")
    assert make_rules([("exclude-from", tmp_path / "list")]) == rules


def test_standard_input_and_bytes_that_are_no_text(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"\xe9\n- b\n")))
    assert make_rules([("include-from", "-")]) == ((True, b"\xe9"), (False, b"b"))


BAD_FILES = {
    "list: No such file": None,
    "list: it has NUL bytes; save it as UTF-8": "a\n".encode("utf-16-le"),
    "list: it has NUL bytes": "a\n".encode("utf-32"),
    "list: it is not whole UTF-16": "a\n".encode("utf-16") + b"b",
    "list: it is longer than": b"#" * (MAX_TOTAL_BYTES + 1),
    "list, line 3: the pattern 'a.b' has a . that is not closed": b"a\r\n\r\na[b",
    "line 1: .* unknown class": b"[[:word:]]",
    "line 1: .* ends in a backslash": b"*\\",
    "line 2: it ends in white space": b"a\n*.log \n",
    "line 1: the pattern is longer than": b"a" * 5000,
    "10,001 patterns": b"a\n" * (MAX_RULES + 1),
}


@pytest.mark.parametrize("words", BAD_FILES)
def test_a_bad_file_is_named_with_the_cause(tmp_path, words):
    if data := BAD_FILES[words]:
        (tmp_path / "list").write_bytes(data)
    with pytest.raises(InputError, match=words):
        make_rules([("exclude-from", tmp_path / "list")])


@pytest.mark.parametrize("patterns", [[b""], [b"a\0"], [b"[/"], [b"[]"], [b"a" * 4000] * 300])
def test_rules_from_the_wire_are_checked(patterns):
    with pytest.raises(ValueError, match="pattern"):
        Filter([(False, pattern) for pattern in patterns])


NAMES = [b"a", b"b", b"ab", b"aba", b"A", b"7", b"*", b"]", b"-", b"\\", b"a\\b", b"\xc3\xa9", b" "]
PIECES = [b"a", b"b", b"/", b"*"] * 5 + [b"**", b"?"] * 3 + [b"/***", b"\\", b"\xc3", *NAMES]
MEMBERS = [
    *NAMES,
    b"a-b",
    b"b-a",
    b"!",
    b"^",
    b"[",
    b"[:",
    b"[:alpha:]",
    b"[:punct:]",
    b"[:space:]",
]


def draw_pattern(rng):
    def piece():
        if rng.random() < 0.85:
            return rng.choice(PIECES)
        return b"[%s]" % b"".join(rng.choices(MEMBERS, k=rng.randint(1, 3)))

    while True:
        pattern = b"".join(piece() for _ in range(rng.randint(1, 5)))
        try:
            Filter([(False, pattern)])
        except ValueError:
            continue
        # rsync takes a slash in a class for one more folder, so that the pattern matches nothing.
        if not re.search(rb"\[.*/.*\]| $", pattern):
            return pattern


def walk(root, chosen, below=b""):
    for entry in os.scandir(root + b"/" + below):
        if not chosen.excludes(path := below + entry.name, entry.is_dir()):
            yield path
            if entry.is_dir():
                yield from walk(root, chosen, path + b"/")


def compare_with_rsync(folder, seed, lists):
    rng, root = random.Random(seed), os.fsencode(folder / "tree")
    folders = [folder / "tree"]
    folders[0].mkdir()
    for _ in range(150):
        path = rng.choice(folders) / os.fsdecode(rng.choice(NAMES))
        if not path.exists() and rng.random() < 0.25:
            path.mkdir()
            folders.append(path)
        path.touch()
    for _ in range(lists):
        lines = [rng.choice([b"- ", b"- ", b"+ "]) + draw_pattern(rng) for _ in range(4)]
        (folder / "list").write_bytes(b"\n".join(lines))
        command = ["rsync", "-r8", "--list-only", "--exclude-from", folder / "list", root + b"/"]
        listed = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
        start = len(listed[0]) - 1  # the first line names the root, as a dot
        chosen = Filter(make_rules([("exclude-from", folder / "list")]))
        assert set(walk(root, chosen)) == {line[start:] for line in listed[1:]}, lines


@pytest.mark.skipif(not shutil.which("rsync"), reason="rsync is not installed")
def test_random_patterns_choose_what_rsync_does(tmp_path):
    compare_with_rsync(tmp_path, seed=0, lists=15)
