"""A generation: a few packets of a stream that are coded together, as one node holds them.

A coded packet is a row: one coefficient for each of the generation's packets, then their
combination. Source, relays and receivers all hold such rows, and make new ones in the same way.
Packets that come uncoded and in order stay as they are, and cost no arithmetic, until something has
to be mixed with them.
"""

from collections.abc import Sequence
from random import Random

import numpy as np

from braidcast.coding.field import INVERSE, PRODUCT, Backend, Matrix, backend

FEW = 16  # rows: as many as are eliminated together, or read side by side at full speed
AHEAD = 6  # combinations made in one pass, which is what ISA-L's widest kernel takes

# Bytes multiplied a second that decoding may cost all receivers together: about a tenth of what one
# core can do, since every node on the way recodes too, and all may share a machine.
SPEED = {"ISA-L": 2.5e9, "NumPy": 2e8}

Buffer = bytes | memoryview
_NOTHING: Matrix = np.empty((0, 0), np.uint8)


class Coder:
    def __init__(self, random: Random, field: Backend | None = None) -> None:
        self._random, self._field = random, field or backend()
        self.speed = SPEED[self._field.name]

    def empty(self, size: int, packet_bytes: int, *, decoding: bool) -> "Generation":
        return Generation(self._field, self._random, size, packet_bytes, decoding=decoding)

    def whole(self, pieces: Sequence[Buffer], packet_bytes: int) -> "Generation":
        data = pieces[0] if len(pieces) == 1 else b"".join(pieces)
        generation = self.empty(len(data), packet_bytes, decoding=False)
        generation.add(0, data)
        return generation


