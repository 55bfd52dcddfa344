"""Pipes between the stores, whose length nobody knows until they end."""

import errno
import os
from contextlib import closing
from random import Random

import pytest

from braidcast.files.checksums import plain_piece
from braidcast.files.digests import digest
from braidcast.files.numbering import END, PIPE_DIGESTS, PIPES
from braidcast.files.numbering import PIPE_PIECE_BYTES as PIECE
from braidcast.files.results import Result
from braidcast.files.send import sender as sender_module
from braidcast.files.send.pipes import Pipe
from braidcast.files.send.sender import Sender
from braidcast.protocol.transfer.pieces import Refusal
from tests.files.swarm import Swarm, spread
from tests.files.trees import loop_back, names, piped

DATA = Random(0).randbytes(9 * PIECE)
WINDOW = 4
SIZES = [0, 5, PIECE, 6 * PIECE, 6 * PIECE + 5]


@pytest.fixture(autouse=True)
def small_window(monkeypatch):
    monkeypatch.setattr(sender_module, "WINDOW_PIECES", WINDOW)


@pytest.fixture
def sending(tmp_path_factory):
    """A sender of pipes, named by the keywords."""

    def make(overwrite=False, **pipes):
        folder = tmp_path_factory.mktemp("pipes")
        paths = [piped(folder / name, data) for name, data in pipes.items()]
        return Sender(paths, overwrite=overwrite)

    return make


def by_pieces(sender, *folders):
    return spread(Random(1), sender, *folders, faults=0.2)


def in_order(sender, *folders):
    return loop_back(sender, *folders), sender.sent()


both_ways = pytest.mark.parametrize("carry", [by_pieces, in_order])


def fill(sender, needed_from, count):
    while sender.size < count * PIECE and sender.is_reading:
        sender.advance(needed_from)


@both_ways
def test_several_pipes_arrive_and_are_not_sent_twice(tmp_path, sending, carry):
    pipes, folders = {f"p{size}": DATA[:size] for size in SIZES}, [tmp_path / "a", tmp_path / "b"]
    assert carry(sender := sending(**pipes), *folders) == ([Result(5, 0, 0, [])] * 2, sum(SIZES))
    assert sender.size == sum(SIZES)
    assert carry(sending(**pipes), *folders) == ([Result(0, 5, 0, [])] * 2, 0)
    (folders[0] / "p5").unlink()
    assert carry(sending(**pipes), *folders) == ([Result(1, 4, 0, []), Result(0, 5, 0, [])], 5)
    for folder in folders:
        assert {path.name: path.read_bytes() for path in folder.iterdir()} == pipes


