"""Large buffers that are used again, so that none has to be cleared or faulted in.

A buffer returns by itself when the last view of it is gone, on whichever thread.
"""

import ctypes
import mmap
from collections import deque
from functools import cache
from typing import Any

SMALLEST_BYTES = 64 * 1024  # below this, an ordinary allocation is cheaper
HEADER_BYTES = 64 * 1024  # that each has beyond a power of two, for the headers of pieces
SPARE_BYTES = 24 * 1024 * 1024  # of unused buffers of each size; there are seven sizes up to 4 MiB


def take(size: int) -> memoryview:
    """A buffer with any contents."""
    if size < SMALLEST_BYTES:
        return memoryview(bytearray(size))
    capacity = (1 << (max(size - HEADER_BYTES, SMALLEST_BYTES) - 1).bit_length()) + HEADER_BYTES
    loan_type = _loan_type(capacity)
    try:
        memory = loan_type.spare.pop()
    except IndexError:
        memory = mmap.mmap(-1, capacity, flags=mmap.MAP_PRIVATE)
    loan = loan_type.from_buffer(memory)
    loan.memory = memory
    return memoryview(loan).cast("B")[:size]


def release_spares() -> None:
    _loan_type.cache_clear()


@cache
def _loan_type(capacity: int) -> Any:
    """The type of the object that all views of one buffer keep alive."""
    array: Any = ctypes.c_ubyte * capacity

    class Loan(array):  # type: ignore[misc]
        spare: deque[mmap.mmap] = deque(maxlen=max(1, SPARE_BYTES // capacity))  # noqa: RUF012

        def __del__(self) -> None:
            self.spare.append(self.memory)

    return Loan
