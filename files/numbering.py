"""A transfer as numbered pieces. Delivery takes lower numbers first, hence this order.

    from LIST           the list of files, compressed. A receiver lacks only this at first
    from FILE_DIGESTS   the SHA-256 of the files' pieces, a page of them in each
    from PIPE_DIGESTS   those of the pipes' pieces, one in each
    from FILES          the files' bytes, one file after another
    from PIPES          the pipes' bytes. Each entry of the list has room for PIPE_ROOM pieces

A receiver wants digests only for what it may have on its disk already. The list and a pipe have no
length that is known beforehand: each ends with a piece that is not full, and may be empty.
"""

import hashlib

from braidcast.protocol.delivery.pieces import Buffer

LIST, FILE_DIGESTS, PIPE_DIGESTS, FILES, PIPES, END = (part << 56 for part in range(6))

LIST_PIECE_BYTES = 32 * 1024
PIPE_PIECE_BYTES = 128 * 1024
PIPE_ROOM = 2**32
PAGE = 128  # digests
DIGEST_BYTES = 32

# In place of a digest: the sender cannot supply this file after all. The piece's data says why.
WITHDRAWN = bytes(DIGEST_BYTES)


def digest(data: Buffer) -> bytes:
    return hashlib.sha256(data).digest()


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


class Digests:
    """The digests of pieces, in 32 bytes of memory each. One that is not known is all zeros."""

    def __init__(self) -> None:
        self._pages: dict[int, bytearray] = {}

    def __getitem__(self, number: int) -> bytes:
        page, at = self._pages.get(number // PAGE), number % PAGE * DIGEST_BYTES
        return bytes(page[at : at + DIGEST_BYTES]) if page else WITHDRAWN

    def __setitem__(self, number: int, sha256: bytes) -> None:
        if (page := self._pages.get(number // PAGE)) is None:
            page = self._pages[number // PAGE] = bytearray(PAGE * DIGEST_BYTES)
        at = number % PAGE * DIGEST_BYTES
        page[at : at + DIGEST_BYTES] = sha256
