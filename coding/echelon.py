"""Gauss–Jordan elimination on packets' coefficients. Their payloads are never touched."""

import numpy as np

from braidcast.coding.field import INVERSE, PRODUCT, Backend
from braidcast.coding.rows import Matrix

BLOCK = 16  # rows that are eliminated one by one; between blocks, one product does it


class Echelon:
    """The independent rows so far in reduced echelon form, and beside each the combination of
    those rows that gives it."""

    def __init__(self, field: Backend, size: int, rank: int) -> None:
        """It begins with the first `rank` rows of the identity."""
        self._multiply, self._size, self._rank = field.multiply, size, rank
        self._rows = np.tile(np.eye(size, dtype=np.uint8), 2)
        self._pivots = np.arange(size)

    def insert(self, rows: Matrix) -> list[int]:
        """Returns the numbers of those that do not follow from earlier ones."""
        starts = range(0, len(rows), BLOCK)
        return [at + kept for at in starts for kept in self._insert(rows[at : at + BLOCK])]

    def inverse(self) -> Matrix:
        """Of the rows that were kept, once their rank is full."""
        return self._rows[np.argsort(self._pivots), self._size :]

    def _insert(self, rows: Matrix) -> list[int]:
        size, known = self._size, self._rank
        old, new = self._rows[:known], np.empty((len(rows), 2 * size), np.uint8)
        self._multiply(rows.take(self._pivots[:known], axis=1), old, new)
        new[:, :size] ^= rows
        kept = []
        for number, row in enumerate(new):
            pivot = int(row[:size].argmax())
            if not row[pivot]:
                continue
            row[size + self._rank] ^= 1
            if row[pivot] != 1:
                row[:] = PRODUCT[INVERSE[row[pivot]]].take(row)
            factors = new[:, pivot].copy()
            factors[number] = 0
            if np.count_nonzero(factors):
                new ^= PRODUCT.take(factors, axis=0).take(row, axis=1)
            self._pivots[self._rank] = pivot
            self._rank += 1
            kept.append(number)
        if kept:
            new, change = new[kept], np.empty_like(old)
            self._multiply(old.take(self._pivots[known : self._rank], axis=1), new, change)
            old ^= change
            self._rows[known : self._rank] = new
        return kept
