"""Sending again: what is read, what travels, and what is remembered."""

import os
from random import Random

import pytest

from braidcast.files import hash_cache
from braidcast.files.holes import digest_of
from braidcast.files.numbering import FILES
from braidcast.files.receive import reuse
from braidcast.files.receive.destination import Destination
from braidcast.files.results import Result
from braidcast.files.send.reader import Reader
from braidcast.files.send.sender import Sender
from tests.files.swarm import Swarm, spread
from tests.files.trees import Trip, grow, loop_back, picture, piped, plant, settle

PIECE = 32 * 1024
OLD = Random(0).randbytes(300 * PIECE + 7)
TEXT = b"".join(b"2026-12-24 INFO served request %d\n" % n for n in range(100_000))


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "braidcast"


@pytest.fixture
def reads(monkeypatch):
    """The ends that have read a file's contents."""
    seen = set()
    for end, kind, name in [("sender", Reader, "read"), ("host", Destination, "read_existing")]:

        def read(*arguments, end=end, real=getattr(kind, name)):  # noqa: B008
            seen.add(end)
            return real(*arguments)

        monkeypatch.setattr(kind, name, read)
    return seen


def travelled(path, inbox, **choices):
    [result] = loop_back(Sender([path], **choices), inbox, trip=(trip := Trip()))
    assert not result.errors
    return trip.position


@pytest.fixture
def sent_tree(tmp_path):
    tree = grow(tmp_path / "tree", Random(3))
    settle(*tree.rglob("*"))
    travelled(tree, tmp_path / "in")
    return tree


def test_unchanged_files_are_read_at_neither_end_unless_that_is_asked(sent_tree, tmp_path, reads):
    sender = Sender([sent_tree])
    assert loop_back(sender, tmp_path / "in") == [Result(0, sender.files, 0, [])] and not reads
    travelled(sent_tree, tmp_path / "in", checksum=True)
    assert reads == {"sender", "host"}


@pytest.mark.parametrize("end", ["tree", "in/tree"])
def test_a_change_is_found_though_size_and_time_were_put_back(sent_tree, tmp_path, end):
    file = max((p for p in (tmp_path / end).rglob("*") if p.is_file()), key=os.path.getsize)
    settle(file)
    status = file.stat()
    file.chmod(0o600)
    file.write_bytes(file.read_bytes()[::-1])
    file.chmod(status.st_mode)
    os.utime(file, ns=(0, status.st_mtime_ns))
    assert loop_back(Sender([sent_tree], overwrite=True), tmp_path / "in")[0].written == 1
    assert picture(tmp_path / "in/tree") == picture(sent_tree)


def test_a_file_that_was_written_within_the_tick_is_read_again(tmp_path, reads, monkeypatch):
    monkeypatch.setattr(hash_cache, "_FINE_TICK_NS", 3600 * 10**9)
    (file := tmp_path / "fresh").write_text("so far")
    for _ in range(3):
        reads.clear()
        travelled(file, tmp_path / "in")
    assert reads == {"sender", "host"}


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[:-1] + b"?", None])
def test_a_memory_that_is_damaged_or_cannot_be_kept_costs_only_reading(
    sent_tree, tmp_path, cache, reads, damage
):
    for file in list(cache.iterdir()):
        file.write_bytes(damage(file.read_bytes())) if damage else (file.unlink(), file.mkdir())
    sender = Sender([sent_tree])
    assert loop_back(sender, tmp_path / "in") == [Result(0, sender.files, 0, [])]
    assert reads == {"sender", "host"}


def test_the_cache_holds_no_contents_and_one_that_did_is_removed(tmp_path, cache):
    plant(
        cache,
        {"hashes-" + "0a" * 16: TEXT[:99], "hashes-v2-0a": TEXT[:99], "hashes-new-0a": TEXT[:99]},
    )
    (file := tmp_path / "log").write_bytes(TEXT[:500_000])
    os.utime(file, (0, 0))
    settle(file)
    loop_back(Sender([file]), tmp_path / "in")
    kept = [path.read_bytes() for path in cache.iterdir()]
    assert len(kept) == 2 and all(len(data) > 16 * 32 and b"serv" not in data for data in kept)


def test_moved_pieces_are_found_also_when_the_sender_only_remembers_the_file(tmp_path, reads):
    (file := tmp_path / "data").write_bytes(OLD)
    settle(file)
    loop_back(Sender([file]), tmp_path / "first")
    plant(tmp_path / "in", {"data": edited(OLD, (999, 0, 11), (99 * PIECE + 9, 5000, 0))})
    with Swarm(Random(0), sender := Sender([file], overwrite=True), tmp_path / "in") as swarm:
        reads.clear()
        swarm.drain(sender, swarm.receivers[0], below=FILES)
        assert reads == {"host"}
        assert swarm.run() == [Result(1, 0, 0, [])] and swarm.sent() <= 3 * PIECE


def test_a_host_supplies_another_from_files_that_it_only_remembers(sent_tree, tmp_path):
    with Swarm(Random(0), Sender([sent_tree]), tmp_path / "in", tmp_path / "new") as swarm:
        old, new = swarm.receivers
        swarm.drain(swarm.sender, old)
        swarm.drain(old, new)
        assert not new.finish().failed and not swarm.sender.sent()
    assert picture(tmp_path / "new/tree") == picture(sent_tree)


def edited(data, *edits):
    for at, removed, added in sorted(edits, reverse=True):
        data = data[:at] + Random(at).randbytes(added) + data[at + removed :]
    return data


