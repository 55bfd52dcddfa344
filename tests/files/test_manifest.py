"""The list of a transfer as bytes, and bytes that are no list."""

import zlib
from contextlib import closing
from random import Random

import msgpack
import pytest

from braidcast.files import manifest
from braidcast.files.listing import TOP, Entry
from braidcast.files.numbering import LIST, digest
from braidcast.files.receiver import Receiver
from braidcast.protocol.delivery.pieces import Piece, Refusal
from tests.files.trees import names

FILE = Entry(TOP, b"\xff", "file", 0o644, -5, 7)


def plain(*values):
    return b"".join(map(msgpack.packb, values))


def packed(*values):
    return zlib.compress(plain(*values))


def test_a_list_that_is_unpacked_in_several_steps_stays_the_same():
    links = [Entry(TOP, b"%d" % i, "link", target=b"t" * 4000) for i in range(900)]
    listed = manifest.unpack(manifest.pack(manifest.unpack(packed(True, FILE, *links))))
    assert (listed.overwrite, listed.listing.entries) == (True, [FILE, *links])


MALFORMED = [
    b"",
    b"not zlib",
    packed(),
    packed(1, FILE),
    packed(True, FILE)[:-1],
    zlib.compress(plain(True, FILE)[:-1]),
    zlib.compress(b"\xc3\xc1"),
    zlib.compress(b"\xc3" + b"\x91" * 100_000),
    packed(True, bytes(3 * 2**20)),
    packed(True, {1: 2}),
    packed(True, FILE[:-1]),
    packed(True, (*FILE, 0)),
    packed(True, FILE._replace(name="text")),
    packed(True, FILE._replace(kind="device")),
    packed(True, FILE._replace(mode=1.5)),
    packed(True, FILE._replace(mtime_ns=2**63)),
    packed(True, FILE._replace(size=-1)),
    packed(True, FILE._replace(size=2**64 - 1)),
    packed(True, FILE._replace(kind="pipe")),
    packed(True, Entry(TOP, b"l", "link")),
]


@pytest.mark.parametrize("data", MALFORMED, ids=range(len(MALFORMED)))
def test_a_malformed_list_is_refused_before_anything_is_made(tmp_path, data):
    with closing(Receiver(tmp_path / "in")) as receiver, pytest.raises(Refusal, match="accept"):
        receiver.write(Piece(LIST, digest(data), data))
    assert not names(tmp_path)


def test_damage_to_a_list_raises_only_value_errors():
    rng, refused = Random(0), 0
    for _ in range(2000):
        data = bytearray(plain(True, Entry(TOP, b"d", "folder"), FILE._replace(parent=0)))
        data[rng.randrange(len(data))] = rng.randrange(256)
        try:
            manifest.unpack(zlib.compress(data))
        except ValueError:
            refused += 1
    assert refused > 1000
