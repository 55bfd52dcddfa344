"""The stores alone: files' pieces in any order, and from anyone."""

import os
from random import Random

import pytest

from braidcast.files.checksums import check_piece, plain_piece, withdrawal
from braidcast.files.listing import MIN_PIECE_BYTES as PIECE
from braidcast.files.numbering import FILE_DIGESTS, FILES, LIST, PAGE
from braidcast.files.receive.intake import MAX_SPOILED
from braidcast.files.results import Result
from braidcast.files.send.sender import Sender
from braidcast.protocol.transfer.pieces import Refusal
from tests.files.swarm import Swarm, spread
from tests.files.trees import grow, names, picture, settle

DATA = Random(0).randbytes(10 * PIECE + 5)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "f").write_bytes(DATA)
    return tmp_path / "f"


@pytest.fixture
def a(tmp_path):
    (tmp_path / "a").mkdir()
    return tmp_path / "a"


@pytest.fixture
def b(tmp_path):
    return tmp_path / "b"


def changed(data, *pieces):
    data = bytearray(data)
    for piece in pieces:
        data[piece * PIECE] ^= 1
    return bytes(data)


@pytest.mark.parametrize("seed", range(8))
def test_trees_arrive_from_shuffled_repeated_and_spoiled_pieces(tmp_path, a, b, seed):
    rng = Random(seed)
    tree = grow(tmp_path / "tree", rng, rng.choice([10, 60]))
    sender = Sender([tree])
    assert spread(rng, sender, a, b, faults=0.3) == (
        [Result(sender.files, 0, 0, [])] * 2,
        sender.size,
    )
    assert spread(rng, Sender([tree]), a, b, faults=0.3) == (
        [Result(0, sender.files, 0, [])] * 2,
        0,
    )
    for folder in (a, b):
        assert (names(folder), picture(folder / "tree")) == (["tree"], picture(tree))


@pytest.mark.parametrize("seed", range(6))
def test_scattered_pieces_are_not_fetched_again(tmp_path, a, seed):
    rng, tree = Random(seed), grow(tmp_path / "tree", Random(seed), 20)
    (tree / "pages").write_bytes(rng.randbytes((PAGE + 9) * PIECE))
    with Swarm(rng, Sender([tree]), a) as swarm:
        assert swarm.run(pieces=rng.randrange(5, PAGE)) is None
        held = swarm.receivers[0].contents.size
    [result], sent = spread(rng, sender := Sender([tree]), a)
    assert (result.failed, sent) == (0, sender.size - held)
    assert (names(a), picture(a / "tree")) == (["tree"], picture(tree))


def test_a_list_of_several_pieces_arrives_in_any_order(tmp_path, a):
    rng, tree = Random(0), tmp_path / "tree"
    tree.mkdir()
    for number in range(60):
        (tree / str(number)).symlink_to(rng.randbytes(2000).hex())
    with Swarm(rng, Sender([tree]), a) as swarm:
        assert len(given := swarm.drain(swarm.sender, swarm.receivers[0])) > 3
        assert given != sorted(given)
        assert swarm.run() == [Result(60, 0, 0, [])]
    assert picture(a / "tree") == picture(tree)


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize("old", [None, DATA, changed(DATA, 3)], ids=["new", "same", "other"])
def test_a_receiver_serves_all_that_it_has(file, a, b, old, finished):
    if old:
        (a / "f").write_bytes(old)
    with Swarm(Random(0), Sender([file], overwrite=True), a, b) as swarm:
        first, second = swarm.receivers
        swarm.drain(swarm.sender, first)
        if finished:
            first.finish()
        swarm.drain(first, second)
        assert (second.is_complete, second.finish()) == (True, Result(1, 0, 0, []))
        assert swarm.sent() == len(DATA)
    assert picture(b / "f") == picture(file)


def test_a_receiver_serves_from_its_old_file_and_its_partial_one_at_once(file, a, b):
    (a / "f").write_bytes(changed(DATA, 2, 5, 8))
    with Swarm(Random(0), Sender([file], overwrite=True), a) as swarm:
        swarm.drain(swarm.sender, swarm.receivers[0], below=FILES + 6)
    with Swarm(Random(0), Sender([file], overwrite=True), a, b) as swarm:
        first, second = swarm.receivers
        swarm.drain(swarm.sender, first, below=FILES)
        swarm.drain(first, second)
        assert (swarm.sender.sent(), list(second.piece_map.lacking)) == (
            0,
            [(FILES + 8, FILES + 9)],
        )
        assert swarm.run() == [Result(1, 0, 0, [])] * 2
    assert picture(a / "f") == picture(b / "f") == picture(file)


