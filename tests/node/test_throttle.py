"""The system's end of a data connection."""

import socket
import sys
from contextlib import closing

import pytest

from braidcast.node.connections.throttle import Arrears, Info, Throttle
from tests.helpers import wait_for

PACE, STEP, ROUND_TRIP = 1e6, 0.03, 0.02
FREE = Info(1448, in_flight=14, round_trip=20_000, window=99, unsent=1, least_round_trip=20_000)


def carried(punctual, change=lambda info, step: info):
    """The part of the pace that leaves, where timers let out only a part of what is asked."""
    arrears, sent = Arrears(), 1.0
    for step in range(1000):
        info = change(FREE._replace(sent=int(sent)), step)
        sent += punctual * arrears.gain(info, PACE, ROUND_TRIP, step * STEP) * PACE * STEP
    return sent / (PACE * 1000 * STEP)


@pytest.mark.parametrize("punctual", [0.8, 0.95, 1.0])
def test_late_timers_are_made_up_for_and_no_more(punctual):
    assert 0.995 < carried(punctual) < 1.001


@pytest.mark.parametrize(
    "change",
    [
        lambda info, step: info._replace(repeated=step),
        lambda info, step: info._replace(window=14),
        lambda info, step: info._replace(round_trip=70_000),
        lambda info, step: info._replace(waited_for_receiver=step),
        lambda info, step: info._replace(unsent=0),
        lambda info, step: Info(),
    ],
    ids=["losses", "window", "queue", "receiver", "nothing to send", "not Linux"],
)
def test_no_other_shortfall_raises_the_pace(change):
    assert carried(0.8, change) == pytest.approx(0.8, rel=1e-3)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_the_counters_are_read_from_the_right_places_and_outlast_the_descriptor():
    with socket.create_server(("127.0.0.1", 0)) as server:
        near = socket.create_connection(server.getsockname())
        with near, server.accept()[0], closing(Throttle(near.fileno())) as throttle:
            near.sendall(bytes(1234))
            segment_bytes = near.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG)
            near.close()
            wait_for(lambda: not throttle.info().has_work)
            info = throttle.info()
    assert (info.segment_bytes, info.sent - 1234 * info.repeated) == (segment_bytes, 1234)
    assert info.acknowledged == 1234 + 1  # TCP counts the opening as a byte
    assert 0 < info.least_round_trip <= info.round_trip + 1
