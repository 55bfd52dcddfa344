"""Random trees and options, given to Braidcast and to the real rsync, leave the same behind.

The exceptions are those in `Differences` and in `run_rsync`.
For many seeds: python -m tests.files.test_like_rsync --seeds 1000
"""

import os
import random
import shutil
import subprocess
import tempfile
from collections import Counter
from itertools import product
from pathlib import Path
from stat import S_ISREG
from unittest.mock import patch

import pytest

from braidcast.files.listing import readable
from braidcast.files.patterns import make_rules
from braidcast.files.results import unpack_changes
from braidcast.files.send.sender import Sender
from tests.files import releases
from tests.files.differences import Differences
from tests.files.releases import TOP, statuses, things_in
from tests.files.swarm import spread
from tests.protocol import seeds

FLAGS = {
    "delete": "--delete",
    "copy_links": "-L",
    "keep_dirlinks": "-K",
    "hard_links": "-H",
    "checksum": "-c",
    "compress": "-z",
}
PATTERNS = [
    "*.o",
    "a",
    "lib/",
    "/src/b",
    "/b",
    "lib/***",
    "*/",
    "?",
    ".*",
    "a/*",
    "**/b/**",
    "[!a]",
]
SCRATCH = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None  # where flushing is free

pytestmark = pytest.mark.skipif(not shutil.which("rsync"), reason="rsync is not installed")


def draw_choices(rng):
    choices = {name: rng.random() < 0.4 for name in FLAGS}
    choices["checksum"] = rng.random() < 0.2
    kinds = rng.choices(["exclude", "exclude", "include"], k=rng.choice([0, 0, 1, 3]))
    spared = [("exclude", "moved*")] * choices["keep_dirlinks"]  # where the links lead
    choices["rules"] = make_rules(spared + [(kind, rng.choice(PATTERNS)) for kind in kinds])
    choices["perms"] = rng.choice([None, None, None, True, False])
    return choices | {"overwrite": rng.random() < 0.7, "name": rng.choice([None, None, "."])}


def folder_in(home, choices):
    return home / TOP if choices["name"] else home


def rsync_command(source, home, choices, more):
    flags = [flag for name, flag in FLAGS.items() if choices[name] and name != "delete"] + more
    flags += [b"--filter=%c %s" % (b"-+"[sign], pattern) for sign, pattern in choices["rules"]]
    # Only with --name . does the source mean what it does to rsync with a slash at its end.
    source = f"{source}/" if choices["name"] else source
    return ["rsync", "-rltc", *flags, source, folder_in(home, choices)]


def find_differences(source, home, choices):
    """The links that would dangle are found by a copy into a scratch folder."""
    differences = Differences(source, folder_in(home, choices), choices)
    if not differences.links:
        return differences
    with tempfile.TemporaryDirectory(dir=SCRATCH) as name:
        trial = shutil.copytree(home, Path(name, "home"), symlinks=True)
        subprocess.run(rsync_command(source, trial, choices, ["--force"]), capture_output=True)
        dangling = [p for p in differences.links if not (folder_in(trial, choices) / p).exists()]
    return Differences(source, folder_in(home, choices), choices, dangling)


def run_rsync(source, home, choices, differences):
    folder, status = folder_in(home, choices), (home / TOP).stat()
    flags = {"--delete": differences.deletes, "--perms": differences.changes_modes}
    more = [flag for flag, is_given in flags.items() if is_given] + differences.options
    command = rsync_command(source, home, choices, more)
    for path in differences.separated:
        times = (file := folder / path).parent.stat().st_mtime_ns
        shutil.copy2(file, home / "copy")
        (home / "copy").replace(file)
        os.utime(file.parent, ns=(0, times))
    # Only --no-perms lets the umask limit what is new.
    umask = -1 if choices["perms"] is False else 0
    done = subprocess.run(command, capture_output=True, umask=umask)
    assert done.returncode in ((0,) if differences.is_whole else (0, 23)), done.stderr
    if choices["name"]:  # DIR keeps its own mode
        folder.chmod(status.st_mode)
    return command


def run_braidcast(rng, source, home, choices, **more):
    # With a slash, patterns that rsync would anchor inside the folder are refused.
    slash = rng.choice(["", "/"]) * bool(choices["name"] or not choices["rules"])
    sender = Sender([f"{source}{slash}"], **choices, **more)
    [result], _ = spread(rng, sender, folder_in(home, choices))
    return result


def versions(home):
    found = statuses(home) | {"": home.stat()}
    return {path: (status.st_ino, status.st_ctime_ns) for path, status in found.items()}


