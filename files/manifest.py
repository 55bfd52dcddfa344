"""The first pieces of a transfer: the list of files, and what the receivers may do with them."""

import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

import msgpack

from braidcast.files.listing import Entry, Kind, Listing

MAX_PACKED_BYTES = 1024 * 1024 * 1024
_STEP_BYTES = 1024 * 1024
_KINDS = {kind: kind for kind in get_args(Kind)}


class Manifest(NamedTuple):
    listing: Listing
    overwrite: bool


def pack(manifest: Manifest) -> bytes:
    packer, compressor = msgpack.Packer(), zlib.compressobj(3)
    values = manifest.overwrite, *manifest.listing.entries
    parts = [compressor.compress(packer.pack(value)) for value in values]
    return b"".join(parts) + compressor.flush()


def unpack(packed: bytes) -> Manifest:
    """ValueError says what is wrong with it."""
    values, listing = _values(packed), Listing()
    if not isinstance(overwrite := next(values, None), bool):
        raise ValueError("the list is malformed")
    for value in values:
        listing.add(_entry(value))
    return Manifest(listing, overwrite)


def _values(packed: bytes) -> Iterator[Any]:
    """A step at a time, since a few bytes can stand for very many."""
    decompressor, size, used = zlib.decompressobj(), 0, 0
    unpacker = msgpack.Unpacker(max_buffer_size=2 * _STEP_BYTES, max_array_len=len(Entry._fields))
    try:
        while data := decompressor.decompress(packed, _STEP_BYTES):
            packed, size = decompressor.unconsumed_tail, size + len(data)
            unpacker.feed(data)
            for value in unpacker:
                used = unpacker.tell()  # which later also counts the start of an unfinished one
                yield value
    except (ValueError, TypeError, zlib.error, msgpack.UnpackException) as error:
        raise ValueError(f"the list is malformed ({type(error).__name__})") from None
    if not decompressor.eof or used != size:
        raise ValueError("the list is cut short")


def _entry(value: Any) -> Entry:
    match value:
        case [
            int(parent),
            bytes(name),
            str(kind),
            int() | None as mode,
            int() | None as mtime,
            int(size),
            bytes(target),
        ] if kind in _KINDS and (mtime or 0) < 2**63:
            return Entry(parent, name, _KINDS[kind], mode, mtime, size, target)
    raise ValueError("an entry of the list is malformed")
