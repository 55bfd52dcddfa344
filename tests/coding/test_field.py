"""Both back ends against shift-and-add arithmetic, which shares nothing with them."""

from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from braidcast.coding import field
from braidcast.coding.generation import Coder
from braidcast.network.errors import InputError

ISAL = field.isal()
no_isal = pytest.mark.skipif(ISAL is None, reason="ISA-L is not installed")
backends = pytest.mark.parametrize(
    "backend", [pytest.param(field.NUMPY, id="numpy"), pytest.param(ISAL, id="isal", marks=no_isal)]
)
seeds = st.integers(0, 2**32)


def times(a, b):
    """Works on integers and on arrays of them."""
    total = 0
    for _ in range(8):
        total, a, b = total ^ a * (b & 1), a << 1 ^ 0x11D * (a >> 7), b >> 1
    return total


def product(left, right):
    out = np.zeros((len(left), right.shape[1]), int)
    for k in range(len(right)):
        out ^= times(left[:, k : k + 1].astype(int), right[k : k + 1].astype(int))
    return out


def rank(rows):
    rows, found = [row.astype(int) for row in rows], 0
    while rows:
        row = rows.pop()
        if row.any():
            column, found = np.flatnonzero(row)[0], found + 1
            rows = [times(other, row[column]) ^ times(row, other[column]) for other in rows]
    return found


def test_the_tables():
    every = np.arange(256)
    assert (times(every[:, None], every) == field.PRODUCT).all()
    assert (times(every[1:], field.INVERSE[1:].astype(int)) == 1).all()


@backends
@given(
    st.integers(0, 20), st.integers(0, 40), st.sampled_from([1, 7, 31, 64, 65, 1000, 4099]), seeds
)
def test_matrix_products(backend, rows, inner, width, seed):
    random = np.random.default_rng(seed)
    left = random.integers(0, 256, (rows, inner), np.uint8)
    right = random.integers(0, 256, (inner, width + 5), np.uint8)[:, 3:-2]  # strided, unaligned
    whole = np.full((rows, width + 2), 7, np.uint8)
    backend.multiply(left, right, whole[:, 1:-1])
    assert (whole[:, 1:-1] == product(left, right)).all()
    assert (whole[:, [0, -1]] == 7).all()


@backends
def test_a_wrong_shape_never_reaches_the_library(backend):
    with pytest.raises(ValueError, match="cannot multiply"):
        backend.multiply(*(np.zeros(shape, np.uint8) for shape in ((2, 3), (3, 64), (1, 64))))


@no_isal
def test_rows_with_gaps_never_reach_the_library():
    left, right, out = (np.zeros(shape, np.uint8) for shape in ((2, 3), (3, 64), (2, 128)))
    with pytest.raises(ValueError, match="contiguous"):
        ISAL.multiply(left, right, out[:, ::2])


