"""A source's file that is appended to, linked or rewritten while it is sent."""

import os
from random import Random

import pytest

from braidcast.files.listing import MIN_PIECE_BYTES as PIECE
from braidcast.files.numbering import FILES
from braidcast.files.results import Result
from braidcast.files.send.sender import Sender
from tests.files.swarm import Swarm
from tests.files.trees import loop_back, names, settle

DATA = Random(0).randbytes(10 * PIECE + 5)

pytestmark = pytest.mark.usefixtures("small_blocks")


def append(file):
    with file.open("ab") as log:
        log.write(b"another line\n")


def link(file):
    file.with_name(os.urandom(8).hex()).hardlink_to(file)


def write_anew_and_longer(file):
    file.write_bytes(DATA[::-1] + b"more")


def edit_and_append(file):
    with file.open("r+b") as writer:
        os.pwrite(writer.fileno(), b"edited", PIECE + 9)
    append(file)


def edit_what_is_unread(file):
    with file.open("r+b") as writer:
        os.pwrite(writer.fileno(), b"edited", 8 * PIECE)


def truncate(file):
    os.truncate(file, 5 * PIECE)


def send(tmp_path, change, pieces, *, is_old=False):
    """The file changes before each piece but the first few. A second host comes late."""
    (file := tmp_path / "log").write_bytes(DATA)
    if is_old:
        os.utime(file, (0, 0))
    settle(file)
    with Swarm(Random(0), sender := Sender([file]), tmp_path / "a", tmp_path / "b") as swarm:
        early, late = swarm.receivers
        for count in range(pieces, 12):
            swarm.drain(sender, early, below=FILES + count)
            change(file)
        swarm.drain(sender, late)
        return [early.finish(), late.finish()], sender


@pytest.mark.parametrize(
    ("change", "pieces", "is_old"),
    [
        *((change, pieces, False) for change in (append, link) for pieces in (0, 4, 11)),
        (append, 4, True),
        (link, 0, True),
    ],
)
def test_the_bytes_that_were_listed_arrive_while_they_stand(tmp_path, change, pieces, is_old):
    results, sender = send(tmp_path, change, pieces, is_old=is_old)
    assert (results, sender.unreadable) == ([Result(1, 0, 0, [])] * 2, [])
    assert (tmp_path / "a/log").read_bytes() == (tmp_path / "b/log").read_bytes() == DATA
    assert ["grew" in text for text in sender.warnings] == [True] * (
        change is append and pieces < 11
    )


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize(
    ("change", "pieces"),
    [(write_anew_and_longer, 0), (edit_and_append, 4), (edit_what_is_unread, 4), (truncate, 4)],
)
def test_a_file_whose_listed_bytes_are_gone_is_left_out(tmp_path, change, pieces, is_old):
    results, sender = send(tmp_path, change, pieces, is_old=is_old)
    assert sender.unreadable == [f"{tmp_path}/log changed while it was being sent"]
    assert (results, sender.warnings) == ([Result(0, 0, 1, sender.unreadable)] * 2, [])
    assert names(tmp_path / "a") == names(tmp_path / "b") == []


@pytest.mark.parametrize("size", [0, 5, len(DATA)])
def test_a_log_that_is_sent_onto_itself_is_not_cut_back(tmp_path, size):
    (file := tmp_path / "log").write_bytes(DATA[:size])
    sender = Sender([file], overwrite=True)
    append(file)
    [result] = loop_back(sender, tmp_path)
    assert result.errors == [f"{file} is the source of this transfer, and has grown since"]
    assert file.read_bytes() == DATA[:size] + b"another line\n"
