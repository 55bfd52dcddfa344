"""Lists, folders and disks that are not as they should be."""

import errno
import os
import socket
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from braidcast.files import listing, manifest
from braidcast.files.checksums import plain_piece
from braidcast.files.choices import Choices
from braidcast.files.listing import TOP, Entry
from braidcast.files.numbering import FILES, LIST
from braidcast.files.receive import destination, flushing, writer
from braidcast.files.receive.partials import EXPIRY_SECONDS, remove_expired
from braidcast.files.receive.receiver import Receiver
from braidcast.files.results import Result
from braidcast.files.send.sender import Sender
from braidcast.network.errors import InputError
from braidcast.protocol.transfer.coded.stream import StreamReader
from braidcast.protocol.transfer.pieces import Refusal
from tests.files.trees import Trip, loop_back, names, picture


@pytest.fixture
def tree(tmp_path):
    (tmp_path / "tree/sub").mkdir(parents=True)
    (tmp_path / "tree/sub/inner").write_bytes(b"inner" * 100_000)
    (tmp_path / "tree/top").write_text("top")
    return tmp_path / "tree"


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


@pytest.fixture
def outside(tmp_path):
    """A folder beside the inbox, which must stay as it is."""
    (folder := tmp_path / "outside").mkdir()
    (folder / "kept").write_text("top")
    before = picture(folder)
    yield folder
    assert picture(folder) == before


def record(number, data):
    return plain_piece(number, data).header + data


def listed(*entries):
    listing = SimpleNamespace(entries=entries)
    return record(LIST, manifest.pack(manifest.Manifest(listing, Choices(overwrite=True))))


def feed(folder, data):
    """Returns the result, or None if the receiver still lacks something after these bytes."""
    with closing(Receiver(folder)) as receiver:
        for piece in StreamReader().read([memoryview(data)], 0):
            receiver.write([piece])
        return receiver.finish() if receiver.is_complete else None


@pytest.mark.parametrize(
    "name", [b"", b".", b"..", b"../f", b"/f", b"a/b", b"a\0", b"x" * 256, b".Braidcast-Partial"]
)
def test_a_name_cannot_lead_out_of_the_folder(tmp_path, name):
    with pytest.raises(Refusal, match="name"):
        feed(tmp_path / "inbox", listed(Entry(TOP, name, "folder")))
    assert not names(tmp_path)


@pytest.mark.parametrize("parent", [0, 1, 2, -2])
def test_only_a_folder_of_the_list_can_be_a_parent(inbox, outside, parent):
    link = Entry(TOP, b"l", "link", target=bytes(outside))
    with pytest.raises(Refusal, match="not in a folder"):
        feed(inbox, listed(link, Entry(parent, b"f", "folder")))


def test_a_link_and_a_folder_of_one_name_do_not_combine(inbox, outside):
    link = Entry(TOP, b"l", "link", target=bytes(outside))
    entries = link, Entry(TOP, b"l", "folder", 0o700), Entry(1, b"f", "folder")
    result = feed(inbox, listed(*entries))
    assert (result.written, result.failed) == (1, 2)


@pytest.mark.parametrize("name", ["tree", "tree/sub", "tree/top"])
def test_a_link_that_was_there_is_kept_or_replaced_but_never_followed(tree, inbox, outside, name):
    (inbox / name).parent.mkdir(exist_ok=True)
    (inbox / name).symlink_to(outside / "kept" if name == "tree/top" else outside)
    [result] = loop_back(Sender([tree]), inbox)
    through = "-K writes through a link to a folder, and " * (name != "tree/top")
    assert result.errors == [f"{inbox / name} is a link; {through}--overwrite replaces it"]
    assert not loop_back(Sender([tree], overwrite=True), inbox)[0].failed
    assert picture(inbox / "tree") == picture(tree)


def test_a_link_that_appears_meanwhile_is_not_followed(tree, inbox, outside):
    def swap():
        if (sub := inbox / "tree/sub").is_dir() and not sub.is_symlink():
            sub.rmdir()
            sub.symlink_to(outside)

    [result] = loop_back(Sender([tree]), inbox, meanwhile=swap)
    assert (result.written, f"cannot write {inbox}/tree/sub/inner" in result.errors[0]) == (1, True)


def test_a_hard_link_to_a_file_outside_is_left_alone(tree, inbox, outside):
    (inbox / "top").hardlink_to(outside / "kept")
    (tree / "top").chmod(0o700)
    assert loop_back(Sender([tree / "top"]), inbox) == [Result(0, 1, 0, [])]


