"""Fitting the C library's allocator to a process through which data streams."""

import ctypes
import gc
from contextlib import suppress

from braidcast.files import buffers

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt
KEPT_BYTES = 16 * 1024 * 1024


def keep_freed_memory() -> None:
    """By default glibc gives large blocks back, and each next message faults them in again."""
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, KEPT_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * KEPT_BYTES)


def release_memory() -> None:
    """Give back what a transfer has used. A node that waits makes too few objects to start this."""
    buffers.release_spares()
    gc.collect()
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
