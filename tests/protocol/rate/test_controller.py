"""One arc's rate control, on a connection whose statistics the test sets."""

import pytest

from braidcast.protocol.rate.bucket import payload_part
from braidcast.protocol.rate.controller import Controllers
from braidcast.protocol.rate.ports import Carried

MSS = 8948


class Connection:
    """It takes everything, and acknowledges nothing."""

    def __init__(self):
        self.state, self.paced = Carried(), None

    def send_data(self, neighbour, *parts):
        self.state = self.state._replace(waiting=self.state.waiting + sum(map(len, parts)))
        return True

    def pace(self, neighbour, rate):
        self.paced = rate / payload_part(MSS)

    def carried(self, neighbour):
        return self.state

    def rtt(self, neighbour):
        return 0.02

    def mss(self, neighbour):
        return MSS


def following(rate, **options):
    connection = Connection()
    controllers = Controllers(connection)
    controllers.follow({"head": (rate, rate)}, 0.0, 0.0, **options)
    return connection, controllers


@pytest.mark.parametrize(("rate", "drained"), [(1e7, MSS), (1e6, MSS), (1e4, 400)])
def test_a_line_that_has_lost_a_segment_is_paced_under_its_rate(rate, drained):
    connection, controllers = following(rate)
    controllers.arcs["head"].read(0.5)
    assert connection.paced > rate
    connection.state = Carried(retransmits=1)
    controllers.arcs["head"].read(1.0)
    assert connection.paced == pytest.approx(rate - drained)


@pytest.mark.parametrize(("is_planning", "drained"), [(False, MSS), (True, 6 * MSS)])
def test_a_line_that_keeps_losing_gives_up_more_only_for_planning(is_planning, drained):
    connection, controllers = following(1e6, is_planning=is_planning)
    for reading in range(1, 11):
        connection.state = Carried(retransmits=reading)
        controllers.arcs["head"].read(reading / 2)
    assert connection.paced == pytest.approx(1e6 - drained)
    for reading in range(11, 101):
        controllers.arcs["head"].read(reading / 2)
    assert connection.paced == pytest.approx(1e6, abs=10)


def test_an_arc_that_keeps_its_own_lowered_pace_is_not_behind():
    connection, controllers = following(1e4)
    for second in range(100):
        delivered = int(second * 9600 * payload_part(MSS))
        connection.state = Carried(10**6, delivered, second, retransmits=second + 1)
        controllers.send("head", [b"more"], second)
        reading = controllers.arcs["head"].read(second)
    assert reading.is_full
    assert reading.lag_seconds == pytest.approx(0, abs=0.1)


def test_back_pressure_begins_at_the_backlog_and_ends_once_that_is_acknowledged():
    connection, controllers = following(1e6)
    message = [bytes(1000), bytes(99_000)]
    taken = [controllers.send("head", message, 0.0) for _ in range(5)]
    assert taken == [True, True, True, False, False]
    connection.state = Carried(waiting=100_000)
    assert controllers.send("head", message, 0.1)
