"""A generation: a few packets of a file that are coded together, as one node holds them.

A coded packet is a row: one coefficient for each of the generation's packets, then their
combination. Source, relays and receivers all hold such rows, and make new ones in the same way.
"""

from random import Random

import numpy as np

from braidcast.coding.field import INVERSE, PRODUCT, Backend, Matrix

AHEAD = 6  # combinations made in one pass, which is what ISA-L's widest kernel takes


class Generation:
    def __init__(self, field: Backend, packets: int, packet_bytes: int, *, decoding: bool) -> None:
        """A node that is not `decoding` tests packets for independence only once it is full."""
        self.packets = packets
        self.held = 0
        self._field = field
        self._decoding = decoding
        self._rows = np.empty((packets, packets + packet_bytes), np.uint8)
        # The tested rows' coefficients in reduced echelon form, and beside each the combination of
        # rows that gives it. Payloads stay as they came: one product at the end decodes them all.
        self._echelon = np.empty((0, 0), np.uint8)
        self._pivots = np.empty(packets, np.intp)
        self._tested = 0
        self._original = False
        self._ahead = self._rows[:0]
        self._ahead_of = 0  # the rows that they combine

    @classmethod
    def of(cls, field: Backend, data: bytes | memoryview, packet_bytes: int) -> "Generation":
        """The source's generation. The last packet is filled up with zeros."""
        packets = -(-len(data) // packet_bytes)
        generation = cls(field, packets, packet_bytes, decoding=False)
        padded = (
            bytes(data).ljust(packets * packet_bytes, b"\0") if len(data) % packet_bytes else data
        )
        generation._rows[:, :packets] = np.eye(packets, dtype=np.uint8)
        generation._rows[:, packets:] = np.frombuffer(padded, np.uint8).reshape(packets, -1)
        generation.held, generation._original = packets, True
        return generation

    @property
    def row_bytes(self) -> int:
        return int(self._rows.shape[1])

    @property
    def rank(self) -> int:
        """Exact at a decoding node. Elsewhere it is a lower bound, and `held` an upper one."""
        return self.packets if self._original else self._tested

    def add(self, rows: Matrix) -> None:
        if self.rank == self.packets:
            return
        if not self._decoding and self.held + len(rows) <= self.packets:
            self._rows[self.held : self.held + len(rows)] = rows
            self.held += len(rows)
            return
        if self.held > self.rank:
            untested, self.held = self._rows[self.rank : self.held].copy(), self.rank
            self._ahead = self._rows[:0]
            self._keep_independent(untested)
        self._keep_independent(rows)

    def recode(self, random: Random, out: Matrix) -> None:
        """Fill `out` with random combinations of what is held. Nothing is decoded for it.

        Reading the held rows costs more than multiplying them, so a few combinations are made ahead
        in the same pass. When its turn comes, one needs only the rows that have arrived since.
        """
        count = len(out)
        if count >= AHEAD:
            self._combine(random, 0, out)
            return
        if len(self._ahead) < count:
            self._ahead, self._ahead_of = np.empty((AHEAD, self.row_bytes), np.uint8), self.held
            self._combine(random, 0, self._ahead)
        if self._ahead_of < self.held:
            self._combine(random, self._ahead_of, out)
            out ^= self._ahead[:count]
        else:
            out[:] = self._ahead[:count]
        self._ahead = self._ahead[count:]

    def decode(self) -> Matrix:
        """The original packets, one a row."""
        if self.rank < self.packets:
            raise ValueError(f"rank {self.rank} is not enough to decode {self.packets} packets")
        payloads = self._rows[:, self.packets :]
        if self._original:
            return payloads.copy()
        out = np.empty(payloads.shape, np.uint8)
        inverse = self._echelon[np.argsort(self._pivots), self.packets :]
        self._field.multiply(inverse, payloads, out)
        return out

    def _combine(self, random: Random, start: int, out: Matrix) -> None:
        # No coefficient is 0, or a packet could leave out the only row that is news.
        drawn = random.randbytes(len(out) * (self.held - start)).replace(b"\0", b"\1")
        coefficients = np.frombuffer(drawn, np.uint8).reshape(len(out), self.held - start)
        self._field.multiply(coefficients, self._rows[start : self.held], out)

    def _keep_independent(self, rows: Matrix) -> None:
        """Gauss–Jordan elimination of a batch of packets, on their coefficients only."""
        size, known, multiply = self.packets, self.rank, self._field.multiply
        if not known:
            self._echelon = np.empty((size, 2 * size), np.uint8)
        old, new = self._echelon[:known], np.empty((len(rows), 2 * size), np.uint8)
        multiply(rows.take(self._pivots[:known], axis=1), old, new)
        new[:, :size] ^= rows[:, :size]
        kept = []
        for number, row in enumerate(new):
            pivot = int(row[:size].argmax())
            if not row[pivot]:
                continue
            row[size + self.held] ^= 1
            row[:] = PRODUCT[INVERSE[row[pivot]]].take(row)
            if len(new) > 1:
                factors = new[:, pivot].copy()
                factors[number] = 0
                new ^= PRODUCT.take(factors, axis=0).take(row, axis=1)
            self._rows[self.held] = rows[number]
            self._pivots[self.held] = pivot
            self.held = self._tested = self.held + 1
            kept.append(number)
        if kept:
            new, change = new if len(kept) == len(new) else new[kept], np.empty_like(old)
            multiply(old.take(self._pivots[known : self.held], axis=1), new, change)
            old ^= change
            self._echelon[known : self.held] = new
