"""A generation: a few packets of a stream that are coded together, as one node holds them.

A coded packet is a row: one coefficient for each of the generation's packets, then their
combination. Arithmetic is done only where flows merge: the source hands out the original packets
first, a relay may pass on what it got, and a receiver works out only the originals that it lacks.

Packets stay in the buffers that they came in, so those must not change afterwards.
"""

from collections.abc import Sequence
from random import Random

import numpy as np

from braidcast.coding.echelon import Echelon
from braidcast.coding.field import Backend, backend
from braidcast.coding.rows import Matrix, Rows

FEW = 16  # rows that can be read side by side at full speed
AHEAD = 6  # combinations made in one pass, which is what ISA-L's widest kernel takes
SHORTEST_PIECE = 16 * 1024  # bytes: shorter decoded packets cost less to join than to handle apart

Buffer = bytes | memoryview


class Coder:
    def __init__(self, random: Random, field: Backend | None = None) -> None:
        self._random, self._field = random, field or backend()

    def empty(self, size: int, packet_bytes: int, *, decoding: bool) -> "Generation":
        return Generation(self._field, self._random, size, packet_bytes, decoding=decoding)

    def whole(self, pieces: Sequence[Buffer], packet_bytes: int) -> "Generation":
        return Originals(self._field, self._random, pieces, packet_bytes)


