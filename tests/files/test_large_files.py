"""The pools of threads, the buffers, and files that are large enough to use them."""

import errno
import fcntl
import os
import threading
from random import Random

import pytest

from braidcast.files import buffers, threads
from braidcast.files.checksums import with_digests
from braidcast.files.filesystems import FileSystem
from braidcast.files.numbering import FILES
from braidcast.files.receive import reclaim, write_behind
from braidcast.files.receive.assembler import Assembler
from braidcast.files.receive.receiver import Receiver
from braidcast.files.send.sender import Sender
from braidcast.protocol.transfer.pieces import MAX_BATCH_BYTES
from tests.files.trees import Trip, loop_back, names, picture, plant

MIB = 2**20
DATA = Random(0).randbytes(9 * MIB + 1234)


@pytest.fixture(params=["direct", "cached"])
def source(request, tmp_path, monkeypatch):
    """Two large files, with every pool in use."""
    monkeypatch.setattr(threads.Pool, "wants", lambda _, size: True)
    if request.param == "direct":
        monkeypatch.setattr(write_behind, "DIRECT_FILE_BYTES", 0)
        monkeypatch.setattr(FileSystem, "suits_direct_writes", True)
    return plant(tmp_path / "sent", {"a": DATA, "b": DATA[::-1]})


def test_runs_in_any_order_arrive_and_can_be_read_back_at_once(source, tmp_path):
    sender, receiver, rng = Sender([source]), Receiver(tmp_path / "out"), Random(1)
    receiver.write([sender.read(0)])
    pieces, runs = [sender.read(n) for n in range(*sender.listing.file_pieces)], []
    while pieces:
        runs.append(pieces[: (count := rng.choice([1, 8, 40]))])
        del pieces[:count]
    rng.shuffle(runs)
    for run in runs:
        assert receiver.write(with_digests(run)) == []
        if rng.random() < 0.3:
            assert receiver.read(run[-1].number) == run[-1]
    assert receiver.finish().written == 2
    receiver.close()
    assert picture(tmp_path / "out" / "sent") == picture(source)


@pytest.mark.parametrize("is_refused", [False, True])
def test_whole_blocks_go_past_the_page_cache_unless_the_device_refuses(
    tmp_path, monkeypatch, is_refused
):
    direct = []

    def write_all(descriptor, parts, offset, real=write_behind.write_all):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_DIRECT:
            direct.append(offset)
            if is_refused:
                raise OSError(errno.EINVAL, "Invalid argument")
        real(descriptor, parts, offset)

    sent = plant(tmp_path / "sent", {"a": DATA})
    with (sent / "a").open("rb") as file:
        if not FileSystem.of(file.fileno()).suits_direct_writes:
            pytest.skip("the temporary folder is on neither ext4 nor XFS")
    monkeypatch.setattr(write_behind, "DIRECT_FILE_BYTES", len(DATA))
    monkeypatch.setattr(write_behind, "write_all", write_all)
    loop_back(Sender([sent]), tmp_path / "out", step=MIB)
    assert picture(tmp_path / "out" / "sent") == picture(sent)
    assert direct if is_refused else sorted(direct) == list(range(0, 8 * MIB, MIB))


def test_pieces_that_several_threads_compress_arrive_in_their_places(tmp_path):
    text = b"".join(b"line %d\n" % number for number in range(600_000))
    sent = plant(tmp_path / "sent", {"text": text})
    sender = Sender([sent], compress=True)
    [result] = loop_back(sender, tmp_path / "out", step=MIB, trip=(trip := Trip()))
    assert result.written == 1 and trip.position < len(text) / 3
    assert picture(tmp_path / "out" / "sent") == picture(sent)


def test_a_message_that_expands_greatly_is_written_a_part_at_a_time(tmp_path, monkeypatch):
    sizes = []

    def write(self, first, pieces, real=Assembler.write):
        sizes.append(sum(len(piece.data) for piece in pieces))
        real(self, first, pieces)

    monkeypatch.setattr(Assembler, "write", write)
    sent = plant(tmp_path / "sent", {"a": "small", "b": b"repeated" * (2 * MIB)})
    loop_back(Sender([sent], compress=True), tmp_path / "out", step=MIB)
    assert MAX_BATCH_BYTES / 2 < max(sizes) <= MAX_BATCH_BYTES
    assert picture(tmp_path / "out" / "sent") == picture(sent)


def test_a_piece_that_was_hashed_beforehand_is_still_checked(source, tmp_path):
    sender, receiver = Sender([source]), Receiver(tmp_path / "out")
    receiver.write([sender.read(0)])
    piece = sender.read(FILES)
    assert receiver.write(with_digests([piece._replace(data=bytes(len(piece.data)))])) == [FILES]
    receiver.close()


@pytest.mark.parametrize("at", [0, 8 * MIB, 9 * MIB])
def test_a_write_that_fails_later_keeps_only_its_own_file_from_its_name(
    source, tmp_path, monkeypatch, at
):
    def write_all(descriptor, parts, offset, real=write_behind.write_all):
        if offset == at and parts[0][:8] == DATA[at : at + 8]:
            raise OSError(errno.EIO, "Input/output error")
        real(descriptor, parts, offset)

    monkeypatch.setattr(write_behind, "write_all", write_all)
    [result] = loop_back(Sender([source]), tmp_path / "out", step=MIB)
    assert (result.written, result.failed) == (1, 1) and "Input/output" in result.errors[0]
    assert names(tmp_path / "out") == ["sent"] and names(tmp_path / "out" / "sent") == ["b"]


def test_replaced_files_are_all_let_go(tmp_path):
    count = 3 * reclaim.FEW_FILES
    sent = plant(tmp_path / "sent", {str(n): "new" for n in range(count)})
    plant(tmp_path / "out" / "sent", {str(n): "old" for n in range(count)})
    before = len(os.listdir("/dev/fd"))  # noqa: PTH208
    [result] = loop_back(Sender([sent], overwrite=True), tmp_path / "out")
    assert result.written == count and picture(tmp_path / "out" / "sent") == picture(sent)
    assert len(os.listdir("/dev/fd")) <= before  # noqa: PTH208


def test_a_buffer_is_used_again_only_when_its_last_view_is_gone():
    buffers.release_spares()
    first = buffers.take(MIB + 100)
    first[:] = DATA[: MIB + 100]
    part = first[100:]
    del first
    other = buffers.take(MIB)
    other[:] = bytes(MIB)
    assert buffers.is_aligned(part) and part == DATA[100 : MIB + 100]
    del part
    assert buffers.take(MIB) == DATA[100 : MIB + 100]


def test_a_pool_takes_only_large_jobs_that_come_quickly(monkeypatch):
    monkeypatch.setattr(threads, "CORES", 4)
    monkeypatch.setattr(threads, "METER_SECONDS", 1e9)
    pool, quick = threads.Pool(), int(2e9 * threads.QUICK_RATE)
    assert [pool.wants(size) for size in (MIB, quick, MIB, 1000)] == [False, True, True, False]
    assert pool.start(threading.get_ident).result() != threading.get_ident()
    with pytest.raises(ZeroDivisionError):
        pool.start(lambda: 1 / 0).result()
