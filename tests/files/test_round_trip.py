"""The two ends against each other: what arrives, and what is sent for it."""

import os
import random
from pathlib import Path

import pytest

from braidcast.files.numbering import PIPE_PIECE_BYTES
from braidcast.files.results import Result
from braidcast.files.send.sender import Sender
from tests.files.trees import grow, loop_back, names, picture, piped

MB = 2**20


@pytest.fixture
def big(tmp_path):
    (tmp_path / "big").write_bytes(random.Random(0).randbytes(3 * MB + 5))
    return tmp_path / "big"


@pytest.mark.parametrize("seed", range(12))
def test_random_trees_arrive_equal_and_are_not_sent_twice(tmp_path, seed):
    rng = random.Random(seed)
    tree = grow(tmp_path / "tree", rng, rng.choice([3, 25, 60]))
    first = Sender([tree])
    assert loop_back(first, tmp_path / "a", step=rng.randrange(500, 99_999)) == [
        Result(first.files, 0, 0, [])
    ]
    assert picture(tmp_path / "a/tree") == picture(tree)
    assert names(tmp_path / "a") == ["tree"]
    again = Sender([tree], overwrite=seed % 2 == 1)
    assert loop_back(again, tmp_path / "a") == [Result(0, first.files, 0, [])]
    assert (first.sent(), again.sent()) == (first.size, 0)
    assert picture(tmp_path / "a/tree") == picture(tree)


@pytest.mark.parametrize("seed", range(12))
def test_receivers_that_stopped_at_random_points_resume_together(tmp_path, seed):
    rng = random.Random(seed)
    tree = grow(tmp_path / "tree", rng, rng.choice([10, 60]), largest=900_000)
    folders, expected = [tmp_path / name for name in "abc"], picture(tree)
    stops = [rng.randrange(Sender([tree]).size) for _ in folders]
    for folder, stop in zip(folders, stops, strict=True):
        assert loop_back(Sender([tree]), folder, stop_at=stop, step=4000) is None
        if (folder / "tree").exists():
            for path, (_, _, content) in picture(folder / "tree").items():
                assert content == expected[path][2]
    sender = Sender([tree])
    assert not any(result.failed for result in loop_back(sender, *folders))
    assert sender.sent() <= sender.size - min(stops) + 45_000
    for folder in folders:
        assert picture(folder / "tree") == expected
        assert names(folder) == ["tree"]


def test_damaged_partial_data_is_sent_again_and_no_more(tmp_path, big):
    loop_back(Sender([big]), tmp_path / "a", stop_at=2 * MB + 99_000)
    [partial] = (tmp_path / "a/.braidcast-partial").iterdir()
    with partial.open("r+b") as file:
        file.seek(MB)
        file.write(b"damage")
    loop_back(sender := Sender([big]), tmp_path / "a")
    assert (tmp_path / "a/big").read_bytes() == big.read_bytes()
    assert sender.sent() < 1.1 * MB


@pytest.mark.parametrize("size", [0, 5, MB, 4 * MB])
def test_partial_data_of_another_version_is_not_trusted(tmp_path, big, size):
    loop_back(Sender([big]), tmp_path / "a", stop_at=2 * MB)
    big.write_bytes(bytes(size))
    assert loop_back(Sender([big]), tmp_path / "a") == [Result(1, 0, 0, [])]
    assert (tmp_path / "a/big").read_bytes() == bytes(size)


def test_a_file_of_the_same_size_and_time_is_compared_by_content(tmp_path, big):
    (tmp_path / "other").write_text("other")
    a, b, paths = tmp_path / "a", tmp_path / "b", [big, tmp_path / "other"]
    loop_back(Sender([big]), a, b)
    changed = big.read_bytes()[:-1] + b"!"
    (a / "big").write_bytes(changed)
    os.utime(a / "big", ns=(0, big.stat().st_mtime_ns))
    refusal = f"{a}/big exists; --overwrite replaces it"
    assert loop_back(sender := Sender(paths), a, b) == [
        Result(1, 0, 1, [refusal]),
        Result(1, 1, 0, []),
    ]
    assert ((a / "big").read_bytes(), sender.sent()) == (changed, 5)
    assert loop_back(Sender(paths, overwrite=True), a, b) == [
        Result(1, 1, 0, []),
        Result(0, 2, 0, []),
    ]
    assert picture(a / "big") == picture(big)


def test_an_interrupted_overwrite_keeps_the_old_file_and_resumes(tmp_path, big):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/big").write_bytes(old := bytes(big.stat().st_size))
    loop_back(Sender([big], overwrite=True), tmp_path / "a", stop_at=2 * MB + 99_000)
    assert (tmp_path / "a/big").read_bytes() == old
    loop_back(sender := Sender([big], overwrite=True), tmp_path / "a")
    assert picture(tmp_path / "a/big") == picture(big)
    assert sender.sent() < 1.1 * MB


def test_an_identical_file_takes_the_new_mode_but_no_set_id_bit(tmp_path, big):
    loop_back(Sender([big]), tmp_path / "a")
    big.chmod(0o6750)
    assert loop_back(Sender([big], perms=True), tmp_path / "a", tmp_path / "b")[0].identical == 1
    assert {(tmp_path / name / "big").stat().st_mode & 0o7777 for name in "ab"} == {0o750}


def test_a_pipe_arrives_resumes_and_is_not_sent_twice(tmp_path, big):
    data, inbox = big.read_bytes(), tmp_path / "a"
    senders = [Sender([piped(tmp_path / f"p{i}", data)], name="out") for i in range(3)]
    loop_back(senders[0], inbox, stop_at=2.5 * MB)
    assert loop_back(senders[1], inbox) == [Result(1, 0, 0, [])]
    assert loop_back(senders[2], inbox) == [Result(0, 1, 0, [])]
    rest = len(data) - 19 * PIPE_PIECE_BYTES  # it broke off in the 20th
    assert [(s.size, s.sent()) for s in senders[1:]] == [(len(data), rest), (len(data), 0)]
    [other] = loop_back(Sender([piped(tmp_path / "p", data[:MB])], name="out"), inbox)
    assert "exists" in other.errors[0]
    assert [path.read_bytes() for path in inbox.iterdir()] == [data]


@pytest.mark.parametrize("name", ["/proc/version", "/sys/class/net/lo/mtu"])
def test_a_file_whose_size_is_misstated_arrives_whole(tmp_path, name):
    if not (path := Path(name)).exists():
        pytest.skip(f"there is no {name}")
    assert loop_back(Sender([path]), tmp_path) == [Result(1, 0, 0, [])]
    assert (tmp_path / path.name).read_bytes() == path.read_bytes() != b""


@pytest.mark.parametrize("held", [False, True])
def test_a_file_that_changes_is_withdrawn_and_the_rest_arrives(tmp_path, held):
    paths = [tmp_path / name for name in "xyz"]
    for path in paths:
        path.write_text("old")
    if held:
        loop_back(Sender(paths), tmp_path / "a")
    sender = Sender(paths, checksum=held)  # or files over a tick old would not be read again
    paths[1].write_text("longer")
    [result] = loop_back(sender, tmp_path / "a")
    reason = f"{paths[1]} changed while it was being sent"
    assert result.errors == list(sender.withdrawn.values()) == [reason]
    assert names(tmp_path / "a") == list("xyz" if held else "xz")
