"""Ranks and the bytes multiplied, on networks whose every arc carries an equal part of the rate."""

from collections import Counter
from itertools import combinations
from random import Random

import numpy as np
import pytest

from braidcast.coding import field
from braidcast.coding.generation import SHORTEST_PIECE, Coder
from braidcast.coding.rows import Rows

SEEDS = range(100)
BUTTERFLY = {"A": "S", "B": "S", "C": "AB", "D": "C", "T1": "AD", "T2": "BD"}  # tails, by head


def combination(relays, chosen):
    tails = {f"R{i}": "S" for i in range(relays)}
    return tails | {f"T{i}": some for i, some in enumerate(combinations(tails, chosen))}


def joined(first, parts):
    return first, b"".join(parts)


class Run:
    """One generation, forwarded as delivery does: only the source and merging relays recode."""

    def __init__(self, tails, seed, packets, quota, batch, packet_bytes=32):
        random = Random(seed)
        self.data = random.randbytes(packets * packet_bytes - 3)
        self.multiplied = Counter()  # bytes of payload, by node
        self._random, self._packet_bytes = random, packet_bytes
        self.nodes = {"S": self._coder("S").whole([self.data], packet_bytes)}
        for name in tails:
            self.nodes[name] = self._coder(name).empty(
                len(self.data), packet_bytes, decoding=name.startswith("T")
            )
        for sent in range(0, quota, batch):
            count = min(batch, quota - sent)
            for head in tails:
                for tail in random.sample(list(tails[head]), len(tails[head])):
                    if len(tails.get(tail, ())) == 1:
                        self.nodes[head].add(*joined(*self.nodes[tail].unchanged(sent, count)))
                    else:
                        self.nodes[head].add(None, self.nodes[tail].recode(count, sent))
        self.receivers = [self.nodes[name] for name in tails if name.startswith("T")]

    def lacking(self):
        for receiver in self.receivers:
            receiver.test()
            if receiver.rank == receiver.packets:
                assert b"".join(receiver.decode()) == self.data
        return [receiver.packets - receiver.rank for receiver in self.receivers]

    def _coder(self, name):
        def multiply(left, right, out):
            if isinstance(right, Rows):  # packets; elimination has only their coefficients
                self.multiplied[name] += left.size * self._packet_bytes
            field.backend().multiply(left, right, out)

        return Coder(self._random, field.backend()._replace(multiply=multiply))


@pytest.mark.parametrize("batch", [1, 5, 12])
@pytest.mark.parametrize(
    ("tails", "cut"), [(BUTTERFLY, 2), (combination(4, 2), 2), (combination(5, 3), 3)]
)
def test_receivers_lack_rank_only_by_bad_luck(tails, cut, batch):
    """That is 1 in 255 for each batch of which a relay makes a square block of combinations."""
    runs = (Run(tails, seed, 24, 24 // cut, batch) for seed in SEEDS)
    lacking = [short for run in runs for short in run.lacking()]
    assert max(lacking) <= 1
    assert np.mean(lacking) < 0.03


@pytest.mark.parametrize("packet_bytes", [100, SHORTEST_PIECE])
def test_on_the_butterfly_only_the_merge_and_half_of_the_decoding_multiply(packet_bytes):
    run = Run(BUTTERFLY, 1, 16, 8, 8, packet_bytes)
    assert run.lacking() == [0, 0]
    assert +run.multiplied == dict.fromkeys(["C", "T1", "T2"], 8 * 16 * packet_bytes)


def test_the_source_multiplies_only_for_what_goes_beyond_the_originals():
    run = Run(combination(3, 2), 1, 12, 6, 6, 100)
    assert run.lacking() == [0, 0, 0]
    assert +run.multiplied == dict.fromkeys(["S", "T1", "T2"], 6 * 12 * 100)


def test_the_source_deals_each_original_once_and_then_combines_them_all():
    source = Coder(Random(1)).whole([b"abc", b"", b"d", b"efghijklmno"], 2)
    dealt = b"".join(source.recode(*asked) for asked in [(3, 0), (3, 0), (3, 3), (3, 3)])
    rows = np.frombuffer(dealt, np.uint8).reshape(12, 10)
    assert (rows[:8, :8] == np.eye(8)).all()
    assert rows[:8, 8:].tobytes() == b"abcdefghijklmno\0"
    assert rows[8:, :8].all()


@pytest.mark.parametrize("full_arc_first", [False, True])
def test_an_arc_that_carries_everything_does_not_repeat_a_thinner_one(full_arc_first):
    """A receiver may depend on the thin arc, and on the first half of the full one."""
    coder = Coder(Random(1))
    source, receiver = coder.whole([bytes(64)], 8), coder.empty(64, 8, decoding=True)
    arcs = [lambda: (None, source.recode(4)), lambda: joined(*source.unchanged(0, 4))]
    for arc in reversed(arcs) if full_arc_first else arcs:
        receiver.add(*arc())
    assert receiver.rank == 8


def test_packets_are_passed_on_and_decoded_from_where_they_arrived():
    coder, size = Coder(Random(1)), 4 * SHORTEST_PIECE
    arrived = np.array(coder.whole([bytes(size)], SHORTEST_PIECE).recode(4))
    receiver = coder.empty(size, SHORTEST_PIECE, decoding=True)
    receiver.add(None, arrived.data)
    for piece in (*receiver.unchanged(1, 2)[1], *receiver.decode()):
        assert np.shares_memory(np.frombuffer(piece, np.uint8), arrived)
