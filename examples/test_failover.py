"""A test of a running network. It needs pytest-asyncio: `pytest examples/test_failover.py`."""

import os
from pathlib import Path

import pytest

import braidcast


@pytest.mark.asyncio
async def test_files_arrive_after_a_relay_dies(tmp_path):
    data = os.urandom(1_000_000)
    (tmp_path / "model.bin").write_bytes(data)
    async with braidcast.start(Path(__file__).with_name("butterfly.toml")) as net:
        assert (await net.plan()).rate == pytest.approx(20e6)
        await net.kill("C")
        assert (await net.plan()).rate == pytest.approx(15e6)
        assert not (await net.send(tmp_path / "model.bin")).failed
        assert (net.inbox("T1") / "model.bin").read_bytes() == data
