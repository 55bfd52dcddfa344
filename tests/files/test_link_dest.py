"""--link-dest at a receiver's store, also beside the real rsync."""

import os
import shutil
import subprocess
from contextlib import closing
from random import Random
from stat import S_ISREG

import pytest

from braidcast.files.receive.receiver import Receiver
from braidcast.files.send.sender import Sender
from braidcast.protocol.transfer.pieces import Refusal
from tests.files import releases
from tests.files.swarm import Swarm
from tests.files.trees import picture, piped, plant, settle

PIECE = 32 * 1024
DATA = Random(0).randbytes(10 * PIECE)


def copy(source, folder, *link_dest, name=".", seed=0, **choices):
    """Returns the result, the bytes that travelled, and the warnings."""
    with Swarm(Random(seed), Sender([source], name=name, **choices)) as swarm:
        receiver = Receiver(folder, [folder / path for path in link_dest])
        swarm.receivers.append(swarm.enter_context(closing(receiver)))
        [result] = swarm.run()
        return result, swarm.sent(), receiver.warnings


def contents(root):
    return {path: thing for path, thing in picture(root).items() if path.name}


def linked(new, old):
    """The files of `new` that are those of the same path in `old`."""
    theirs = releases.statuses(old)
    return {
        str(path)
        for path, status in releases.statuses(new).items()
        if S_ISREG(status.st_mode) and path in theirs and os.path.samestat(status, theirs[path])
    }


@pytest.fixture
def build(tmp_path):
    """A folder, of which v1 is a copy."""
    files = dict.fromkeys(["same", "lib/same", "edited", "tampered", "mode", "time"], DATA)
    build = plant(tmp_path / "build", files | {"empty": ""})
    copy(build, tmp_path / "v1")
    return build


def test_only_what_is_right_is_linked_and_only_the_changes_travel(build, tmp_path):
    old, new = tmp_path / "v1", tmp_path / "v2"
    (build / "edited").write_bytes(DATA[: 5 * PIECE] + b"inserted" + DATA[5 * PIECE :])
    (build / "mode").chmod(0o700)
    os.utime(build / "time", (0, 1000))
    releases.tamper(old / "tampered")
    before = picture(old)

    foreseen, _, _ = copy(build, new, "../v1", dry_run=True)
    assert not new.exists()
    result, sent, warnings = copy(build, new, "../v1")
    assert result[:4] == foreseen[:4] == (4, 3, 0, []) and not warnings
    assert linked(new, old) == {"same", "lib/same", "empty"}
    assert sent == 2 * PIECE
    assert (contents(new), picture(old)) == (contents(build), before)


@pytest.mark.parametrize("link_dest", [[], ["../v1"]])
@pytest.mark.parametrize("choices", [{"overwrite": True}, {"perms": True}, {"delete": True}, {}])
def test_a_later_copy_into_the_new_release_leaves_the_old_alone(
    build, tmp_path, choices, link_dest
):
    old, new = tmp_path / "v1", tmp_path / "v2"
    copy(build, new, "../v1")
    before = picture(old)
    (build / "mode").chmod(0o700)
    os.utime(build / "time", (0, 1000))
    (build / "edited").write_bytes(DATA[::-1])
    (build / "same").unlink()
    result, _, _ = copy(build, new, *link_dest, **choices)
    assert result.failed == (0 if {"overwrite", "delete"} & choices.keys() else 1)
    assert (new / "time").stat().st_mtime == 1000
    assert picture(old) == before


def test_each_file_comes_from_the_first_release_that_has_it_right(build, tmp_path):
    copy(build, tmp_path / "v0")
    releases.tamper(tmp_path / "v1/tampered")
    (tmp_path / "v1/mode").chmod(0o600)
    (tmp_path / "v1/edited").unlink()
    _, sent, warnings = copy(build, new := tmp_path / "v2", "../none", "../v1", tmp_path / "v0")
    assert linked(new, tmp_path / "v0") == {"tampered", "mode", "edited"}
    assert len(linked(new, tmp_path / "v1")) == 4 and sent == 0
    assert warnings == [f"cannot use --link-dest {tmp_path}/none: No such file or directory"]


def test_a_file_that_differs_in_the_new_release_is_replaced_by_a_link_only_if_asked(
    build, tmp_path
):
    new = plant(tmp_path / "v2", {"same": "something else"})
    result, _, _ = copy(build, new, "../v1")
    assert result.errors == [f"{new}/same exists; --overwrite replaces it"]
    result, sent, _ = copy(build, new, "../v1", overwrite=True)
    assert (result.written, sent, len(linked(new, tmp_path / "v1"))) == (1, 0, 7)


