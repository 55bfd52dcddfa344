"""Sets of piece numbers against plain sets, and the parcels in which pieces travel."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.transfer.coded.stream import StreamReader, StreamWriter
from braidcast.protocol.transfer.pieces import (
    MAX_BATCH_BYTES,
    MAX_BATCH_PIECES,
    Piece,
    PieceMap,
    read_batch,
)
from braidcast.protocol.transfer.pull.messages import Response, decode, encode
from braidcast.protocol.transfer.spans import Spans, first_of, spans_of

NUMBERS = st.integers(0, 20)
SPANS = st.tuples(NUMBERS, NUMBERS)
PIECES = st.builds(
    Piece,
    st.integers(0, 2**64 - 1),
    st.binary(min_size=32, max_size=32),
    st.binary(max_size=9),
    st.just(b""),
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
    piece_map, held, lacking = PieceMap(), Spans(), Spans()
    for steps in rounds:
        for method, span in steps:
            getattr(piece_map, method)(*span)
        update = piece_map.take_update()
        held.update(update.held)
        lacking.update(update.lacking)
        lacking.subtract(update.settled)
        assert (list(held), list(lacking)) == (list(piece_map.held), list(piece_map.lacking))
        assert not any(piece_map.take_update())


@given(st.lists(PIECES, max_size=4))
def test_a_response_is_read_back_only_at_its_own_length(pieces):
    data = encode(response := Response(1, 0.0, pieces))
    assert decode(memoryview(data)) == response
    for bad in (data + b"x", *(data[:end] for end in range(len(data)))):
        with pytest.raises(ProtocolError):
            decode(memoryview(bad))


@given(st.lists(PIECES, max_size=6), st.integers(1, 150), st.integers(0, 8))
def test_a_reader_that_misses_a_generation_loses_only_the_pieces_in_it(pieces, size, missed):
    writer, reader, read, offset, expected = StreamWriter(), StreamReader(), [], 0, []
    writer.write(pieces, lambda *_: None)
    for generation in range(-(-writer.size // size)):
        parts, first_piece = writer.take(min(size, writer.waiting))
        if generation == missed:
            reader.skip()
        else:
            read += reader.read(parts, first_piece)
    for piece in pieces:
        start, offset = offset, offset + len(piece.header) + len(piece.data)
        if offset <= missed * size or start >= (missed + 1) * size:
            expected.append(piece)
    assert read == expected


@pytest.mark.parametrize(
    ("piece_bytes", "spans", "size", "expected"),
    [
        (10, [(0, 2), (5, 9)], 25, [0, 1, 5]),
        (10, [(0, 9)], 0, [0]),
        (10, [(997, 1005)], 999, [997, 998, 999]),
        (0, [(0, 999)], 1, range(MAX_BATCH_PIECES)),
        (MAX_BATCH_BYTES // 2, [(0, 9)], 10**9, [0, 1]),
        (MAX_BATCH_BYTES // 2 + 1, [(0, 9)], MAX_BATCH_BYTES, [0]),
    ],
)
def test_a_batch_ends_at_its_limits_or_an_unreadable_piece(piece_bytes, spans, size, expected):
    def read(number):
        return None if number == 1000 else Piece(number, b"", bytes(piece_bytes))

    assert [piece.number for piece in read_batch(read, spans, size)] == list(expected)


def test_a_set_of_very_many_runs_changes_as_a_plain_set_does():
    rng, plain = Random(0), set(range(0, 8000, 2))
    spans = Spans(spans_of(sorted(plain)))
    for _ in range(150):
        some = [(start, start + rng.randrange(4)) for start in rng.sample(range(8010), 3)]
        numbers = {number for span in some for number in range(*span)}
        if rng.random() < 0.5:
            spans.update(some)
            plain |= numbers
        else:
            spans.subtract(some)
            plain -= numbers
        assert list(spans) == spans_of(sorted(plain))
