"""Where Intel's ISA-L may be found, and the two of its functions that multiply matrices."""

import ctypes
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

# PyECLib's wheels bundle it. Its place there is no public interface, so it may well be missing.
IN_WHEEL = "pyeclib.libs/libisal*.so*"
IN_SYSTEM = ("libisal.so.2", "libisal.2.dylib", "/opt/homebrew/lib/libisal.2.dylib")
TABLE_BYTES = 32  # for each coefficient


class Library(NamedTuple):
    init_tables: Callable[[int, int, bytes, int], None]  # inner, rows, coefficients, tables
    encode: Callable[[int, int, int, int, bytes, bytes], None]  # sizes, tables, in, out


def libraries() -> Iterator[Library]:
    """Each one that loads: the wheel's before the system's."""
    folders = filter(Path.is_absolute, map(Path, sys.path))
    bundled = [str(path) for folder in folders for path in folder.glob(IN_WHEEL)]
    for name in (*bundled, *IN_SYSTEM):
        try:
            library = ctypes.CDLL(name)
            init_tables, encode = library.ec_init_tables, library.ec_encode_data
        except (OSError, AttributeError):
            continue
        init_tables.argtypes = [ctypes.c_int] * 2 + [ctypes.c_void_p] * 2
        encode.argtypes = [ctypes.c_int] * 3 + [ctypes.c_void_p] * 3
        init_tables.restype = encode.restype = None
        yield Library(init_tables, encode)
