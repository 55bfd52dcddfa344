"""How the kernels are compiled, and how they use more than one core."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
A = TypeVar("A", bound=NDArray[Any])
T = TypeVar("T")

Indices = NDArray[np.int32]
Quanta = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def kernel(function: F) -> F:
    """Compile on first use and keep the result on disk. Kernels release the GIL."""
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # there is no folder in which to keep it
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))


@kernel
def grown(array: A, needed: int) -> A:
    if needed <= len(array):
        return array
    larger = np.empty(2 * needed, array.dtype)
    for i in range(len(array)):
        larger[i] = array[i]
    return larger  # type: ignore[return-value]


def in_parallel(work: Callable[[Indices], T], parts: Sequence[Indices]) -> list[T]:
    """On plain threads: Numba's own pools do not survive a fork, or calls from several threads."""
    if len(parts) == 1:
        return [work(parts[0])]
    with ThreadPoolExecutor(len(parts) - 1) as pool:
        others = pool.map(work, parts[1:])
        return [work(parts[0]), *others]
