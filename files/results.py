"""What a receiver says of a transfer."""

import zlib
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

from braidcast.files.listing import readable

Change = Literal["send", "replace", "delete", "chmod"]

MAX_CHANGES_BYTES = 1024 * 1024 * 1024  # unpacked


class Result(NamedTuple):
    """Counts of files and links. A folder counts only if it fails, or is deleted."""

    written: int
    identical: int
    failed: int
    errors: list[str]  # the first few
    deleted: int = 0
    changes: bytes = b""  # packed, if they were asked for


def pack_changes(changes: Iterable[tuple[bytes, Change]]) -> bytes:
    lines = [change.encode() + b" " + path for path, change in sorted(changes)]
    return zlib.compress(b"\0".join(lines)) if lines else b""


@lru_cache(4)  # most hosts agree
def unpack_changes(packed: bytes) -> tuple[tuple[str, str], ...]:
    """Pairs of a change and a path. It raises ValueError if they are malformed."""
    try:
        text = readable(zlib.decompressobj().decompress(packed, MAX_CHANGES_BYTES))
    except zlib.error:
        raise ValueError("its list of changes is malformed") from None
    return tuple(line.partition(" ")[::2] for line in text.split("\0") if line)