@pytest.mark.parametrize("planted", ["symlink_to", "hardlink_to", "the folder"])
def test_links_among_partial_data_are_not_written_through(tree, inbox, outside, planted):
    if planted == "the folder":
        (inbox / ".braidcast-partial").symlink_to(outside)
    else:
        loop_back(Sender([tree / "sub/inner"]), inbox, stop_at=200_000)
        [partial] = (inbox / ".braidcast-partial").iterdir()
        partial.unlink()
        getattr(partial, planted)(outside / "kept")
    loop_back(Sender([tree / "sub/inner"]), inbox)
    assert picture(inbox / "inner") == picture(tree / "sub/inner")


def test_a_file_that_appears_meanwhile_is_kept_and_a_folder_always_is(tree, inbox):
    def appear():
        if names(inbox):
            (inbox / "top").write_text("mine")

    assert "exists" in loop_back(Sender([tree / "top"]), inbox, meanwhile=appear)[0].errors[0]
    assert (inbox / "top").read_text() == "mine"
    (inbox / "inner").mkdir()
    [result] = loop_back(Sender([tree / "sub/inner"], overwrite=True), inbox)
    assert result.errors == [f"{inbox}/inner is a folder"]


def test_two_transfers_into_one_folder_both_succeed(tree, inbox):
    results = []

    def overtake():
        if not results and any((inbox / ".braidcast-partial").glob("*")):
            results.extend(loop_back(Sender([tree]), inbox))

    assert loop_back(Sender([tree]), inbox, meanwhile=overtake) == [Result(0, 2, 0, [])]
    assert (results, names(inbox)) == ([Result(2, 0, 0, [])], ["tree"])
    assert picture(inbox / "tree") == picture(tree)


def test_a_damaged_or_short_stream_names_no_file(inbox):
    start = listed(Entry(TOP, b"f", "file", size=3))
    stream = start + record(FILES, b"abc")
    for at in range(len(stream)):
        flipped = stream[:at] + bytes([stream[at] ^ 1]) + stream[at + 1 :]
        for bad in (flipped, stream[:at]):
            assert feed(inbox / str(at), bad) is None
            assert not (inbox / f"{at}/f").exists()
    assert feed(inbox, stream).written == 1


def test_a_damaged_number_does_not_put_a_piece_in_another_file(inbox):
    start = listed(Entry(TOP, b"f", "file", size=3), Entry(TOP, b"g", "file", size=3))
    numbers = (number.to_bytes(8, "big") for number in (FILES, FILES + 1))
    assert feed(inbox, start + record(FILES, b"fff").replace(*numbers)) is None
    assert not (inbox / "g").exists()


def test_a_receiver_without_room_says_so_before_the_contents(tree, inbox, tmp_path, monkeypatch):
    room = os.statvfs_result((4096, 4096, 1000, 100, 100, 0, 0, 0, 0, 255))
    monkeypatch.setattr(os, "fstatvfs", lambda _: room)
    [result] = loop_back(sender := Sender([tree]), inbox)
    assert result.errors == [
        f"the disk is full: 507,904 bytes are needed, {inbox} has 409,600 free"
    ]
    assert (sender.sent(), names(inbox)) == (0, [])
    monkeypatch.undo()
    loop_back(Sender([tree]), inbox, stop_at=300_000)
    monkeypatch.setattr(os, "fstatvfs", lambda _: room)
    full, resumed = loop_back(Sender([tree]), tmp_path / "other", inbox)
    assert (full.failed, resumed.failed) == (2, 0)


def test_a_disk_that_fills_up_is_a_clear_error(tree, inbox, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "pwrite", full)
    assert loop_back(Sender([tree]), inbox)[0].errors == [
        f"cannot write in {inbox}: the disk is full"
    ]


def test_a_folder_on_another_disk_is_served_too(tree, inbox, monkeypatch):
    def within_one_folder(call):
        def checked(old, new, *, src_dir_fd, dst_dir_fd, **options):
            if src_dir_fd != dst_dir_fd:
                raise OSError(errno.EXDEV, "Invalid cross-device link")
            call(old, new, src_dir_fd=src_dir_fd, dst_dir_fd=dst_dir_fd, **options)

        return checked

    (tree / "link").symlink_to("top")
    monkeypatch.setattr(os, "link", within_one_folder(os.link))
    monkeypatch.setattr(os, "rename", within_one_folder(os.rename))
    assert loop_back(Sender([tree]), inbox) == [Result(3, 0, 0, [])]
    assert (picture(inbox / "tree"), names(inbox)) == (picture(tree), ["tree"])


