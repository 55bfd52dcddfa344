"""The first pieces of a transfer: the list of files, and what the receivers may do with them."""

import zlib
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple, get_args, get_type_hints

import msgpack

from braidcast.files.choices import Choices
from braidcast.files.listing import Entry, Kind, Listing

MAX_PACKED_BYTES = 1024 * 1024 * 1024
_STEP_BYTES = 1024 * 1024
_TIME_BYTES = 8
_BATCH = 200  # entries, which fit in a step
_KINDS = {kind: kind for kind in get_args(Kind)}
# The types that each of an entry's fields may have.
_TYPES = [set(get_args(hint) or [hint]) for hint in get_type_hints(Entry).values()]
_TYPES[Entry._fields.index("kind")] = {str}


class Manifest(NamedTuple):
    listing: Listing
    choices: Choices
    spared: Sequence[bytes] = ()  # paths that the source has and cannot send
    named: Sequence[int] = ()  # the versions of what the user named, to know it on a shared disk
    errors: Sequence[bytes] = ()  # for each thing that was asked for and is not listed, why
    listed_ns: int = 0  # when, by the sender's clock


def pack(manifest: Manifest) -> bytes:
    """Entries go in batches, column by column, which is quicker to check and compresses better."""
    listing, choices, *lists, listed_ns = manifest
    entries = listing.entries
    values = chain(
        [choices._replace(name="." if choices.name == "." else None, rules=())],
        *([len(items), *items] for items in (choices.rules, *lists)),
        (list(zip(*entries[i : i + _BATCH], strict=True)) for i in range(0, len(entries), _BATCH)),
    )
    # The time stays uncompressed, so that the same files make a list of the same length.
    body = zlib.compress(b"".join(map(msgpack.Packer().pack, values)), 1)
    return listed_ns.to_bytes(_TIME_BYTES) + body


def unpack(packed: bytes) -> Manifest:
    """Read a manifest, or raise a ValueError that says what is wrong with it."""
    listed_ns = int.from_bytes(packed[:_TIME_BYTES])
    values, listing = _values(packed[_TIME_BYTES:]), Listing()
    try:
        name, *flags, perms, max_delete, _ = next(values)
        pairs, spared, named, errors = [list(islice(values, next(values))) for _ in range(4)]
        rules = tuple((include, pattern) for include, pattern in pairs)
        choices = Choices._make([name, *flags, perms, max_delete, rules])
    except (TypeError, StopIteration):
        raise ValueError("the list is malformed") from None
    if not (
        _are_all(bool, [*flags, perms or False] + [include for include, _ in rules])
        and _are_all(bytes, spared + errors + [pattern for _, pattern in rules])
        and _are_all(int, [*named, max_delete or 0])
    ):
        raise ValueError("the list is malformed")
    for value in values:
        for entry in _entries(value):
            listing.add(entry)
    return Manifest(listing, choices, spared, named, errors, listed_ns)


def _are_all(kind: type, values: list[Any]) -> bool:
    return all(type(value) is kind for value in values)


def _values(packed: bytes) -> Iterator[Any]:
    """Unpack a step at a time, since a few bytes can stand for very many."""
    decompressor, size, used = zlib.decompressobj(), 0, 0
    unpacker = msgpack.Unpacker(max_buffer_size=2 * _STEP_BYTES, max_array_len=_BATCH)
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


def _entries(columns: Any) -> list[Entry]:
    try:
        pairs = zip(columns, _TYPES, strict=True)
        if all(type(column) is list and {*map(type, column)} <= types for column, types in pairs):
            columns[2] = [_KINDS[kind] for kind in columns[2]]
            if max(filter(None, columns[4]), default=0) < 2**63:
                return list(map(Entry._make, zip(*columns, strict=True)))
    except (TypeError, ValueError, KeyError):
        pass
    raise ValueError("an entry of the list is malformed")
