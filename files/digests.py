"""The BLAKE3 digests of pieces' contents, and the forms in which they are kept and sent."""

from typing import NamedTuple, Self

from blake3 import blake3

from braidcast.files.numbering import PAGE
from braidcast.protocol.transfer.pieces import Buffer

DIGEST_BYTES, HEAD_BYTES = 32, 24
FINGERPRINT_BYTES = DIGEST_BYTES + HEAD_BYTES
UNKNOWN = bytes(DIGEST_BYTES)
_PAGE_BYTES = PAGE * DIGEST_BYTES
_EMPTY_PAGE = bytes(_PAGE_BYTES)

Contents = tuple[Buffer, bytes]  # a piece's plain bytes, and their digest


def digest(data: Buffer) -> bytes:
    return blake3(data).digest()


def digest_at(digests: bytes, position: int, count: int = 1) -> bytes:
    """Some of the digests of a file's pieces, which are kept joined in one string."""
    return digests[position * DIGEST_BYTES : (position + count) * DIGEST_BYTES]


def file_digest(digests: bytes) -> bytes:
    """A whole file's digest, from the joined digests of its pieces. It is empty if they are."""
    return digests if len(digests) <= DIGEST_BYTES else digest(digests)


class Fingerprint(NamedTuple):
    """What lets a receiver find a piece on its own disk. It is sent, and never stored."""

    digest: bytes  # UNKNOWN if the source cannot read the piece
    head: bytes = b""  # the piece's first bytes, to search for where it has moved

    def pack(self) -> bytes:
        return self.digest + self.head[:HEAD_BYTES].ljust(HEAD_BYTES, b"\0")

    @classmethod
    def from_page(cls, page: Buffer, position: int) -> Self:
        packed = bytes(page[position * FINGERPRINT_BYTES : (position + 1) * FINGERPRINT_BYTES])
        if len(packed) < FINGERPRINT_BYTES:
            raise ValueError("digests are missing")
        return cls(packed[:DIGEST_BYTES], packed[DIGEST_BYTES:])


class DigestTable:
    """The digests of pieces by their numbers, packed closely. One that was not set is UNKNOWN."""

    def __init__(self) -> None:
        self._pages: dict[int, bytearray] = {}

    def get(self, first: int, count: int = 1) -> bytes:
        """The digests of adjacent pieces, in one string."""
        at, size = first % PAGE * DIGEST_BYTES, count * DIGEST_BYTES
        if at + size > _PAGE_BYTES:
            pages = range(first // PAGE, (first + count - 1) // PAGE + 1)
            return b"".join([self._pages.get(page, _EMPTY_PAGE) for page in pages])[at : at + size]
        return bytes(self._pages.get(first // PAGE, _EMPTY_PAGE)[at : at + size])

    def put(self, first: int, digests: bytes | bytearray) -> None:
        """Set the digests of adjacent pieces, from one string."""
        while digests:
            if (page := self._pages.get(first // PAGE)) is None:
                page = self._pages[first // PAGE] = bytearray(_EMPTY_PAGE)
            at = first % PAGE * DIGEST_BYTES
            size = min(len(digests), len(page) - at)
            page[at : at + size], digests = digests[:size], digests[size:]
            first += size // DIGEST_BYTES

    def joined(self, start: int, end: int) -> bytes:
        """The digests of these pieces in one string, which is empty unless all are known."""
        digests = self.get(start, end - start)
        return b"" if UNKNOWN in digests else digests
