"""A channel delivers in order and once, over a connection that loses and repeats frames."""

from random import Random

import pytest

from braidcast.protocol.channel import STUCK_TIMEOUTS, Channel
from braidcast.protocol.control.questions import Ask

TIMEOUT = 10


@pytest.fixture
def ends():
    near, far = Channel(Random(1), TIMEOUT), Channel(Random(2), TIMEOUT)
    for sender, addressee in [(near, far), (far, near)] * 2:
        addressee.accept(sender.frame([]))
    assert (near.up, far.up) == (True, True)
    return near, far


def due(channel):
    return channel.take_repeats() + ([channel.frame([])] if channel.heartbeat_due else [])


def carry(frames, addressee):
    return [m.number for frame in frames if addressee.accept(frame) for m in frame.messages]


def test_a_duplicate_is_dropped_and_a_gap_is_filled(ends):
    near, far = ends
    first, _, third = (near.frame([Ask(number=n)]) for n in range(3))
    assert carry([first, first, third], far) == [0]
    carry(due(far), near)
    assert carry(due(near), far) == [1, 2]


def test_a_heartbeat_shows_that_the_last_frame_was_lost(ends):
    near, far = ends
    near.frame([Ask(number=7)])
    assert carry([near.frame([])], far) == []
    carry(due(far), near)
    assert carry(due(near), far) == [7]


def test_a_fresh_connection_repeats_only_what_is_unacknowledged(ends):
    near, far = ends
    carry([near.frame([Ask(number=1)])], far)
    carry([far.frame([])], near)
    near.frame([Ask(number=2)])
    near.reconnected()
    assert [m.number for frame in due(near) for m in frame.messages] == [2]


@pytest.mark.parametrize("seed", range(10))
def test_heavy_loss_costs_no_message_and_no_session(ends, seed):
    random, (near, far), arrived = Random(seed), ends, []

    def lossy(frames):
        return [frame for frame in frames for _ in range(random.choice([0, 1, 1, 1, 1, 2]))]

    for tick in range(200):
        new = [near.frame([Ask(number=tick)])] if tick < 100 else []
        arrived += carry(lossy(new + due(near)), far)
        carry(lossy(due(far)), near)
        for end in ends:
            end.tick()
    assert arrived == list(range(100))
    assert [end.take_failure() for end in ends] == [None, None]


@pytest.mark.parametrize(
    ("slack", "data", "ticks", "reason"),
    [
        (0, False, TIMEOUT, "it fell silent"),
        (6, False, TIMEOUT + 6, "it fell silent"),
        (0, True, STUCK_TIMEOUTS * TIMEOUT, "messages are not getting through"),
    ],
)
def test_how_long_a_peer_may_send_no_frame(ends, slack, data, ticks, reason):
    near, _ = ends
    near.slack_ticks = slack
    for _ in range(ticks + 1):
        assert near.up
        near.tick()
        if data:
            near.hear()
    assert near.take_failure() == reason
