"""A transfer as numbered pieces. Delivery takes lower numbers first, hence this order.

    from LIST           the list of files, compressed. A receiver lacks only this at first
    from FILE_DIGESTS   the fingerprints of the files' pieces, a page of them in each
    from PIPE_DIGESTS   those of the pipes' pieces, one in each
    from FILES          the files' bytes, one file after another
    from PIPES          the pipes' bytes. Each entry of the list has room for PIPE_ROOM pieces

A *fingerprint* is a piece's SHA-256 and its first bytes, by which it is found where it has moved.
A receiver wants digests only for what it may have on its disk already. The list and a pipe have no
length that is known beforehand: each ends with a piece that is not full, and may be empty.
"""

import hashlib

from braidcast.protocol.transfer.pieces import Buffer

LIST, FILE_DIGESTS, PIPE_DIGESTS, FILES, PIPES, END = (part << 56 for part in range(6))

LIST_PIECE_BYTES = 32 * 1024
PIPE_PIECE_BYTES = 128 * 1024
PIPE_ROOM = 2**32
PAGE = 128  # digests
DIGEST_BYTES, HEAD_BYTES = 32, 24
PRINT_BYTES = DIGEST_BYTES + HEAD_BYTES

# In place of a digest: the sender cannot supply this file after all. The piece's data says why.
WITHDRAWN = bytes(DIGEST_BYTES)
UNKNOWN = bytes(PRINT_BYTES)


def digest(data: Buffer) -> bytes:
    return hashlib.sha256(data).digest()


def fingerprint(sha256: bytes, data: Buffer, offset: int) -> bytes:
    """Fingerprints are kept on the disk, so a file's start, which may be all of it, is left out."""
    return (sha256 + data[:HEAD_BYTES] if offset else sha256).ljust(PRINT_BYTES, b"\0")


def seal_of(prints: bytes) -> bytes:
    """A whole file's digest, from the fingerprints of its pieces."""
    return prints[:DIGEST_BYTES] if len(prints) <= PRINT_BYTES else digest(prints)


def digests_for(start: int, end: int) -> tuple[int, int]:
    """The pieces that hold the digests of these."""
    if start >= PIPES:
        return start - PIPES + PIPE_DIGESTS, end - PIPES + PIPE_DIGESTS
    return FILE_DIGESTS + (start - FILES) // PAGE, FILE_DIGESTS + (end - 1 - FILES) // PAGE + 1


def described_by(number: int) -> tuple[int, int]:
    """The pieces whose digests this one holds. The last page may have fewer."""
    if number >= PIPE_DIGESTS:
        return number - PIPE_DIGESTS + PIPES, number - PIPE_DIGESTS + PIPES + 1
    start = FILES + (number - FILE_DIGESTS) * PAGE
    return start, start + PAGE


class Prints:
    """The fingerprints of pieces, packed closely. One that is not known is all zeros."""

    def __init__(self) -> None:
        self._pages: dict[int, bytearray] = {}

    def __getitem__(self, number: int) -> bytes:
        page, at = self._pages.get(number // PAGE), number % PAGE * PRINT_BYTES
        return bytes(page[at : at + PRINT_BYTES]) if page else UNKNOWN

    def __setitem__(self, number: int, fingerprint: bytes) -> None:
        if (page := self._pages.get(number // PAGE)) is None:
            page = self._pages[number // PAGE] = bytearray(PAGE * PRINT_BYTES)
        at = number % PAGE * PRINT_BYTES
        page[at : at + PRINT_BYTES] = fingerprint

    def of_all(self, start: int, end: int) -> bytes:
        """Empty unless all are known."""
        prints = [self[number] for number in range(start, end)]
        return b"" if UNKNOWN in prints else b"".join(prints)


def print_at(prints: Buffer, place: int) -> bytes:
    return bytes(prints[place * PRINT_BYTES : (place + 1) * PRINT_BYTES])
