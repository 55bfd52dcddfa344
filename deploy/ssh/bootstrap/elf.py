"""Reading and stripping Linux's programs and libraries, in order to bundle them."""

import ctypes
import os
import struct
from collections.abc import Iterator
from typing import Any

MAGIC = b"\x7fELF\x02\x01"  # 64 bits, little-endian
_HEADER, _SEGMENT = struct.Struct("<32xQ14xHH6x"), struct.Struct("<I4xQ16xQ")
_INTERPRETER = 3


class _Mapped(ctypes.Structure):
    _fields_ = (("address", ctypes.c_void_p), ("name", ctypes.c_char_p))


def mapped_libraries() -> list[str]:
    """The shared libraries of this process, under the names by which they were asked for."""
    names = []

    def note(mapped: Any, *_: object) -> int:
        names.append(os.fsdecode(mapped.contents.name or b""))
        return 0

    arguments = ctypes.POINTER(_Mapped), ctypes.c_size_t, ctypes.c_void_p
    ctypes.CDLL(None).dl_iterate_phdr(ctypes.CFUNCTYPE(ctypes.c_int, *arguments)(note), None)
    return [name for name in names if name.startswith("/")]


def loader_of(program: bytes) -> str | None:
    """The path of a program's dynamic loader, or None for a static program."""
    for kind, start, end in _segments(program):
        if kind == _INTERPRETER:
            return os.fsdecode(program[start:end].rstrip(b"\0"))
    return None


def stripped(program: bytes) -> bytes:
    """The program with only what the loader reads. Debug symbols can be four fifths of a file."""
    table, size, count = _HEADER.unpack_from(program)
    parts = [(0, _HEADER.size), (table, table + size * count)]
    parts += [(start, end) for _, start, end in _segments(program)]
    kept = bytearray(max(end for _, end in parts))
    for start, end in parts:
        kept[start:end] = program[start:end]
    kept[40:48], kept[60:64] = bytes(8), bytes(4)  # it has no sections any more
    return bytes(kept)


def _segments(program: bytes) -> Iterator[tuple[int, int, int]]:
    table, size, count = _HEADER.unpack_from(program)
    for offset in range(table, table + size * count, size):
        kind, start, length = _SEGMENT.unpack_from(program, offset)
        yield kind, start, start + length