def compare(ours, theirs):
    def shown(found):
        return found and (*found[0]._replace(content=f"{found[0].content!r:.20}"), found[1])

    odd = [path for path in sorted({*ours, *theirs}) if ours.get(path) != theirs.get(path)]
    assert not odd, [(path, shown(ours.get(path)), shown(theirs.get(path))) for path in odd]


def check_list(changes, before, after):
    """What came or went is listed, and so is what has other contents. Nothing else came or went."""
    listed = {path.rstrip("/"): change for change, path in changes}
    for path in {*before, *after}:
        old, new = (found[path][0][:2] if path in found else None for found in (before, after))
        change = "send" if not old else "delete" if not new else "replace"
        allowed = [change]
        if old == new:
            is_chmodded = before[path][0].mode != after[path][0].mode
            allowed = ["chmod" if is_chmodded else None, "replace"]
        assert listed.pop(readable(os.fsencode(path)), None) in allowed, (path, change, changes)
    assert not listed


def copy_with_both(rng, source, ours, theirs, choices, say):
    folder = folder_in(ours, choices)
    differences = find_differences(source, ours, choices)
    if differences.is_ambiguous:
        choices = choices | {"keep_dirlinks": False}
        differences = find_differences(source, ours, choices)
    if not differences.is_stuck:
        say(run_rsync(source, theirs, choices, differences))
    before, untouched = things_in(folder), versions(ours)
    excluded = list(differences.excluded_below(Path()))
    foreseen = run_braidcast(rng, source, ours, choices, dry_run=True)
    assert versions(ours) == untouched, "the dry run changed something"
    result = run_braidcast(rng, source, ours, choices, verbose=True)
    changes = unpack_changes(result.changes)
    say(result[:5], changes)
    fails = differences.refused or differences.is_stuck or not differences.is_whole
    assert bool(result.failed) == bool(fails), result.errors
    assert unpack_changes(foreseen.changes) == changes, (unpack_changes(foreseen.changes), changes)
    assert foreseen[:3] == result[:3], (foreseen[:5], result[:5])
    if differences.is_stuck:  # a folder that holds what is excluded cannot make way
        assert set(excluded) <= set(things_in(folder))
        return ["stuck"]
    mine, rsyncs = things_in(ours), things_in(theirs)
    untimed = [folder] if choices["name"] else []  # DIR does not get the source's time
    for link in (folder / path for path in differences.followed):
        untimed += [link.parent.resolve() / link.name, link.resolve()]
    for found, path in product((mine, rsyncs), (path.relative_to(ours) for path in untimed)):
        found[path] = found[path][0]._replace(time=0), {path}
    compare(mine, rsyncs)
    if not choices["keep_dirlinks"]:
        check_list(changes, before, things_in(folder))
    return [change for change, _ in changes] + ["refused"] * bool(result.failed)


def run(seed, verbose=False):
    """Two copies. Between them bytes change, at either end, behind the remembered hashes."""
    rng, say = random.Random(seed), print if verbose else lambda *_: None
    release = releases.draw_release(rng)
    old, choices = releases.draw_older(rng, release), draw_choices(rng)
    for title, tree in (("source", release), ("old", old)):
        for path, thing in tree.items():
            say(title, ascii(str(path)), thing.kind, f"{thing.content!r:.30}", *thing[2:])
    with (
        tempfile.TemporaryDirectory(dir=SCRATCH, prefix="braidcast-like-rsync-") as name,
        patch.dict(os.environ, XDG_CACHE_HOME=name),
    ):
        source, ours, theirs = (Path(name, each) for each in ("source", "ours", "theirs"))
        for tree, home in ((release, source), (old, ours), (old, theirs)):
            releases.plant(tree, home)
        counts = Counter(copy_with_both(rng, source / TOP, ours, theirs, choices, say))
        if not counts["stuck"]:
            for homes in ([source], [ours, theirs]):
                sizes = {p: s.st_size for p, s in statuses(homes[0]).items() if S_ISREG(s.st_mode)}
                files = sorted(path for path, size in sizes.items() if size)
                for path in rng.sample(files, min(len(files), rng.randrange(3))):
                    say("tampered", homes[0].name, ascii(str(path)))
                    for home in homes:
                        releases.tamper(home / path)
            counts.update(copy_with_both(rng, source / TOP, ours, theirs, choices, say))
        return counts


def test_random_copies_leave_what_rsync_does():
    assert sum(map(run, range(20)), Counter()).keys() >= {"send", "replace", "delete", "refused"}


if __name__ == "__main__":
    seeds.main(run, "tests.files.test_like_rsync", 1000)