def rows_of(generation, first, payload, packet_bytes):
    """Packets as rows, whether or not they are coded."""
    size = generation.packets
    if first is None:
        return np.frombuffer(payload, np.uint8).reshape(-1, size + packet_bytes)
    count = -(-len(payload) // packet_bytes)
    padded = np.frombuffer(bytes(payload).ljust(count * packet_bytes, b"\0"), np.uint8)
    return np.hstack([np.eye(count, size, first, np.uint8), padded.reshape(count, -1)])


@backends
@given(st.binary(min_size=1, max_size=300), st.integers(12, 70), seeds)
def test_bytes_survive_a_relay_that_never_decodes(backend, data, packet_bytes, seed):
    """Coded and uncoded packets come in any order, and some of them twice."""
    random = Random(seed)
    coder, cut = Coder(random, backend), random.randrange(len(data))
    source = coder.whole([data[:cut], data[cut:]], packet_bytes)
    size = source.packets
    original = rows_of(source, 0, data, packet_bytes)[:, size:]
    relay, receiver = (coder.empty(len(data), packet_bytes, decoding=d) for d in (False, True))

    def some(generation, next_wanted):
        start = random.choice([random.randrange(generation.held), next_wanted % generation.held])
        if random.random() < 0.3:
            return None, bytes(generation.recode(random.randint(1, 7)))
        first, payload = generation.unchanged(start, random.randint(1, generation.held - start))
        return first, b"".join(payload)

    seen = []
    while receiver.rank < size:
        for packets in [some(source, relay.held)] * random.randint(1, 2):
            relay.add(*packets)
        packets = some(relay, receiver.held)
        rows = rows_of(relay, *packets, packet_bytes)
        assert (rows[:, size:] == product(rows[:, :size], original)).all()
        receiver.add(*packets)
        seen += list(rows[:, :size])
        assert receiver.rank <= rank(seen) <= receiver.held
        if random.random() < 0.5:
            receiver.test()
            assert receiver.rank == rank(seen)
    assert b"".join(receiver.decode()) == data


@given(st.integers(2, 40), st.integers(1, 5), seeds)
def test_combinations_that_leave_out_the_first_rows_are_still_news(size, batch, seed):
    """A relay passes on as many as it has got. Only bad luck, 1 in 255 a time, may waste one."""
    coder, data = Coder(Random(seed), field.NUMPY), Random(seed).randbytes(8 * size)
    source = coder.whole([data], 8)
    relay, receiver = (coder.empty(len(data), 8, decoding=d) for d in (False, True))
    for sent in range(0, size, batch):
        relay.add(None, bytes(source.recode(min(batch, size - sent), sent)))
        if given := min(batch, relay.held - sent - 1):
            receiver.add(None, bytes(relay.recode(given, receiver.held)))
    while receiver.held < relay.held - 1:
        receiver.add(None, bytes(relay.recode(1, receiver.held)))
    receiver.test()
    assert receiver.rank >= size - 1 - 4


@no_isal
def test_the_back_ends_give_identical_bytes():
    data = np.random.default_rng(1).bytes(32 * 8192 - 5)
    coded = [Coder(Random(2), b).whole([data], 8192).recode(65) for b in (field.NUMPY, ISAL)]
    assert coded[0] == coded[1]


def test_too_few_packets_do_not_decode():
    receiver = Coder(Random(1)).empty(8, 4, decoding=True)
    receiver.add(None, bytes([1, 2, 0, 0, 0, 0, 2, 4, 0, 0, 0, 0]))
    with pytest.raises(ValueError, match="rank 1"):
        receiver.decode()


@pytest.mark.parametrize(("first", "size"), [(None, 7), (0, 5), (1, 8), (2, 4)])
def test_packets_that_do_not_fit_are_refused(first, size):
    with pytest.raises(ValueError, match="do not fit"):
        Coder(Random(1)).empty(8, 4, decoding=True).add(first, bytes(size))


def test_choosing_a_back_end(monkeypatch):
    monkeypatch.setenv("BRAIDCAST_FIELD", "numpy")
    assert field.backend.__wrapped__() is field.NUMPY
    monkeypatch.setenv("BRAIDCAST_FIELD", "")
    monkeypatch.setattr(field, "libraries", list)
    assert field.backend.__wrapped__() is field.NUMPY
    monkeypatch.setenv("BRAIDCAST_FIELD", "isal")
    with pytest.raises(InputError, match="not installed"):
        field.backend.__wrapped__()


def test_uncoded_packets_may_go_on_after_coded_ones_that_were_no_news():
    data, coder = Random(0).randbytes(4 * 64), Coder(Random(0))
    relay, receiver = (coder.empty(len(data), 64, decoding=True) for _ in "12")
    for node in (relay, receiver):
        node.add(0, data[:128])
    receiver.add(None, relay.recode(1))
    receiver.test()
    receiver.add(2, data[128:])
    receiver.test()
    assert b"".join(receiver.decode()) == data
