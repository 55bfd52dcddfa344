"""A sender and receivers of random bytes, for tests of transfers that need no disk."""

from random import Random
from types import SimpleNamespace

from braidcast.files.choices import Choices
from braidcast.files.numbering import END, FILES, LIST
from braidcast.files.results import Result
from braidcast.protocol.transfer.pieces import Piece, PieceMap
from braidcast.protocol.transfer.spans import Spans

PIECE_BYTES = 32 * 1024


class Noise:
    """It stands in for a `Sender`. Its list is one empty piece, and a digest is the number."""

    names, files, skipped, unreadable, warnings = ["noise"], 1, (), (), ()
    choices, is_reading, steps, downloader = Choices(), False, 0, None

    def __init__(self, size, seed=0):
        self.size, self.data = size, Random(seed).randbytes(size)
        self.end = FILES - (-size // PIECE_BYTES)
        self.first_needed = {}  # by receiver, where it has the pieces before that one already
        self.receivers, self.piece_map = {}, PieceMap()
        self._opened = []  # also the receivers of nodes that have restarted since
        self.piece_map.hold(LIST, LIST + 1)
        self.piece_map.hold(FILES, self.end)

    def read(self, number):
        offset = (number - FILES) * PIECE_BYTES
        data = self.data[offset : offset + PIECE_BYTES] if number >= FILES else b""
        return Piece(number, number.to_bytes(32), data)

    def sent(self, _):
        return self.size

    def close(self):
        pass

    def receiver_for(self, name):
        self.receivers[name] = NoiseReceiver(self, self.first_needed.get(name, FILES))
        self._opened.append((name, self.receivers[name]))
        return self.receivers[name]

    def progress(self):
        return sum(receiver.contents.size for receiver in self.receivers.values())

    def served(self):
        return {name for name, receiver in self._opened if receiver.has_finished}


class NoiseReceiver:
    """It stands in for a `Receiver`, and checks each piece against the sender's own bytes."""

    needed_from, notices = END, ()

    def __init__(self, noise, first_needed):
        self.steps = self.bad_pieces = 0
        self.is_complete = self.has_finished = self.is_closed = False
        self.contents, self.warnings = SimpleNamespace(size=0, fetched=Spans()), []
        self._noise, self._first_needed, self.piece_map = noise, first_needed, PieceMap()
        self.piece_map.want(LIST, LIST + 1)

    def write(self, pieces):
        return [piece.number for piece in pieces if not self._take(piece)]

    def _take(self, piece):
        number = piece.number
        if number not in self.piece_map.lacking:
            return True
        if piece._replace(data=bytes(piece.data)) != self._noise.read(number):
            self.bad_pieces += 1
            self.piece_map.want(number, number + 1)
            return False
        self.steps += 1
        self.contents.size += len(piece.data)
        self.piece_map.hold(number, number + 1)
        if number == LIST:
            self.piece_map.want(self._first_needed, self._noise.end)
            self.contents.size = (self._first_needed - FILES) * PIECE_BYTES
        self.is_complete = not self.piece_map.lacking
        return True

    def finish(self):
        assert self.contents.size == self._noise.size, "it finished early"
        self.has_finished = True
        return Result(1, 0, 0, [])

    def close(self):
        self.is_closed = True