def test_what_has_the_name_of_a_file_that_failed_is_not_served(file, a):
    with Swarm(Random(0), Sender([file]), a) as swarm:
        swarm.drain(swarm.sender, receiver := swarm.receivers[0])
        (a / "f").write_bytes(b"private" * len(DATA))
        assert receiver.finish().failed == 1
        assert receiver.read(FILES) is None


def test_what_is_not_held_or_is_gone_is_not_served(file, a):
    with Swarm(Random(0), Sender([file]), a) as swarm:
        swarm.drain(swarm.sender, receiver := swarm.receivers[0], below=FILES + 2)
        assert [receiver.read(FILES + 2), swarm.sender.read(FILES + 11)] == [None, None]
        swarm.run()
        os.truncate(a / "f", PIECE + 1)
        assert [bool(receiver.read(FILES + i)) for i in range(3)] == [True, False, False]
    assert receiver.read(FILES) is None


@pytest.mark.parametrize(
    ("old", "lacked"),
    [
        (changed(DATA, 0, 7), 2 * PIECE),
        (changed(DATA, 10), 5),
        (DATA + b"more" * PIECE, 0),
        (changed(DATA, 4) + b"!", PIECE),
        (DATA[: 8 * PIECE], 2 * PIECE + 5),
        (changed(DATA, 1)[: 8 * PIECE + 9], 3 * PIECE + 5),
        (b"", len(DATA)),
    ],
    ids=range(7),
)
def test_only_the_pieces_that_differ_are_fetched(file, a, old, lacked):
    (a / "f").write_bytes(old)
    refusal = f"{a}/f exists; --overwrite replaces it"
    assert spread(Random(0), Sender([file]), a) == ([Result(0, 0, 1, [refusal])], 0)
    assert (a / "f").read_bytes() == old
    assert spread(Random(0), Sender([file], overwrite=True), a) == ([Result(1, 0, 0, [])], lacked)
    assert picture(a / "f") == picture(file)


def test_an_old_file_that_changes_meanwhile_is_not_built_on(file, a):
    (a / "f").write_bytes(changed(DATA, 0))
    with Swarm(Random(0), Sender([file], overwrite=True), a) as swarm:
        swarm.drain(swarm.sender, swarm.receivers[0], below=FILES)
        (a / "f").write_bytes(mine := changed(DATA, 0, 5))
        assert "changed during the transfer" in swarm.run()[0].errors[0]
    assert (names(a), (a / "f").read_bytes()) == (["f"], mine)


def test_sent_counts_a_piece_once_whoever_supplied_it(file):
    sender = Sender([file])
    for number in (0, FILE_DIGESTS, FILES, FILES):
        sender.read(number)
    sender.close()
    assert sender.sent() == PIECE
    assert sender.sent([(FILES, FILES + 2), (FILES + 10, FILES + 99)]) == 2 * PIECE + 5


@pytest.mark.parametrize("change", [os.unlink, lambda path: path.write_text("short")])
def test_a_withdrawal_is_passed_on_and_the_rest_arrives(tmp_path, file, a, b, change):
    (tmp_path / "other").write_text("other")
    with Swarm(Random(0), sender := Sender([file, tmp_path / "other"]), a, b) as swarm:
        first, second = swarm.receivers
        swarm.drain(sender, first, below=FILES + 3)
        swarm.drain(first, second)
        sender.close()
        change(file)
        swarm.drain(sender, first)
        swarm.drain(first, second)
        [reason] = sender.withdrawn.values()
        assert [first.finish(), second.finish()] == [Result(1, 0, 1, [reason])] * 2
        assert swarm.sent() == 3 * PIECE + 5
    assert names(a) == names(b) == ["other"]


def test_a_piece_is_never_supplied_in_two_versions(file):
    sender, status = Sender([file]), file.stat()
    assert b"".join(sender.read(FILES + i).data for i in range(2)) == DATA[: 2 * PIECE]
    file.write_bytes(changed(DATA, 0))
    os.utime(file, ns=(0, status.st_mtime_ns))
    assert all(check_piece(sender.read(FILES + i), lambda _: PIECE).is_withdrawal for i in range(2))
    sender.close()


