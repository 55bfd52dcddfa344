"""Disks whose names, times, flushes or limits are not those of a local ext4."""

import errno
import os
import resource
import time
from contextlib import contextmanager
from random import Random

import pytest

from braidcast.files import hash_cache
from braidcast.files.numbering import FILES
from braidcast.files.receive import partials, staging
from braidcast.files.receive.destination import Destination
from braidcast.files.results import Result, unpack_changes
from braidcast.files.send.sender import Sender
from tests.files.mounts import Mounts, needs_root
from tests.files.swarm import Swarm
from tests.files.trees import loop_back, names, picture, plant, settle

DATA = Random(0).randbytes(2**20)


def send(path, folder, **choices):
    return loop_back(Sender([path], **choices), folder)[0]


@contextmanager
def descriptors_to_spare(count):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    highest = max(map(int, os.listdir("/dev/fd")))  # noqa: PTH208
    resource.setrlimit(resource.RLIMIT_NOFILE, (highest + count, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


# Names


@pytest.mark.parametrize("readme", ["the same", "another"])
def test_a_name_that_has_only_changed_its_case_is_not_deleted(tmp_path, mounts, readme):
    disk = mounts.exfat(tmp_path / "disk", tmp_path / "image")
    plant(disk / "site", {"readme": "the same", "docs/жук": "beetle", "docs/old": "", "old": ""})
    site = plant(tmp_path / "site", sent := {"README": readme, "Docs/Жук": "beetle"})
    for dry_run in (True, False):
        result = send(site, disk, delete=True, dry_run=dry_run, verbose=True)
        deleted = [path for change, path in unpack_changes(result.changes) if change == "delete"]
        assert (result.errors, deleted) == ([], ["site/Docs/old", "site/old"])
    assert [name.upper() for name in names(disk / "site")] in (
        ["DOCS", "README"],
        ["README", "DOCS"],
    )
    assert {path: (disk / "site" / path).read_text() for path in sent} == sent


def test_two_names_that_the_disk_takes_for_one_do_not_replace_each_other(tmp_path, mounts):
    disk = mounts.exfat(tmp_path / "disk", tmp_path / "image")
    tree = plant(tmp_path / "tree", {"A": "upper", "a": "lower"})
    for dry_run in (False, True):
        result = send(tree, disk, overwrite=True, dry_run=dry_run)
        assert result.errors == [f"{disk}/tree/a and another name sent are one name here"]
    assert (disk / "tree/A").read_text() == "upper"


def test_where_case_matters_another_spelling_is_deleted(tmp_path):
    there = plant(tmp_path / "in/site", {"readme": "text"})
    (there / "README").hardlink_to(there / "readme")
    assert (
        send(plant(tmp_path / "site", {"README": "text"}), there.parent, delete=True).deleted == 1
    )
    assert names(there) == ["README"]


def test_nothing_is_deleted_beside_a_name_that_is_listed_as_an_unknown_one(tmp_path, monkeypatch):
    there, listdir = plant(tmp_path / "in/site", {"notes.": "text"}), os.listdir
    site = plant(tmp_path / "site", {"notes.": "text"})
    monkeypatch.setattr(os, "listdir", lambda folder: [n.rstrip(".") for n in listdir(folder)])
    result = send(site, there.parent, delete=True)
    assert result.errors == [
        f"cannot delete {there}/: this disk lists 'notes.' under some other name"
    ]


def test_the_old_file_is_closed_when_it_is_replaced(tmp_path, monkeypatch):
    (file := tmp_path / "data").write_bytes(DATA)
    old, rename = plant(tmp_path / "in", {"data": DATA[:-1] + b"?"}) / "data", os.rename

    def rename_as_smb(*arguments, **options):
        if str(old) in (os.path.realpath(f"/dev/fd/{each}") for each in os.listdir("/dev/fd")):  # noqa: PTH208
            raise OSError(errno.EACCES, "Permission denied")
        rename(*arguments, **options)

    monkeypatch.setattr(os, "rename", rename_as_smb)
    assert send(file, old.parent, overwrite=True) == Result(1, 0, 0, [])


# Times


@pytest.mark.parametrize("is_layered", [False, True], ids=["squashfs", "overlay on it"])
def test_a_second_image_with_the_same_times_is_not_taken_for_the_first(tmp_path, is_layered):
    for version in ("one", "two"):
        build = plant(tmp_path / version, {"app/code": version})
        with Mounts() as mounts:
            point = mounts.squashfs(tmp_path / "image", build, tmp_path / f"{version}.sqfs")
            if is_layered:
                point = mounts.overlay(tmp_path / "merged", point, tmp_path / f"{version}.rw")
            assert send(point / "app", tmp_path / "in", overwrite=True).written == 1
        assert (tmp_path / "in/app/code").read_text() == version


def test_a_receiver_without_a_real_ctime_finds_a_change_whose_time_was_put_back(tmp_path, mounts):
    view = mounts.bindfs(tmp_path / "view", tmp_path / "in", "--ctime-from-mtime")
    (file := tmp_path / "data").write_text("right")
    os.utime(file, (0, 1))
    settle(file)
    assert [send(file, view).identical for _ in range(2)] == [0, 1]
    (view / "data").write_text("wrong")
    os.utime(view / "data", (0, 1))
    assert send(file, view, overwrite=True).written == 1


def test_a_disk_with_whole_seconds_is_read_only_once(tmp_path, mounts, monkeypatch):
    disk = mounts.image(tmp_path / "disk", tmp_path / "image", "-I", "128")
    (file := tmp_path / "data").write_bytes(DATA)
    os.utime(file, ns=(0, 10**18 + 123_456_789))
    send(file, disk)
    monkeypatch.setattr(hash_cache, "_COARSE_TICK_NS", 0)  # as if two seconds had passed
    settle(file)
    assert send(file, disk).identical == 1
    monkeypatch.delattr(Destination, "read_existing")
    assert send(file, disk).identical == 1


# Flushing


def test_writes_that_a_disk_loses_under_overlayfs_are_neither_named_nor_remembered(
    tmp_path, mounts
):
    small = mounts.tmpfs(tmp_path / "small", "8m")
    disk = mounts.image(tmp_path / "disk", small / "image", "-b", "4096")  # it promises 32 MB
    with (small / "image").open("r+b") as image:  # its journal must work, and its data not
        os.posix_fallocate(image.fileno(), 0, 7 * 2**20)
    inbox = mounts.overlay(tmp_path / "in", tmp_path / "lower", disk)
    tree = plant(tmp_path / "tree", {str(number): DATA[number:][:150_000] for number in range(40)})
    result = send(tree, inbox)
    assert result.errors and result.written < 40
    for path in inbox.glob("tree/*"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            assert file.read() == (tree / path.name).read_bytes()


# Where partial files lie


@pytest.mark.parametrize("layout", ["{}", "movies/{}"])
def test_a_pool_fills_all_its_disks_and_resumes(tmp_path, mounts, layout):
    disks = [mounts.tmpfs(tmp_path / name, "4m") for name in "ab"]
    for disk in disks:
        (disk / "movies").mkdir()
    pool = mounts.mergerfs(tmp_path / "pool", *disks)
    files = {layout.format(number): DATA for number in range(6)}
    tree = plant(tmp_path / "tree", files)
    assert not loop_back(Sender([tree], name="."), pool, stop_at=2.5 * len(DATA))
    assert loop_back(sender := Sender([tree], name="."), pool)[0].errors == []
    assert sender.sent() < 4 * len(DATA)
    arrived = {str(p.relative_to(pool)): p.read_bytes() for p in pool.rglob("*") if p.is_file()}
    assert arrived == files


@needs_root
@pytest.mark.parametrize("is_stale", [False, True])
def test_hundreds_of_folders_with_a_group_each_need_few_descriptors(tmp_path, is_stale):
    tree = plant(tmp_path / "tree", {f"{group}/file": "text" for group in range(1000, 1200)})
    for folder in tree.iterdir():
        (team := tmp_path / "in/tree" / folder.name).mkdir(parents=True)
        os.chown(team, -1, int(folder.name))
        team.chmod(0o2775)
    if is_stale:
        with Swarm(Random(0), Sender([tree]), tmp_path / "in") as swarm:
            swarm.drain(swarm.sender, swarm.receivers[0], below=FILES + 100)
    with descriptors_to_spare(150):
        assert send(tree, tmp_path / "in") == Result(200, 0, 0, [])
    for team in (tmp_path / "in/tree").iterdir():
        assert (names(team), (team / "file").stat().st_gid) == (["file"], int(team.name))


@needs_root
def test_a_partial_file_beside_its_name_is_not_written_through_a_link(tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "MAX_AREAS", 1)
    tree = plant(tmp_path / "tree", {"first": DATA, "second": DATA})
    (team := tmp_path / "in/tree").mkdir(parents=True)
    team.chmod(0o2775)
    (victim := tmp_path / "victim").write_text("it stays")
    with Swarm(Random(0), sender := Sender([tree]), team.parent) as swarm:
        swarm.drain(sender, receiver := swarm.receivers[0], below=FILES + 1)
        [partial] = team.iterdir()
        receiver.write([sender.read(sender.listing.span(2)[0])])
        partial.unlink()
        partial.hardlink_to(victim)
        assert swarm.run()[0].errors == [
            f"cannot write {team}/first: its partial file has been replaced"
        ]
    assert victim.read_text() == "it stays"


def test_a_hundred_hosts_share_one_folder(tmp_path):
    (file := tmp_path / "data").write_bytes(DATA[:40_000])
    with Swarm(Random(0), Sender([file]), *[tmp_path / "in"] * 100) as swarm:
        for receiver in swarm.receivers:
            swarm.drain(swarm.sender, receiver, below=FILES + 1)
        results = swarm.run()
    assert sorted(results) == [Result(0, 1, 0, [])] * 99 + [Result(1, 0, 0, [])]
    assert names(tmp_path / "in") == ["data"]


def test_partial_data_expires_in_a_folder_of_any_number(tmp_path):
    plant(tmp_path, {".braidcast-partial-99/old": "data"})
    os.utime(tmp_path / ".braidcast-partial-99/old", (0, time.time() - partials.EXPIRY_SECONDS))
    partials.remove_expired(tmp_path)
    assert names(tmp_path) == []


# Deep trees


def test_a_deep_tree_is_sent_and_deleted_with_few_descriptors_and_few_walks(tmp_path, monkeypatch):
    depth, opened, real_open = 1100, [], os.open
    folder = tree = plant(tmp_path / "tree", {})
    for _ in range(depth):
        (folder := folder / "d").mkdir()
    (folder / "file").write_text("deep")
    with monkeypatch.context() as patch, descriptors_to_spare(100):
        patch.setattr(os, "open", lambda *a, **k: opened.append(0) or real_open(*a, **k))
        assert send(tree, tmp_path / "in") == Result(1, 0, 0, [])
        assert picture(tmp_path / "in" / folder.relative_to(tmp_path)) == picture(folder)
        empty = plant(tmp_path / "empty", {})
        for inbox in (tmp_path / "in", tmp_path):
            assert send(empty, inbox, name="tree", delete=True) == Result(0, 0, 0, [], depth + 1)
    assert len(opened) < depth**2 / 10
