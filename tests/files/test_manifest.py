"""The list of a transfer as bytes, and bytes that are no list."""

import zlib
from contextlib import closing
from random import Random

import msgpack
import pytest

from braidcast.files import manifest
from braidcast.files.checksums import plain_piece
from braidcast.files.choices import Choices
from braidcast.files.listing import TOP, Entry
from braidcast.files.numbering import LIST
from braidcast.files.receive.receiver import Receiver
from braidcast.protocol.transfer.pieces import Refusal
from tests.files.trees import names

FILE = Entry(TOP, b"\xff", "file", 0o644, -5, 7)
CHOICES = Choices(name=".", overwrite=True, rules=((False, b"*.o"),))
HEAD = CHOICES._replace(rules=()), 1, *CHOICES.rules, 1, b"fifo", 1, -7, 0


def framed(data):
    return (99).to_bytes(8) + zlib.compress(data)


def plain(*values):
    return b"".join(map(msgpack.packb, values))


def packed(*values):
    return framed(plain(*values))


def batch(*entries):
    return list(zip(*entries, strict=True))


def test_a_list_that_is_unpacked_in_several_steps_stays_the_same():
    links = [Entry(TOP, b"%d" % i, "link", target=b"t" * 4000) for i in range(900)]
    listed = manifest.unpack(
        manifest.pack(manifest.unpack(packed(*HEAD, *map(batch, [FILE, *links]))))
    )
    assert (listed.listing.entries, *listed[1:]) == (
        [FILE, *links],
        CHOICES,
        [b"fifo"],
        [-7],
        [],
        99,
    )


MALFORMED = [
    b"",
    b"not zlib",
    packed(),
    packed(1, batch(FILE)),
    packed(CHOICES._replace(delete=1, rules=()), 0, 0, 0, 0),
    packed(CHOICES._replace(max_delete="1", rules=()), 0, 0, 0, 0),
    packed(*HEAD[:2], (False, "text"), 0, 0, 0),
    packed(*HEAD[:-4], "text", 0, 0),
    packed(*HEAD[:-2], "text", 0),
    packed(*HEAD[:-1], 1, "text"),
    packed(*HEAD, batch(FILE))[:-1],
    framed(plain(*HEAD, batch(FILE))[:-1]),
    framed(b"\xc3\xc1"),
    framed(b"\xc3" + b"\x91" * 100_000),
    packed(*HEAD, bytes(3 * 2**20)),
    packed(*HEAD, {1: 2}),
    packed(*HEAD, batch(FILE[:-1])),
    packed(*HEAD, batch((*FILE, 0))),
    packed(*HEAD, batch(FILE._replace(name="text"))),
    packed(*HEAD, batch(FILE._replace(kind="device"))),
    packed(*HEAD, batch(FILE._replace(mode=1.5))),
    packed(*HEAD, batch(FILE._replace(mtime_ns=2**63))),
    packed(*HEAD, batch(FILE._replace(size=-1))),
    packed(*HEAD, batch(FILE._replace(size=2**64 - 1))),
    packed(*HEAD, batch(FILE._replace(kind="pipe"))),
    packed(*HEAD, batch(Entry(TOP, b"l", "link"))),
    packed(*HEAD, batch(FILE._replace(holes=8))),
    packed(*HEAD, batch(FILE, Entry(TOP, b"t", "hard link", target=b"1"))),
    packed(*HEAD, batch(Entry(TOP, b"d", "folder"), Entry(TOP, b"t", "hard link", target=b"0"))),
]


@pytest.mark.parametrize("data", MALFORMED, ids=range(len(MALFORMED)))
def test_a_malformed_list_is_refused_before_anything_is_made(tmp_path, data):
    with closing(Receiver(tmp_path / "in")) as receiver, pytest.raises(Refusal, match="accept"):
        receiver.write([plain_piece(LIST, data)])
    assert not names(tmp_path)


def test_damage_to_a_list_raises_only_value_errors():
    rng, refused = Random(0), 0
    for _ in range(2000):
        data = bytearray(plain(*HEAD, batch(Entry(TOP, b"d", "folder"), FILE._replace(parent=0))))
        data[rng.randrange(len(data))] = rng.randrange(256)
        try:
            manifest.unpack(framed(data))
        except ValueError:
            refused += 1
    assert refused > 1000
