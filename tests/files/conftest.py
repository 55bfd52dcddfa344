import pytest

from braidcast.files.listing import MIN_PIECE_BYTES
from braidcast.files.send import read_ahead
from tests.files.mounts import Mounts


@pytest.fixture
def mounts():
    with Mounts() as mounts:
        yield mounts


@pytest.fixture
def small_blocks(monkeypatch):
    """The source reads two pieces at a time, so a small file can change while it is being read."""
    monkeypatch.setattr(read_ahead, "BLOCK_BYTES", 2 * MIN_PIECE_BYTES)