class Generation:
    def __init__(
        self, field: Backend, random: Random, size: int, packet_bytes: int, *, decoding: bool
    ) -> None:
        """Packets are tested for independence once there are enough to be `decoding`, or else
        only when there are too many to hold."""
        self.packets = -(-size // packet_bytes)
        self.rank = self.held = 0  # a lower bound and an upper one, until they are tested
        self._field, self._random = field, random
        self._size, self._packet_bytes = size, packet_bytes
        self._decoding = decoding
        self._plain: list[memoryview] = []  # the first `_uncoded` packets, which came in order
        self._uncoded = 0
        self._rows = Rows(self.packets + packet_bytes)  # uncoded ones only once they are needed so
        self._batches: list[tuple[int, Matrix]] = []  # as they came, with the first row's number
        self._echelon: Echelon | None = None
        self._dropped = 0  # rows that followed from earlier ones; the later ones have moved up
        self._ahead = self._blank(0)
        self._ahead_of = 0  # the rows that they combine

    def add(self, first: int | None, payload: Buffer) -> None:
        """`first` numbers the first of some uncoded packets. It is None for coded ones."""
        if self.rank == self.packets or not payload:
            return
        if first is None:
            if len(payload) % self._rows.width:
                raise ValueError("coded packets that do not fit their generation")
            self._add_rows(np.frombuffer(payload, np.uint8).reshape(-1, self._rows.width))
            return
        width = self._packet_bytes
        count = -(-len(payload) // width)
        if first >= self.packets or len(payload) != min(self._size - first * width, count * width):
            raise ValueError("uncoded packets that do not fit their generation")
        if first == self._uncoded == self.held and self._echelon is None:
            self._plain.append(memoryview(payload))
            self._uncoded = self.held = self.rank = first + count
        else:
            self._add_rows(self._write_rows(self._blank(count), first, [payload]))

    def test(self) -> None:
        """Drop the held packets that follow from the others, which makes `rank` exact."""
        tested = self.rank
        if tested == self.held:
            return
        self._echelon = self._echelon or Echelon(self._field, self.packets, tested)
        untested = self._rows.views[tested:]
        kept = self._echelon.insert(np.array([row[: self.packets] for row in untested]))
        rank = tested + len(kept)
        if rank < self.held:
            self._rows = self._rows.between(0, tested)
            if kept:  # copies, or a few packets could keep many large buffers alive
                self._rows.extend(np.array([untested[number] for number in kept]))
            self._batches = [(at, rows) for at, rows in self._batches if at < tested]
            self._dropped += self.held - rank
            self._ahead = self._blank(0)
        self.rank = self.held = rank

    def unchanged(self, start: int, count: int) -> tuple[int | None, list[Buffer]]:
        """Some of the held packets as they came, and the first's number if they are uncoded."""
        if start + count <= self._uncoded:
            return start, self._uncoded_parts(start, count)
        return None, self._as_they_came(start, count)

    def recode(self, count: int, given: int = 0) -> Buffer:
        """Random combinations of what is held. Nothing is decoded for them.

        Whoever has been `given` some, made one after another in this way, gains just as much from
        combinations that leave out as many of the first rows: elimination would clear those anyway.
        """
        start = max(0, min(given, self.held - count) - self._dropped)
        if start and start + count == self.held:
            parts = self._as_they_came(start, count)
            return parts[0] if len(parts) == 1 else b"".join(parts)
        out = self._blank(count)
        self._combine(start, out)
        return out.reshape(-1).data

    def decode(self) -> list[memoryview]:
        """The original bytes, in pieces. A whole generation may be decoded on another thread."""
        if self.rank < self.packets:
            raise ValueError(f"rank {self.rank} is not enough to decode {self.packets} packets")
        if self._echelon is None:
            return self._plain
        inverse, payloads = self._echelon.inverse(), self._rows.from_column(self.packets)
        came = inverse.sum(axis=1) == 1  # as they are: the inverse only picks one held packet
        lacking = np.empty((self.packets - int(came.sum()), self._packet_bytes), np.uint8)
        self._field.multiply(inverse[~came], payloads, lacking)
        if not came.any():
            return [lacking.reshape(-1)[: self._size].data]
        made, picks = iter(lacking), zip(came, inverse.argmax(axis=1), strict=True)
        pieces = [(payloads.views[row] if it else next(made)).data for it, row in picks]
        pieces[-1] = pieces[-1][: self._size - (self.packets - 1) * self._packet_bytes]
        return pieces if self._packet_bytes >= SHORTEST_PIECE else [memoryview(b"".join(pieces))]

    def _uncoded_parts(self, start: int, count: int) -> list[Buffer]:
        offset, size = start * self._packet_bytes, count * self._packet_bytes
        pieces: list[Buffer] = []
        for piece in self._plain:
            if offset < len(piece) and offset + size > 0:
                pieces.append(piece[max(0, offset) : offset + size])
            offset -= len(piece)
        return pieces

    def _blank(self, count: int) -> Matrix:
        return np.empty((count, self._rows.width), np.uint8)

    def _write_rows(self, rows: Matrix, first: int, parts: list[Buffer]) -> Matrix:
        """The last packet of a generation is filled up with zeros."""
        rows[:, : self.packets] = np.eye(len(rows), self.packets, first, np.uint8)
        payloads, width, row, column = rows[:, self.packets :], self._packet_bytes, 0, 0
        for part in parts:
            data = np.frombuffer(part, np.uint8)
            while len(data):  # as many whole packets as there are, or else a part of one
                columns = min(len(data), width - column)
                count = len(data) // width if columns == width else 1
                block, data = data[: count * columns], data[count * columns :]
                payloads[row : row + count, column : column + columns] = block.reshape(count, -1)
                row, column = divmod(row * width + column + len(block), width)
        payloads[row:, column:] = 0
        return rows

    def _all_rows(self) -> Rows:
        start = len(self._rows)
        if (count := self._uncoded - start) > 0:
            parts = self._uncoded_parts(start, count)
            self._rows.extend(self._write_rows(self._blank(count), start, parts))
        return self._rows

    def _add_rows(self, rows: Matrix) -> None:
        while len(rows) and self.rank < self.packets:
            if self.held < self.packets:
                taken, rows = rows[: self.packets - self.held], rows[self.packets - self.held :]
                self._all_rows().extend(taken)
                self._batches.append((self.held, taken))
                self.held += len(taken)
            if self.held == self.packets and (self._decoding or len(rows)):
                self.test()

    def _as_they_came(self, start: int, count: int) -> list[Buffer]:
        for at, rows in reversed(self._batches):
            if at <= start and start + count <= at + len(rows):
                return [rows[start - at : start - at + count].reshape(-1).data]
        return [row.data for row in self._all_rows().views[start : start + count]]

    def _combine(self, start: int, out: Matrix) -> None:
        """Reading many rows costs more than multiplying them, so then a few combinations are made
        ahead in the same pass. When its turn comes, one needs only the rows that came since."""
        count = len(out)
        if 2 * count > AHEAD or self.held - start <= FEW:
            self._multiply(start, out)
            return
        if len(self._ahead) < count:
            self._ahead, self._ahead_of = self._blank(AHEAD), self.held
            self._multiply(0, self._ahead)
        if self._ahead_of < self.held:
            self._multiply(self._ahead_of, out)
            out ^= self._ahead[:count]
        else:
            out[:] = self._ahead[:count]
        self._ahead = self._ahead[count:]

    def _multiply(self, start: int, out: Matrix) -> None:
        # No factor is 0, or a packet could leave out the only row that is news.
        drawn = self._random.randbytes(len(out) * (self.held - start)).replace(b"\0", b"\1")
        factors = np.frombuffer(drawn, np.uint8).reshape(len(out), self.held - start)
        self._field.multiply(factors, self._all_rows().between(start, self.held), out)


class Originals(Generation):
    """At the source. Any independent packets are as good a basis as the originals, so the first
    ones to leave, over all arcs together, may as well be the originals.

    That holds only if no original leaves a second time in place of a combination. So whichever of
    `recode` and `unchanged` is called first has them, and the other gets combinations.
    """

    def __init__(
        self, field: Backend, random: Random, pieces: Sequence[Buffer], packet_bytes: int
    ) -> None:
        super().__init__(field, random, sum(map(len, pieces)), packet_bytes, decoding=False)
        self._plain = [memoryview(piece) for piece in pieces if piece]
        self._uncoded = self.held = self.rank = self.packets
        self._dealt = 0  # originals that `recode` has handed out
        self._in_order = False  # `unchanged` has them

    def unchanged(self, start: int, count: int) -> tuple[int | None, list[Buffer]]:
        if self._dealt:
            return None, [self.recode(count)]
        self._in_order = True
        return super().unchanged(start, count)

    def recode(self, count: int, given: int = 0) -> Buffer:
        """Combinations leave out no row, whatever was `given`: other arcs had the others."""
        out = self._blank(count)
        fresh = 0 if self._in_order else min(count, self.packets - self._dealt)
        if fresh:
            self._write_rows(out[:fresh], self._dealt, self._uncoded_parts(self._dealt, fresh))
            self._dealt += fresh
        if fresh < count:
            self._combine(0, out[fresh:])
        return out.reshape(-1).data
