"""The decoder and the machines behind it, fuzzed from a real run's frames."""

from functools import cache
from random import Random

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from braidcast.deploy.simulator.simulation import Simulator
from braidcast.protocol import wire
from braidcast.protocol.errors import VERSION, ProtocolError
from braidcast.protocol.frames import Frame
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import COORDINATOR
from tests.helpers import BUTTERFLY, example
from tests.protocol.test_locality import Eavesdropper

FRAMES = wire.Decoder(Frame)
ODDITIES = [0, 1, 2, 7, -1, 2**62, 2**64 - 1, 0.5, 1e308, float("nan"), True, None, "", "ack"]
ODDITIES += [b"x", [], [1], [[]], {}, {5: 5}, msgpack.ExtType(3, b"")]


@cache
def real_frames():
    return [frame for *_, frame in Eavesdropper(example(BUTTERFLY), Settings()).heard]


def decoded(data):
    """Any exception but ProtocolError fails the test."""
    try:
        return FRAMES.decode(data)
    except ProtocolError:
        return None


def mutated(value, random):
    if isinstance(value, dict) and value and random.random() < 0.95:
        key = random.choice(list(value))
        return value | {key: mutated(value[key], random)}
    if isinstance(value, list) and value and random.random() < 0.9:
        place = random.randrange(len(value))
        return [*value[:place], mutated(value[place], random), *value[place + 1 :]]
    return random.choice(ODDITIES)


def test_every_real_frame_round_trips():
    assert all(FRAMES.decode(wire.encode(frame)) == frame for frame in real_frames())


@settings(max_examples=500)
@given(st.binary(max_size=60))
def test_random_bytes_are_refused(data):
    assert decoded(data) is None


def test_damaged_frames_are_refused_or_still_well_formed():
    random, refused = Random(1), 0
    for _ in range(20_000):
        data = bytearray(wire.encode(random.choice(real_frames())))
        if random.random() < 0.5:
            data = msgpack.packb(mutated(msgpack.unpackb(data, strict_map_key=False), random))
        else:
            start = random.randrange(len(data))
            data[start : start + random.randint(0, 3)] = random.randbytes(random.randint(0, 3))
        frame = decoded(bytes(data))
        refused += frame is None
        assert frame is None or FRAMES.decode(wire.encode(frame)) == frame
    assert 10_000 < refused < 20_000


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (msgpack.packb([1, {}]), "wrong version: the peer speaks 1"),
        (msgpack.packb([True, {}]), "malformed"),
        (bytes(wire.MAX_MESSAGE_BYTES + 1), "oversize"),
        (b"\x91" * 100_000, "malformed"),
        (b"\xdd\xff\xff\xff\xff", "malformed"),
    ],
    ids=["version", "boolean version", "oversize", "deep", "huge array"],
)
def test_refusals_give_the_reason(data, words):
    with pytest.raises(ProtocolError, match=words):
        FRAMES.decode(data)


@pytest.mark.parametrize("change", [{"epoch": "5"}, {"epoch": True}, {"epoch": -1}, {"more": 1}])
def test_nothing_is_coerced_or_ignored(change):
    assert decoded(msgpack.packb([VERSION, real_frames()[0].model_dump() | change])) is None


class Corrupting(Simulator):
    corrupted = 0

    def transmit(self, sender, addressee, frame):
        if frame.messages and addressee != COORDINATOR and self.random.random() < 0.1:
            content = frame.model_dump()
            content["messages"] = mutated(content["messages"], self.random)
            if forged := decoded(msgpack.packb([VERSION, content])):
                frame, self.corrupted = forged, self.corrupted + 1
        wire.encode(frame)
        super().transmit(sender, addressee, frame)

    def observe(self, name, event):
        pass


def test_well_formed_nonsense_crashes_no_node():
    corrupted = 0
    for seed in range(40):
        simulator = Corrupting(example(BUTTERFLY), Settings(), seed=seed, coordinator=False)
        simulator.run_until(lambda: False, steps=2000)
        corrupted += simulator.corrupted
    assert corrupted > 80