@both_ways
@pytest.mark.parametrize("old", SIZES)
@pytest.mark.parametrize("new", SIZES[1:])
def test_a_pipe_that_grew_or_shrank_keeps_the_common_pieces(tmp_path, sending, carry, old, new):
    (tmp_path / "p").write_bytes(DATA[:old])
    result, common = ((0, 1), new) if old == new else ((1, 0), min(old, new) // PIECE * PIECE)
    assert carry(sending(True, p=DATA[:new]), tmp_path) == ([Result(*result, 0, [])], new - common)
    assert (tmp_path / "p").read_bytes() == DATA[:new]


@both_ways
@pytest.mark.parametrize("old", ["contents", "link", "empty"])
def test_an_empty_pipe_replaces_nothing_that_has_contents(tmp_path, sending, carry, old):
    (dump := tmp_path / "dump").write_bytes(b"" if old == "empty" else DATA)
    if old == "link":
        dump.symlink_to(dump.rename(tmp_path / "monday"))
    [result], _ = carry(sending(True, dump=b"", new=b""), tmp_path)
    kept = Result(1, 0, 1, [f"{dump} is kept, since the pipe that was to replace it was empty"])
    assert (result, dump.read_bytes()) == (
        (Result(1, 1, 0, []), b"") if old == "empty" else (kept, DATA)
    )
    assert (tmp_path / "new").read_bytes() == b""


@both_ways
@pytest.mark.parametrize("seed", range(4))
def test_a_pipe_resumes_from_scattered_pieces(tmp_path, sending, carry, seed):
    with Swarm(Random(seed), sending(p=DATA), tmp_path) as swarm:
        assert swarm.run(pieces=3 + seed) is None
        held = swarm.receivers[0].contents.size
    assert carry(sending(p=DATA), tmp_path) == ([Result(1, 0, 0, [])], len(DATA) - held)
    assert (names(tmp_path), (tmp_path / "p").read_bytes()) == (["p"], DATA)


@both_ways
@pytest.mark.parametrize("size", SIZES[:3])
def test_longer_partial_data_is_cut_off(tmp_path, sending, carry, size):
    assert spread(Random(0), sending(p=DATA), tmp_path, pieces=7)[0] is None
    assert carry(sending(p=DATA[:size]), tmp_path) == ([Result(1, 0, 0, [])], size % PIECE)
    assert (tmp_path / "p").read_bytes() == DATA[:size]


@both_ways
def test_a_receiver_that_cannot_take_a_pipe_holds_nobody_up(tmp_path, sending, carry):
    (tmp_path / "a/p").mkdir(parents=True)
    results, _ = carry(sending(p=DATA, q=DATA), tmp_path / "a", tmp_path / "b")
    assert results == [Result(1, 0, 1, [f"{tmp_path}/a/p is a folder"]), Result(2, 0, 0, [])]


@both_ways
@pytest.mark.parametrize("old", [[], ["p"]])
def test_a_pipe_that_breaks_is_withdrawn(tmp_path, sending, monkeypatch, carry, old):
    sender, read = sending(p=DATA, q=b"q"), Pipe.read
    for name in old:
        (tmp_path / name).write_bytes(DATA)

    def failing(pipe):
        if sender.size == 2 * PIECE and not sender.withdrawn:
            raise OSError(errno.EIO, "Input/output error")
        return read(pipe)

    monkeypatch.setattr(Pipe, "read", failing)
    [result], _ = carry(sender, tmp_path)
    assert (result, names(tmp_path)) == (Result(1, 0, 1, [sender.withdrawn[0]]), [*old, "q"])


def test_the_sender_keeps_a_window_of_what_is_still_needed(sending):
    with closing(sending(p=DATA)) as sender:
        fill(sender, 0, WINDOW)
        assert (sender.advance(PIPES), sender.size) == (False, WINDOW * PIECE)
        fill(sender, PIPES + 2, WINDOW + 2)
        pieces = list(filter(None, (sender.read(PIPES + i) for i in range(9))))
        assert [len(piece.data) for piece in pieces[2:]] == [PIECE] * 4
        assert {piece.data for piece in pieces[:2]} == {b"a pipe can be read only once"}
        assert sender.read(PIPE_DIGESTS).data[:32] == digest(
            DATA[:PIECE]
        )  # for a host that only checks
        fill(sender, END, 99)
        assert sender.size == len(DATA)


def test_a_receiver_needs_a_pipe_from_its_first_gap(tmp_path, sending):
    with Swarm(Random(0), sender := sending(p=DATA[: 2 * PIECE + 5]), tmp_path) as swarm:
        swarm.drain(sender, receiver := swarm.receivers[0])
        fill(sender, 0, 3)
        seen = []
        for count in (2, 0, 1):
            receiver.write([sender.read(PIPES + count)])
            seen.append((receiver.needed_from, receiver.is_complete))
        assert seen == [(PIPES, False), (PIPES + 1, False), (END, True)]
        assert receiver.read(PIPES + 2) == sender.read(PIPES + 2)


def test_a_pipe_with_two_ends_is_refused(tmp_path):
    os.mkfifo(tmp_path / "p")
    with Swarm(Random(0), Sender([tmp_path / "p"]), tmp_path / "in") as swarm:
        swarm.drain(swarm.sender, receiver := swarm.receivers[0])
        receiver.write([plain_piece(PIPES + 1, b"end")])
        with pytest.raises(Refusal, match="after its end"):
            receiver.write([plain_piece(PIPES, b"end")])


def test_a_writer_that_trickles_does_not_hold_the_reader(monkeypatch):
    with closing(Pipe(os.open("/dev/zero", os.O_RDONLY))) as pipe:
        with monkeypatch.context() as patch:
            patch.setattr(os, "read", lambda *_: b"x")
            assert pipe.read() is None
        piece = pipe.read()
    assert (piece[:1], len(piece)) == (b"x", PIECE)