def test_no_link_in_the_old_release_is_followed_and_no_set_id_bit_inherited(build, tmp_path):
    old, new = tmp_path / "v1", tmp_path / "v2"
    for name in ("lib", "same"):
        (old / name).rename(tmp_path / name)
        (old / name).symlink_to(tmp_path / name)
    (old / "mode").chmod((old / "mode").stat().st_mode | 0o4000)
    copy(build, new, "../v1")
    assert [(new / name).stat().st_nlink for name in ("lib/same", "same", "mode")] == [1, 1, 1]
    assert contents(new) == contents(build)


@pytest.mark.parametrize(
    ("data", "links"),
    [(DATA, 2), (DATA + b"more", 1), (DATA[:-1], 1), (b"", 1)],
    ids=["same", "longer", "shorter", "empty"],
)
def test_a_pipe_is_compared_with_the_earlier_release_too(build, tmp_path, data, links):
    before = picture(tmp_path / "v1")
    _, sent, _ = copy(piped(tmp_path / "pipe", data), new := tmp_path / "v2", "../v1", name="same")
    assert ((new / "same").read_bytes(), (new / "same").stat().st_nlink) == (data, links)
    assert sent < 3 * PIECE and picture(tmp_path / "v1") == before


def test_a_release_on_another_disk_is_copied_from(build, tmp_path, mounts):
    new = mounts.tmpfs(tmp_path / "v2", "20M")
    _, sent, warnings = copy(build, new, "../v1")
    assert (contents(new), sent) == (contents(build), 0)
    assert warnings == ["copied what --link-dest could not link: Invalid cross-device link"]


@pytest.mark.parametrize(("old", "choices"), [("v1", {"delete": True}), ("lib", {})])
def test_a_release_that_the_copy_would_change_is_refused(build, tmp_path, old, choices):
    shutil.copytree(tmp_path / "v1", (new := tmp_path / "v2") / old)
    before = picture(new)
    with pytest.raises(Refusal, match="lies within what this copy changes"):
        copy(build, new, old, **choices)
    assert picture(new) == before


def test_the_new_release_may_be_named_as_the_old_one(build, tmp_path):
    (tmp_path / "current").symlink_to("v1")
    result, sent, warnings = copy(build, tmp_path / "v1", "../current", delete=True)
    assert (result[:3], sent, warnings) == ((0, 7, 0), 0, [])


def test_a_chain_of_releases_reads_no_unchanged_file_again(build, tmp_path, monkeypatch):
    for path in build.rglob("*"):
        os.utime(path, (0, 1000))
    for number in (2, 3):
        copy(build, tmp_path / f"v{number}", f"../v{number - 1}")
        settle(*(tmp_path / f"v{number}").rglob("*"))
    monkeypatch.delattr("braidcast.files.receive.destination.Destination.read_existing")
    copy(build, tmp_path / "v4", "../v3")
    assert len(linked(tmp_path / "v4", tmp_path / "v3")) == 7


@pytest.mark.skipif(not shutil.which("rsync"), reason="it needs rsync")
@pytest.mark.parametrize("seed", range(10))
def test_random_releases_are_linked_as_rsync_links_them(tmp_path, seed):
    rng = Random(seed)
    release = releases.draw_release(rng)
    release = {path: t for path, t in release.items() if t.kind in ("file", "folder")}
    releases.plant(release, tmp_path / "build")
    source, olds = tmp_path / "build" / releases.TOP, ["a", "b"][: rng.choice([1, 2])]
    for name in olds:
        older = releases.draw_older(rng, release)
        older = {path: t for path, t in older.items() if t.kind in ("file", "folder")}
        releases.plant(older, tmp_path / name)
    before = [picture(tmp_path / name) for name in olds]
    result, _, _ = copy(source, tmp_path / "ours", *(f"../{n}" for n in olds), name=None, seed=seed)
    assert not result.errors and [picture(tmp_path / name) for name in olds] == before
    options = [f"--link-dest=../{name}" for name in olds]
    subprocess.run(["rsync", "-ac", *options, source, tmp_path / "theirs"], check=True)
    assert contents(tmp_path / "ours") == contents(tmp_path / "build")
    for name in olds:
        assert linked(tmp_path / "ours", tmp_path / name) == linked(
            tmp_path / "theirs", tmp_path / name
        )