class Generation:
    def __init__(
        self, field: Backend, random: Random, size: int, packet_bytes: int, *, decoding: bool
    ) -> None:
        """Packets are tested for independence once there are enough to be `decoding`, or else
        only when there are too many to hold."""
        self.packets = -(-size // packet_bytes)
        self.held = 0
        self._field, self._random = field, random
        self._size, self._packet_bytes = size, packet_bytes
        self._decoding = decoding
        self._plain: list[memoryview] = []  # the first `_uncoded` packets, as they came
        self._uncoded = 0
        self._rows = _NOTHING
        self._filled = 0  # rows; uncoded packets become rows only when they are needed as such
        # The tested rows' coefficients in reduced echelon form, and beside each the combination of
        # rows that gives it. Payloads stay as they came: one product at the end decodes them all.
        self._echelon = _NOTHING
        self._pivots = np.arange(self.packets)
        self.rank = 0  # a lower bound, and `held` an upper one, until they are tested
        self._dropped = 0  # rows that followed from earlier ones; the later ones have moved up
        self._ahead = _NOTHING
        self._ahead_of = 0  # the rows that they combine

    def add(self, first: int | None, payload: Buffer) -> None:
        """`first` numbers the first of some uncoded packets. It is None for coded ones."""
        if self.rank == self.packets or not payload:
            return
        if first is None:
            if len(payload) % (self.packets + self._packet_bytes):
                raise ValueError("coded packets that do not fit their generation")
            rows = np.frombuffer(payload, np.uint8).reshape(-1, self.packets + self._packet_bytes)
            self._add_rows(rows)
            return
        count, end = (
            -(-len(payload) // self._packet_bytes),
            first * self._packet_bytes + len(payload),
        )
        if first >= self.packets or end != min(self._size, (first + count) * self._packet_bytes):
            raise ValueError("uncoded packets that do not fit their generation")
        if first == self._uncoded == self.held:
            self._plain.append(memoryview(payload))
            self._uncoded = self.held = self.rank = first + count
        else:
            rows = np.empty((count, self.packets + self._packet_bytes), np.uint8)
            self._write_rows(rows, first, payload)
            self._add_rows(rows)

    def test(self) -> None:
        """Drop the held packets that follow from the others, which makes `rank` exact."""
        if self.held == self.rank:
            return
        if self.rank == self._uncoded:  # nothing has been eliminated yet
            self._echelon = np.tile(np.eye(self.packets, dtype=np.uint8), 2)
        untested, self.held, self._ahead = range(self.rank, self.held), self.rank, _NOTHING
        for start in untested[::FEW]:
            self._keep_independent(start, min(start + FEW, untested.stop))
        self._dropped += untested.stop - self.held

    def unchanged(self, start: int, count: int) -> tuple[int | None, Buffer]:
        """Some of the held packets as they came, and the first's number if they are uncoded."""
        if start + count <= self._uncoded:
            return start, self._bytes(start * self._packet_bytes, count * self._packet_bytes)
        self._fill_rows()
        return None, self._rows[start : start + count].reshape(-1).data

    def recode(self, count: int, given: int = 0) -> Buffer:
        """Random combinations of what is held. Nothing is decoded for them.

        Whoever has been `given` some, made one after another in this way, gains just as much from
        combinations that leave out as many of the first rows: elimination would clear those anyway.

        Reading many rows costs more than multiplying them, so then a few combinations are made
        ahead in the same pass. When its turn comes, one needs only the rows that came since.
        """
        self._fill_rows()
        start = max(0, min(given, self.held - count) - self._dropped)
        if start + count == self.held and start:
            return self._rows[start : self.held].reshape(-1).data
        out = np.empty((count, self._rows.shape[1]), np.uint8)
        if count >= AHEAD or self.held - start <= FEW:
            self._combine(start, out)
            return out.reshape(-1).data
        if len(self._ahead) < count:
            self._ahead, self._ahead_of = np.empty((AHEAD, out.shape[1]), np.uint8), self.held
            self._combine(0, self._ahead)
        if self._ahead_of < self.held:
            self._combine(self._ahead_of, out)
            out ^= self._ahead[:count]
        else:
            out = self._ahead[:count]
        self._ahead = self._ahead[count:]
        return out.reshape(-1).data

    def decode(self) -> list[memoryview]:
        """The original bytes, in pieces. A whole generation may be decoded on another thread."""
        if self.rank < self.packets:
            raise ValueError(f"rank {self.rank} is not enough to decode {self.packets} packets")
        if self._uncoded == self.packets:
            return self._plain
        out = np.empty((self.packets, self._packet_bytes), np.uint8)
        inverse = self._echelon[np.argsort(self._pivots), self.packets :]
        _prefetch(self._rows)
        self._field.multiply(inverse, self._rows[:, self.packets :], out)
        return [out.reshape(-1)[: self._size].data]

    def _bytes(self, offset: int, size: int) -> Buffer:
        pieces = []
        for piece in self._plain:
            if offset < len(piece) and offset + size > 0:
                pieces.append(piece[max(0, offset) : offset + size])
            offset -= len(piece)
        return pieces[0] if len(pieces) == 1 else b"".join(pieces)

    def _write_rows(self, rows: Matrix, first: int, payload: Buffer) -> None:
        """The last packet of a generation is filled up with zeros."""
        data, width = np.frombuffer(payload, np.uint8), self._packet_bytes
        whole = len(data) // width
        rows[:, : self.packets] = np.eye(len(rows), self.packets, first, np.uint8)
        rows[:whole, self.packets :] = data[: whole * width].reshape(whole, width)
        rows[whole:, self.packets :] = 0
        rows[whole:, self.packets : self.packets + len(data) % width] = data[whole * width :]

    def _fill_rows(self) -> None:
        if not len(self._rows):
            self._rows = np.empty((self.packets, self.packets + self._packet_bytes), np.uint8)
        if self._filled < self._uncoded:
            start, width = self._filled, self._packet_bytes
            payload = self._bytes(start * width, (self._uncoded - start) * width)
            self._write_rows(self._rows[start : self._uncoded], start, payload)
            self._filled = self._uncoded

    def _add_rows(self, rows: Matrix) -> None:
        self._fill_rows()
        while len(rows) and self.rank < self.packets:
            count = min(len(rows), self.packets - self.held)
            self._rows[self.held : self.held + count], rows = rows[:count], rows[count:]
            self.held += count
            if self.held == self.packets and (self._decoding or len(rows)):
                self.test()

    def _combine(self, start: int, out: Matrix) -> None:
        # No coefficient is 0, or a packet could leave out the only row that is news.
        drawn = self._random.randbytes(len(out) * (self.held - start)).replace(b"\0", b"\1")
        coefficients = np.frombuffer(drawn, np.uint8).reshape(len(out), self.held - start)
        if self.held - start > FEW:
            _prefetch(self._rows[start : self.held])
        self._field.multiply(coefficients, self._rows[start : self.held], out)

    def _keep_independent(self, start: int, stop: int) -> None:
        """Gauss–Jordan elimination of some of the rows, on their coefficients only."""
        rows = self._rows[start:stop]
        size, known, multiply = self.packets, self.rank, self._field.multiply
        old, new = self._echelon[:known], np.empty((len(rows), 2 * size), np.uint8)
        multiply(rows[:, :size].take(self._pivots[:known], axis=1), old, new)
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
            if self.held < start + number:
                self._rows[self.held] = rows[number]
            self._pivots[self.held] = pivot
            self.held = self.rank = self.held + 1
            kept.append(number)
        if kept:
            new, change = new if len(kept) == len(new) else new[kept], np.empty_like(old)
            multiply(old.take(self._pivots[known : self.held], axis=1), new, change)
            old ^= change
            self._echelon[known : self.held] = new


def _prefetch(rows: Matrix) -> None:
    """Reading in order brings rows into the cache twice as fast as multiplying them does."""
    rows.reshape(-1)[::64].max()