@pytest.mark.parametrize(
    ("old", "edits", "pieces"),
    [
        (OLD, [(5 * PIECE, 3 * PIECE, 3 * PIECE)], 3),
        (OLD, [(len(OLD), 0, 100)], 1),
        (OLD, [(100 * PIECE + 5, len(OLD), 0)], 0),
        (OLD, [(0, 0, 1)], 1),
        (OLD, [(0, 1000, 0)], 1),
        (OLD, [(999, 0, 11), (99 * PIECE + 9, 5000, 0), (200 * PIECE, 0, 3 * PIECE + 1)], 8),
        (OLD, [(9 * PIECE + 1, 100 * PIECE + 9, 0), (200 * PIECE, 0, 7)], 5),
        (OLD, [(9 * PIECE + 1, 0, 40 * PIECE + 9), (200 * PIECE, 77, 0)], 70),
        (TEXT, [(50_000, 0, 30), (2_000_000, 500, 0)], 4),
    ],
    ids=["in place", "grown", "shrunk", "prefixed", "beheaded", "three", "cut", "stuffed", "log"],
)
def test_what_the_old_file_has_does_not_travel_wherever_it_lies(tmp_path, old, edits, pieces):
    (file := tmp_path / "data").write_bytes(new := edited(old, *edits))
    (tmp_path / "in").mkdir()
    (tmp_path / "in/data").write_bytes(old)
    folders = tmp_path / "in", tmp_path / "empty"
    assert spread(Random(1), Sender([file], overwrite=True), folders[0])[1] <= pieces * PIECE
    (tmp_path / "in/data").write_bytes(old)
    spread(Random(2), Sender([file], overwrite=True), *folders)  # it supplies what it keeps
    assert [(folder / "data").read_bytes() == new for folder in folders] == [True, True]


@pytest.fixture
def edit(tmp_path):
    """A file that a host remembers, and in which bytes have since been inserted and changed."""
    (file := tmp_path / "data").write_bytes(OLD)
    os.utime(file, (0, 0))
    travelled(file, tmp_path / "in")
    file.write_bytes(edited(OLD, (9, 1, 1), (299 * PIECE - 5, 0, 3)))
    return file


@pytest.mark.parametrize("how", ["in the kernel", "refused", "short", "checksum"])
def test_kept_pieces_are_copied_unread_where_that_can_be_done(edit, tmp_path, monkeypatch, how):
    sizes, copy = [], os.copy_file_range
    stand_ins = {
        "refused": lambda *_: copy(-1, -1, 1),
        "short": lambda old, new, size, *offsets: copy(old, new, size - 1, *offsets),
    }
    monkeypatch.setattr(os, "copy_file_range", stand_ins.get(how, copy))
    monkeypatch.setattr(reuse, "digest_of", lambda *a: sizes.append(len(a[0])) or digest_of(*a))
    travelled(edit, tmp_path / "in", overwrite=True, checksum=how == "checksum")
    assert (tmp_path / "in/data").read_bytes() == edit.read_bytes()
    assert sum(sizes) == 0 if how == "in the kernel" else sum(sizes) >= 297 * PIECE


@pytest.mark.parametrize("is_spoiled", [False, True])
def test_an_old_file_that_is_touched_during_the_copy_is_checked(
    edit, tmp_path, monkeypatch, is_spoiled
):
    def touch_and_copy(*arguments, copy=os.copy_file_range):
        with old.open("r+b") as file:
            os.pwrite(file.fileno(), b"spoiled" if is_spoiled else OLD[PIECE:][:7], PIECE)
        return copy(*arguments)

    old = tmp_path / "in/data"
    monkeypatch.setattr(os, "copy_file_range", touch_and_copy)
    [result] = loop_back(Sender([edit], overwrite=True), old.parent)
    assert result.errors == [f"cannot write {old}: it changed during the transfer"] * is_spoiled
    assert old.stat().st_size == len(OLD) if is_spoiled else old.read_bytes() == edit.read_bytes()


def test_holes_stay_holes_and_neither_travel_nor_are_read(tmp_path, monkeypatch):
    with (file := tmp_path / "disk.img").open("wb") as image:
        for at in (5_000_000, 7_000_001):
            os.pwrite(image.fileno(), OLD[:5000], at)
        image.truncate(20_000_000)
    if file.stat().st_blocks > 1000:
        pytest.skip("this file system has no holes")
    assert travelled(file, tmp_path / "in") < 50_000
    with file.open("r+b") as image:
        os.pwrite(image.fileno(), b"news", 15_000_000)
    sizes, pread = [], os.pread
    monkeypatch.setattr(os, "pread", lambda *how: sizes.append(how[1]) or pread(*how))
    spread(Random(0), Sender([file], overwrite=True), tmp_path / "in", tmp_path / "other")
    assert 0 < sum(sizes) < 2_000_000
    for copy in (tmp_path / "in/disk.img", tmp_path / "other/disk.img"):
        assert copy.stat().st_blocks < 1000 and copy.read_bytes() == file.read_bytes()


def test_compression_shrinks_what_it_can_and_adds_nothing_to_the_rest(tmp_path):
    (text := tmp_path / "text").write_bytes(TEXT)
    (noise := tmp_path / "noise").write_bytes(b"\x28\xb5\x2f\xfd" + OLD[:200_000])
    assert travelled(text, tmp_path / "a", compress=True) < len(TEXT) / 10
    assert travelled(piped(tmp_path / "pipe", TEXT), tmp_path / "a", compress=True) < len(TEXT) / 10
    plain = travelled(noise, tmp_path / "b")
    assert travelled(noise, tmp_path / "a", compress=True) < plain + 100  # for its digest
    for name, data in {"text": TEXT, "pipe": TEXT, "noise": noise.read_bytes()}.items():
        assert (tmp_path / "a" / name).read_bytes() == data
