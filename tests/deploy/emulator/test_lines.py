"""Plain TCP through the emulator. A busy machine can only slow it, so the bounds are one-sided."""

import asyncio
from array import array
from random import Random

import pytest

from braidcast.deploy.emulator.buckets import Bucket
from braidcast.deploy.emulator.relay import (
    BURST_SECONDS,
    MAX_LATE_SECONDS,
    PULSE_SECONDS,
    READ_SECONDS,
    Direction,
    Pulse,
)
from braidcast.protocol.terms import Limits, LinkTerms
from tests.deploy.emulator.plain import plain_lines
from tests.helpers import multicast_of

STAR = multicast_of([("S", "A", 8), ("S", "B", 8, "duplex")], "S", "AB")
STAR.network.delays = array("d", [0.0, 0.02])


async def test_capacities_limits_and_delays_hold():
    async def megabits(*arcs):
        """Less the most that a line may make up for."""
        burst = BURST_SECONDS + READ_SECONDS + MAX_LATE_SECONDS
        return sum(await plain.rates(list(map(tuple, arcs)), 1.0)) / 1e6 / (1 + burst)

    async with plain_lines(STAR) as plain:
        assert min(await plain.round_trips("S", "B", 3)) > 0.039
        assert 0 < await megabits("SA", "AS") < 8  # its two directions together
        assert 0 < await megabits("SB") < 8
        await plain.adjust(limits={"S": Limits(upload=4.0)})
        assert 0 < await megabits("SA", "SB") < 4


async def test_a_cut_holds_bytes_back_and_loses_none():
    loop, data = asyncio.get_running_loop(), Random(1).randbytes(100_000)
    async with plain_lines(STAR) as plain:
        near, far = await plain.connect("S", "B")
        line = (await plain.adjust())[1]
        await plain.adjust([line.model_copy(update={"is_cut": True})])

        async def send():
            await loop.sock_sendall(near, data)
            near.close()

        async def receive():
            return b"".join([part async for part in parts()])

        async def parts():
            while part := await loop.sock_recv(far, 1 << 16):
                arrived.set()
                yield part

        arrived = asyncio.Event()
        both = asyncio.gather(send(), receive())
        await asyncio.sleep(0.3)
        assert not arrived.is_set()
        await plain.adjust([line])
        assert (await both)[1] == data

        plain.servers["A"].close()  # as when the node is dead
        assert await loop.sock_recv(await plain.call("S", "A"), 1) == b""


async def test_what_the_nodes_were_told_outlasts_a_restart_but_shapes_do_not(tmp_path):
    async with plain_lines(STAR, tmp_path / "lines.json") as plain:
        told, other = await plain.adjust()
        told = told.model_copy(update={"terms": LinkTerms.of(3.0, 0.0, 0.0)})
        shaped = {"terms": LinkTerms(shared=1.0), "is_shaped": True, "is_cut": True}
        await plain.adjust([told.seen_from("A"), other.model_copy(update=shaped)])
    async with plain_lines(STAR, tmp_path / "lines.json") as plain:
        assert await plain.adjust() == [told, other]


async def test_a_line_makes_up_for_a_late_emulator_but_not_for_being_idle(monkeypatch):
    now = asyncio.get_running_loop().time()
    monkeypatch.setattr(asyncio.get_running_loop(), "time", lambda: now)
    direction = Direction([Bucket(1e5)], Pulse())
    monkeypatch.undo()
    assert direction.read_bytes(now) == pytest.approx(1e5 * (BURST_SECONDS + READ_SECONDS), abs=99)
    late = now + PULSE_SECONDS + 0.2  # and its pulse has not had a turn
    assert direction.take(22_000, late) == pytest.approx(late, abs=0.001)
    assert direction.take(100_000, late) == pytest.approx(late + 1, abs=0.001)
