"""A file whose size the server does not say. It travels as a pipe does."""

from braidcast.files.numbering import PIPE_PIECE_BYTES
from braidcast.files.send.urls.server import Chunks, Failure, translated


class Stream:
    """It is read once, like a `Pipe`, and raises OSError if it breaks off."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks, self._buffer = chunks, bytearray()

    def read(self) -> bytes:
        """The next piece. Only the last one is not full."""
        try:
            with translated():
                while len(self._buffer) < PIPE_PIECE_BYTES and (chunk := next(self._chunks, None)):
                    self._buffer += chunk
        except Failure as failure:
            raise OSError(str(failure)) from None
        piece = bytes(self._buffer[:PIPE_PIECE_BYTES])
        del self._buffer[:PIPE_PIECE_BYTES]
        return piece

    def close(self) -> None:
        self._chunks.close()
