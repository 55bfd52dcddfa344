"""What fuzzing the parsers of peers' messages has found."""

import math

import pytest

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.transfer.pull.messages import Response, decode, encode


@pytest.mark.parametrize("clock", [1.7e308, -1.7e308, math.inf, math.nan])
def test_a_clock_that_would_overflow_the_window_is_refused(clock):
    with pytest.raises(ProtocolError, match="malformed"):
        decode(memoryview(encode(Response(1, clock, []))))


@pytest.mark.parametrize("clock", [0.0, -5.0, 2e9])
def test_any_real_clock_is_taken(clock):
    assert decode(memoryview(encode(Response(1, clock, [])))) == Response(1, clock, [])
