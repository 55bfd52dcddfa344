"""A matrix whose rows stay where they arrived. ISA-L takes an address for each row anyway."""

import ctypes
import sys

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.uint8]

_POINTER_BYTES = ctypes.sizeof(ctypes.c_void_p)


class Rows:
    def __init__(self, width: int) -> None:
        self.width = width
        self.views: list[Matrix] = []  # which keep the addresses valid
        self.addresses = b""

    def __len__(self) -> int:
        return len(self.views)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.views), self.width

    def extend(self, matrix: Matrix) -> None:
        if matrix.shape[1] != self.width:
            raise ValueError(f"cannot add rows of {matrix.shape[1]} bytes to ones of {self.width}")
        self.addresses += row_addresses(matrix)
        self.views += [matrix[number] for number in range(len(matrix))]

    def between(self, start: int, stop: int) -> "Rows":
        some = Rows(self.width)
        some.views = self.views[start:stop]
        some.addresses = self.addresses[start * _POINTER_BYTES : stop * _POINTER_BYTES]
        return some

    def from_column(self, column: int) -> "Rows":
        rest = Rows(self.width - column)
        rest.views = [view[column:] for view in self.views]
        rest.addresses = (np.frombuffer(self.addresses, np.intp) + column).tobytes()
        return rest


def address(matrix: Matrix) -> int:
    return int(matrix.__array_interface__["data"][0])


def row_addresses(matrix: Matrix | Rows) -> bytes:
    """As a C array of pointers."""
    if isinstance(matrix, Rows):
        return matrix.addresses
    if matrix.itemsize != 1 or (matrix.size > len(matrix) and matrix.strides[1] != 1):
        raise ValueError("rows must be contiguous bytes")
    first, step = address(matrix), matrix.strides[0]
    if len(matrix) == 1 or not step:
        return first.to_bytes(_POINTER_BYTES, sys.byteorder) * len(matrix)
    return np.arange(first, first + len(matrix) * step, step, dtype=np.intp).tobytes()
