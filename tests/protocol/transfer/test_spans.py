"""Sets of piece numbers against plain sets, and the parcels in which pieces travel."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.transfer.pieces import (
    MAX_PARCEL_BYTES,
    MAX_PARCEL_PIECES,
    Piece,
    Stock,
    gather,
    pack_parcel,
    unpack_parcel,
)
from braidcast.protocol.transfer.spans import Spans, first_of, spans_of

NUMBERS = st.integers(0, 20)
SPANS = st.tuples(NUMBERS, NUMBERS)
PIECES = st.builds(
    Piece, st.integers(0, 2**64 - 1), st.binary(min_size=32, max_size=32), st.binary(max_size=9)
)


def numbers(spans):
    return [number for span in spans for number in range(*span)]


@given(st.lists(st.tuples(st.booleans(), SPANS), min_size=5), SPANS)
def test_spans_behave_as_a_set(steps, probe):
    spans, plain = Spans(), set()
    for adds, span in steps:
        (spans.add if adds else spans.remove)(*span)
        (plain.update if adds else plain.difference_update)(range(*span))
        assert (list(spans), bool(spans)) == (spans_of(sorted(plain)), bool(plain))
        assert spans.within(*probe) == spans_of(sorted(plain & set(range(*probe))))
        for number in range(22):
            assert (number in spans) == (number in plain)
            assert spans.lowest(number) == min((n for n in plain if n >= number), default=None)


@given(st.lists(SPANS), st.lists(SPANS), NUMBERS)
def test_many_spans_at_once(these, those, count):
    spans, ours, theirs = Spans(these), set(numbers(these)), set(numbers(those))
    assert numbers(first_of(spans, count)) == sorted(ours)[:count]
    assert numbers(spans.among(Spans(those))) == sorted(ours & theirs)
    spans.subtract(those)
    assert numbers(spans) == sorted(ours - theirs)


@given(st.lists(st.lists(st.tuples(st.sampled_from(["want", "settle", "hold"]), SPANS))))
def test_the_news_is_enough_to_follow_a_stock(rounds):
    stock, held, lacking = Stock(), Spans(), Spans()
    for steps in rounds:
        for method, span in steps:
            getattr(stock, method)(*span)
        news = stock.take_news()
        held.update(news.held)
        lacking.update(news.lacking)
        lacking.subtract(news.settled)
        assert (list(held), list(lacking)) == (list(stock.held), list(stock.lacking))
        assert not any(stock.take_news())


@given(st.lists(PIECES, max_size=4))
def test_a_parcel_is_read_back_only_at_its_own_length(pieces):
    data = b"".join(pack_parcel(pieces))
    assert unpack_parcel(memoryview(data)) == pieces
    for bad in (data + b"x", *(data[:end] for end in range(len(data)))):
        with pytest.raises(ProtocolError):
            unpack_parcel(memoryview(bad))


@pytest.mark.parametrize(
    ("piece_bytes", "spans", "size", "expected"),
    [
        (10, [(0, 2), (5, 9)], 25, [0, 1, 5]),
        (10, [(0, 9)], 0, [0]),
        (10, [(997, 1005)], 999, [997, 998, 999]),
        (0, [(0, 999)], 1, range(MAX_PARCEL_PIECES)),
        (MAX_PARCEL_BYTES // 2, [(0, 9)], 10**9, [0, 1]),
        (MAX_PARCEL_BYTES // 2 + 1, [(0, 9)], MAX_PARCEL_BYTES, [0]),
    ],
)
def test_a_parcel_ends_at_its_limits_or_an_unreadable_piece(piece_bytes, spans, size, expected):
    def read(number):
        return None if number == 1000 else Piece(number, b"", bytes(piece_bytes))

    assert [piece.number for piece in gather(read, spans, size)] == list(expected)