@pytest.mark.parametrize("count", [1, 200])
def test_files_are_flushed_before_and_after_they_get_their_names(tree, inbox, monkeypatch, count):
    for number in range(count):
        (tree / str(number)).write_text("x")
    events, link = [], os.link
    monkeypatch.setattr(os, "fsync", lambda _: events.append("flush"))
    monkeypatch.setattr(flushing, "_syncfs", lambda _: events.append("flush"))
    monkeypatch.setattr(os, "link", lambda *a, **k: (events.append("name"), link(*a, **k)))
    loop_back(Sender([tree]), inbox)
    assert (events[0], events[-1], events.count("name")) == ("flush", "flush", count + 2)
    assert events.count("flush") < 10


def test_a_file_is_named_only_after_a_flush_that_began_when_it_was_whole(tree, inbox, monkeypatch):
    for number in range(100):
        (tree / str(number)).write_text("x")
    flushed, named, link = set(), [], os.link

    def flush(_):
        waiting = set(names(inbox / ".braidcast-partial"))
        time.sleep(0.01)
        flushed.update(waiting)

    monkeypatch.setattr(writer, "BATCH_FILES", 7)
    monkeypatch.setattr(flushing, "_syncfs", flush)
    monkeypatch.setattr(os, "link", lambda *a, **k: (named.append(a[0] in flushed), link(*a, **k)))
    loop_back(Sender([tree]), inbox)
    assert named == [True] * 102


def test_a_flush_that_fails_names_nothing(tree, inbox, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(destination, "FEW_ENTRIES", 0)
    monkeypatch.setattr(flushing, "_syncfs", fail)
    [result] = loop_back(Sender([tree]), inbox)
    assert result.errors == [f"cannot write in {inbox}: Input/output error"]
    assert names(inbox / "tree") == ["sub"]


def test_partial_data_is_private_and_expires(tree, inbox):
    loop_back(Sender([tree / "sub/inner"]), inbox, stop_at=200_000)
    remove_expired(inbox)
    [partial] = inbox.glob("*/*")
    assert partial.parent.stat().st_mode & 0o777 == 0o700
    os.utime(partial, (0, time.time() - EXPIRY_SECONDS - 1))
    remove_expired(inbox)
    assert names(inbox) == []


def test_sockets_pipes_and_devices_are_skipped_and_named(tree, inbox, monkeypatch):
    monkeypatch.chdir(tree)
    os.mkfifo("pipe")
    with socket.socket(socket.AF_UNIX) as server:
        server.bind("socket")
    sender = Sender([".", "/dev/null"])
    assert [line.split(",")[0] for line in sender.skipped] == [
        "/dev/null: it is a device",
        "./pipe: it is a pipe",
        "./socket: it is a socket",
    ]
    loop_back(sender, inbox)
    assert names(inbox / "tree") == ["sub", "top"]


@pytest.mark.parametrize(
    ("paths", "name", "words"),
    [
        (["no"], None, "cannot read no: No such file"),
        ([""], None, "cannot read '': No such file"),
        (["a\0"], None, "embedded null"),
        ([], None, "nothing to send"),
        (["/dev/null"], None, "it is a device"),
        (["-"], None, "--name"),
        (["top", "sub"], "x", "--name is for"),
        (["top"], "../x", "top: '../x' is not the name of a file"),
        (["."], "x" * 256, "longer than 255 bytes"),
        (["-", "top"], "top", "standard input and top would both arrive"),
        (["sub/inner", "inner"], None, "would both arrive as inner"),
        (["."], None, "at most 3 files"),
    ],
)
def test_bad_paths_are_refused_at_once(tree, monkeypatch, paths, name, words):
    monkeypatch.chdir(tree)
    monkeypatch.setattr(listing, "MAX_ENTRIES", 3)
    with pytest.raises(InputError, match=words):
        Sender(paths, name=name)


def test_a_path_that_is_named_twice_is_sent_once(tree, monkeypatch):
    monkeypatch.chdir(tree)
    assert Sender(["top", "./top", tree / "top"]).names == ["top"]


def test_an_idle_pipe_does_not_hold_the_sender(tmp_path, inbox):
    reading, writing = os.pipe()
    sender, reads = Sender([f"/dev/fd/{reading}"], name="late"), []
    trip = Trip()

    def write_late():
        reads.append(trip.position)
        if reads[-3:] == [trip.position] * 3 and not sender.size and "written" not in reads:
            os.write(writing, b"late")
            os.close(writing)
            reads.append("written")

    loop_back(sender, inbox, meanwhile=write_late, trip=trip)
    os.close(reading)
    assert (inbox / "late").read_text() == "late"