@pytest.mark.parametrize("giver", ["source", "host that fetched", "host that remembers"])
def test_no_piece_passes_under_another_number(tmp_path, a, b, giver):
    rng, tree = Random(0), tmp_path / "tree"
    (tree / "links").mkdir(parents=True)
    for number in range(30):  # which make a list of several pieces
        (tree / "links" / str(number)).symlink_to(rng.randbytes(2000).hex())
    (tree / "pages").write_bytes(rng.randbytes(2 * PAGE * PIECE))
    os.utime(tree / "pages", (0, 0))
    (b / "tree").mkdir(parents=True)
    for folder in (a, b):
        (folder / "tree").mkdir(exist_ok=True)
        (folder / "tree/pages").write_bytes(bytes(2 * PAGE * PIECE))
    if giver == "host that remembers":
        settle(tree / "pages")
        spread(rng, Sender([tree], overwrite=True), a)
    with Swarm(rng, Sender([tree], overwrite=True), a, b) as swarm:
        host, taker = swarm.receivers
        swarm.drain(swarm.sender, host)
        for first in (LIST, FILE_DIGESTS, FILES):
            swarm.drain(swarm.sender, taker, below=first)
            piece = (swarm.sender if giver == "source" else host).read(first) or swarm.sender.read(
                first
            )
            for wrong in (piece, withdrawal(first, b"gone")):
                assert taker.write([wrong._replace(number=first + 1)]) == [first + 1]
                assert first + 1 in taker.piece_map.lacking
            assert taker.write([piece]) == []
        assert not swarm.run()[1].errors
    assert picture(b / "tree") == picture(tree)


def test_a_piece_that_is_always_spoiled_ends_the_transfer(file, a):
    with Swarm(Random(0), Sender([file]), a) as swarm:
        swarm.drain(swarm.sender, receiver := swarm.receivers[0], below=FILES)
        spoiled = swarm.sender.read(FILES)._replace(data=bytes(PIECE))
        for _ in range(MAX_SPOILED):
            receiver.piece_map.take_update()
            receiver.write([spoiled])
            assert list(receiver.piece_map.take_update().lacking) == [(FILES, FILES + 1)]
        with pytest.raises(Refusal, match="wrong checksum"):
            receiver.write([spoiled])


@pytest.mark.parametrize(
    ("number", "size", "words"),
    [(FILES + 9, 4, "wrong length"), (FILES + 10, 6, "wrong length"), (FILE_DIGESTS, 9, "missing")],
)
def test_a_piece_of_the_wrong_length_is_refused(file, a, number, size, words):
    (a / "f").write_text("old")
    with Swarm(Random(0), Sender([file], overwrite=True), a) as swarm:
        swarm.drain(swarm.sender, swarm.receivers[0], below=FILE_DIGESTS)
        with pytest.raises(Refusal, match=words):
            swarm.receivers[0].write([plain_piece(number, bytes(size))])


def leave_room(monkeypatch, pieces):
    room = os.statvfs_result((PIECE, PIECE, 1000, pieces, pieces, 0, 0, 0, 0, 255))
    monkeypatch.setattr(os, "fstatvfs", lambda _: room)


@pytest.fixture
def pair(tmp_path, file, a):
    """Two files, of which the second has the size of an old one."""
    (tmp_path / "g").write_bytes(DATA)
    (a / "g").write_bytes(changed(DATA, 0))
    return Sender([file, tmp_path / "g"], overwrite=True)


@pytest.mark.parametrize("both_old", [False, True])
def test_files_that_turn_out_to_differ_need_room_together(pair, a, monkeypatch, both_old):
    if both_old:
        (a / "f").write_bytes(changed(DATA, 0))
    leave_room(monkeypatch, 15)
    with Swarm(Random(0), pair, a) as swarm, pytest.raises(Refusal, match="disk is full"):
        swarm.drain(pair, swarm.receivers[0], below=FILES)


def test_what_is_written_needs_no_room_again(pair, a, monkeypatch):
    with Swarm(Random(0), pair, a) as swarm:
        swarm.drain(pair, receiver := swarm.receivers[0], below=FILE_DIGESTS)
        for number in range(FILES, FILES + 8):
            receiver.write([pair.read(number)])
        leave_room(monkeypatch, 13)
        assert swarm.run() == [Result(2, 0, 0, [])]
