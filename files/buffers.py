"""Large buffers that are used again, so that none has to be cleared or faulted in.

A buffer returns by itself when the last view of it is gone, on whichever thread. It *ends* at a
page's boundary, so the whole pieces at the end of a message can be written straight to a disk.
"""

import ctypes
import mmap
from collections import deque
from contextlib import suppress
from functools import cache
from typing import Any

SMALLEST_BYTES = 64 * 1024  # below this, an ordinary allocation is cheaper
HEADER_BYTES = 64 * 1024  # that each has beyond a power of two, for the headers of pieces
SPARE_BYTES = 64 * 1024 * 1024  # of unused buffers of each size; there are seven sizes up to 4 MiB
ALIGNMENT = 4096  # that direct writes need, of memory, offsets and sizes
HUGE_PAGE_BYTES = 2 * 1024 * 1024


def take(size: int) -> memoryview:
    """A buffer with any contents."""
    if size < SMALLEST_BYTES:
        return memoryview(bytearray(size))
    capacity = (1 << (max(size - HEADER_BYTES, SMALLEST_BYTES) - 1).bit_length()) + HEADER_BYTES
    loan_type = _loan_type(capacity)
    try:
        memory = loan_type.spare.pop()
    except IndexError:
        memory = _allocate(capacity)
    loan = loan_type.from_buffer(memory)
    loan.memory = memory
    return memoryview(loan).cast("B")[capacity - size :]


def is_aligned(data: bytes | memoryview) -> bool:
    if not isinstance(data, memoryview) or data.readonly or len(data) % ALIGNMENT:
        return False
    return _address_of(data) % ALIGNMENT == 0


def release_spares() -> None:
    _loan_type.cache_clear()


def _allocate(capacity: int) -> memoryview:
    """Large ones lie on huge pages, so that a direct write is a few segments and not a thousand."""
    memory = mmap.mmap(-1, capacity + 2 * HUGE_PAGE_BYTES, flags=mmap.MAP_PRIVATE)
    end = len(memory) - (_address_of(memory) + len(memory)) % HUGE_PAGE_BYTES
    if capacity > HUGE_PAGE_BYTES // 2:
        huge = max(capacity - HEADER_BYTES, HUGE_PAGE_BYTES)
        with suppress(OSError, AttributeError):  # only Linux has them
            memory.madvise(mmap.MADV_HUGEPAGE, end - huge, huge)
    return memoryview(memory)[end - capacity : end]


def _address_of(data: memoryview | mmap.mmap) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(data))


@cache
def _loan_type(capacity: int) -> Any:
    """The type of the object that all views of one buffer keep alive."""
    array: Any = ctypes.c_ubyte * capacity

    class Loan(array):  # type: ignore[misc]
        spare: deque[memoryview] = deque(maxlen=max(1, SPARE_BYTES // capacity))  # noqa: RUF012

        def __del__(self) -> None:
            self.spare.append(self.memory)

    return Loan
