"""A transfer as numbered pieces. Lower numbers travel first, hence this order.

    from LIST           the manifest, compressed. A receiver lacks only this at first
    from FILE_DIGESTS   the fingerprints of the files' pieces, a page of them in each
    from PIPE_DIGESTS   those of the pipes' pieces, one in each
    from FILES          the files' bytes, one file after another
    from PIPES          the pipes' bytes. Each entry of the list has room for PIPE_ROOM pieces

A receiver requests fingerprints only for what it may have on its disk already. The manifest and a
pipe have no length that is known beforehand: each ends with a piece that is not full, or empty.
"""

LIST, FILE_DIGESTS, PIPE_DIGESTS, FILES, PIPES, END = (part << 56 for part in range(6))

LIST_PIECE_BYTES = 32 * 1024
PIPE_PIECE_BYTES = 128 * 1024
PIPE_ROOM = 2**32
PAGE = 128  # fingerprints


def digests_for(start: int, end: int) -> tuple[int, int]:
    """The pages that hold the fingerprints of the pieces from `start` to `end`."""
    if start >= PIPES:
        return start - PIPES + PIPE_DIGESTS, end - PIPES + PIPE_DIGESTS
    return FILE_DIGESTS + (start - FILES) // PAGE, FILE_DIGESTS + (end - 1 - FILES) // PAGE + 1


def described_by(number: int) -> tuple[int, int]:
    """The pieces whose fingerprints this page holds. The last page may have fewer."""
    if number >= PIPE_DIGESTS:
        return number - PIPE_DIGESTS + PIPES, number - PIPE_DIGESTS + PIPES + 1
    start = FILES + (number - FILE_DIGESTS) * PAGE
    return start, start + PAGE
