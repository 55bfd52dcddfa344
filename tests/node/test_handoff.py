import os
from contextlib import closing

import pytest

from braidcast.node import handoff
from braidcast.node.handoff import Ring, fetch

pytestmark = pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="needs Linux")


def test_a_chunk_is_fetched_whole_or_not_at_all(monkeypatch):
    monkeypatch.setattr(handoff, "RING_BYTES", 1000)
    with closing(Ring()) as ring:
        sent = []
        for number in range(60):
            data = bytes([number]) * (37 * number % 300)
            sent.append((ring.put(data), data))
            assert fetch(sent[-1][0]) == data
            assert all(fetch(place) in (None, data) for place, data in sent)
        assert fetch(sent[0][0]) is None
    assert fetch(sent[-1][0]) is None


def test_no_other_file_is_read(tmp_path):
    (tmp_path / "secret").write_bytes((1).to_bytes(8) + b"secret")
    with closing(Ring()) as ring, (tmp_path / "secret").open() as file:
        place = ring.put(b"public")
        assert fetch(place.model_copy(update={"descriptor": file.fileno()})) is None
        assert fetch(place.model_copy(update={"name": "0" * 32})) is None
