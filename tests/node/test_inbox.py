import errno
import hashlib
import os

import pytest

from braidcast.node.inbox import IncomingFile, Refusal, explain


def receive(folder, name=b"f", data=b"new", sha256=None, overwrite=False, meanwhile=lambda: None):
    file = IncomingFile(folder, name, len(data), overwrite=overwrite)
    try:
        file.write(memoryview(data))
        meanwhile()
        file.check(sha256 or hashlib.sha256(data).digest())
        file.store()
    finally:
        file.discard()


@pytest.mark.parametrize("name", [b"", b".", b"..", b"../f", b"/tmp/f", b"a/b", b"a\0", b"x" * 256])
def test_a_name_cannot_lead_out_of_the_folder(tmp_path, name):
    with pytest.raises(Refusal, match="not the name of a file"):
        receive(tmp_path / "inbox", name)
    assert not list(tmp_path.iterdir())


def test_the_file_has_no_name_until_it_is_checked(tmp_path):
    with pytest.raises(Refusal, match="SHA-256"):
        receive(tmp_path, sha256=bytes(32))
    assert not list(tmp_path.iterdir())


def test_nothing_is_overwritten_even_if_it_appears_meanwhile(tmp_path):
    with pytest.raises(Refusal, match="exists"):
        receive(tmp_path, meanwhile=lambda: (tmp_path / "f").write_text("old"))
    assert (tmp_path / "f").read_text() == "old"


def test_overwriting_replaces_a_symbolic_link_and_not_its_target(tmp_path):
    (tmp_path / "inbox").mkdir()
    (tmp_path / "inbox/f").symlink_to(tmp_path / "outside")
    with pytest.raises(Refusal, match="exists"):
        receive(tmp_path / "inbox")
    receive(tmp_path / "inbox", overwrite=True)
    assert (tmp_path / "inbox/f").read_bytes() == b"new"
    assert not (tmp_path / "outside").exists()


def test_a_killed_nodes_leftover_is_removed_and_a_live_ones_is_not(tmp_path):
    (tmp_path / f".braidcast-{'0' * 16}.part").write_text("left")
    long_name = "é" * 127
    receive(tmp_path, data=bytes(10**6), meanwhile=lambda: receive(tmp_path, long_name.encode()))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["f", long_name]


def test_a_full_disk_is_a_clear_error(tmp_path):
    with pytest.raises(Refusal, match="the disk is full"):
        IncomingFile(tmp_path, b"f", 2**62, overwrite=False)
    assert "the disk is full" in explain(OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)), tmp_path)
