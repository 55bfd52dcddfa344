"""How the kernels run: interpreted while that is quicker, then compiled, and on several cores.

Loading Numba takes longer than interpreting a small network, and its first compilation far longer.
The code is the same either way, and so is the answer.
"""

import functools
import inspect
import os
import pickle
import time
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from braidcast.protocol.planning import accelerated, pricing, subgradient

F = TypeVar("F", bound=Callable[..., Any])
A = TypeVar("A", bound=NDArray[Any])
T = TypeVar("T")

Indices = NDArray[np.int32]
Quanta = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

# A process turns to compiled kernels, for good, at a larger network or after this much work.
MOST_INTERPRETED_LINKS = 250
MOST_INTERPRETED_SECONDS = 3.0

_ARITHMETIC = (accelerated, pricing, subgradient)
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)

_unregistered: list[Callable[..., Any]] = [
    function
    for module in _ARITHMETIC
    for _, function in inspect.getmembers(module, inspect.isfunction)
]
_seconds_left = MOST_INTERPRETED_SECONDS


def expect_links(links: int) -> None:
    global _seconds_left
    if links > MOST_INTERPRETED_LINKS:
        _seconds_left = 0.0


def subroutine(function: F) -> F:
    """A function that only kernels call."""
    _unregistered.append(function)
    return function


def kernel(function: F) -> F:
    """A function that is compiled with all it calls. Compiled, it releases the GIL."""
    compiled = _Compiled(cast(FunctionType, function))

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        global _seconds_left
        if _seconds_left <= 0:
            return compiled(*arguments)
        started = time.thread_time()
        result = function(*arguments)
        _seconds_left -= time.thread_time() - started
        return result

    return cast(F, run)


def unboxed(array: A) -> A:
    """For a kernel's inner loops: the array itself if compiled, and else a copy as a list, which
    the interpreter reads several times faster. Writes may or may not reach the original."""
    return cast(A, array.tolist())


class _Compiled:
    """Compiles on first use, and keeps the result on disk if the disk allows it."""

    def __init__(self, function: FunctionType) -> None:
        self._function = function
        self._dispatcher: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        dispatcher = self._dispatcher = self._dispatcher or _compile(self._function, cache=True)
        # Kernels do no I/O, so these faults are the cache's, and come before the kernel has run.
        # After a failure to save, the second call finds the code in memory.
        for _ in range(2):
            with suppress(*_CACHE_FAULTS):
                return dispatcher(*arguments)
        self._dispatcher = _compile(self._function, cache=False)
        return self._dispatcher(*arguments)


def _compile(function: FunctionType, *, cache: bool) -> Callable[..., Any]:
    import numba

    checksum = _load_numba()
    while _unregistered:
        numba.extending.register_jitable(**_OPTIONS)(_unregistered.pop())
    # Numba names its files after the function, and notices changes only in the function's own
    # file. With the checksum in the name, a change to anything that it calls compiles it afresh.
    renamed = FunctionType(function.__code__, function.__globals__)
    renamed.__qualname__ = f"{function.__name__}_v{checksum}"
    try:
        dispatcher = numba.njit(cache=cache, nogil=True, **_OPTIONS)(renamed)
    except RuntimeError:  # there is no folder in which to keep it
        return _compile(function, cache=False)
    if cache:
        module = Path(function.__code__.co_filename).stem
        with suppress(OSError):
            for file in Path(dispatcher.stats.cache_path).glob(f"{module}.{function.__name__}_v*"):
                if checksum not in file.name:
                    file.unlink()
    return cast(Callable[..., Any], dispatcher)


@functools.cache
def _load_numba() -> str:
    """Returns a checksum of every file that kernels are made from."""
    from numba.extending import overload

    overload(unboxed)(lambda array: lambda array: array)
    files = sorted(Path(__file__).parent.glob("*.py"))
    files += [Path(inspect.getfile(module)) for module in _ARITHMETIC]
    return f"{zlib.crc32(b''.join(file.read_bytes() for file in files)):08x}"


@subroutine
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
