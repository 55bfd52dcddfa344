"""Responding to each peer's requests, in the order in which they came.

Recent pieces are served from memory and all others from the disk, so no window ties a quick node
to a slow one. A piece is read only when its connection is about to have room.
"""

import math
from collections import deque
from dataclasses import dataclass, field

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.rate.bucket import TokenBucket, on_the_wire
from braidcast.protocol.transfer.pieces import Buffer, Piece, read_batch
from braidcast.protocol.transfer.ports import Disk, PullLanes
from braidcast.protocol.transfer.pull.messages import Request, Response, parts_of
from braidcast.protocol.transfer.spans import Span, Spans, first_of, spans_of

CACHE_SECONDS = 1.0  # of pieces are kept, since peers mostly request them by then
LEAST_CACHE_BYTES, MOST_CACHE_BYTES = 32 * 1024 * 1024, 96 * 1024 * 1024
OBJECT_BYTES = 440  # that Python needs for a cached piece, besides its data
RETRY_SECONDS = 0.02  # before trying a connection again that is full, or down
MAX_REQUESTS = 1024  # of one peer, which is far more than its window allows


class PieceCache:
    """The pieces that arrived last."""

    def __init__(self) -> None:
        self._pieces: dict[int, Piece] = {}
        self._batches: deque[tuple[float, int, list[Piece]]] = deque()  # with their times and sizes
        self._bytes = 0
        self.get = self._pieces.get

    def add(self, pieces: list[Piece], now: float) -> None:
        size = sum(len(piece.data) + OBJECT_BYTES for piece in pieces)
        self._pieces.update((piece.number, piece) for piece in pieces)
        self._batches.append((now, size, pieces))
        self._bytes += size
        while self._bytes > LEAST_CACHE_BYTES and (
            self._bytes > MOST_CACHE_BYTES or self._batches[0][0] < now - CACHE_SECONDS
        ):
            _, size, oldest = self._batches.popleft()
            self._bytes -= size
            for piece in oldest:
                self._pieces.pop(piece.number, None)


@dataclass(slots=True)
class _Peer:
    requests: deque[tuple[Request, float]] = field(default_factory=deque)  # with when each came
    responses: deque[list[Buffer]] = field(default_factory=deque)
    is_reading: bool = False


class Uploader:
    def __init__(self, lanes: PullLanes, disk: Disk, upload: TokenBucket) -> None:
        self.cache = PieceCache()
        self._lanes, self._disk, self._upload = lanes, disk, upload
        # Those that wait, by name and path. The one that has waited longest is first.
        self._peers: dict[tuple[str, int], _Peer] = {}
        self._handed_out = Spans()

    def remove_peer(self, name: str) -> None:
        self._peers = {arc: peer for arc, peer in self._peers.items() if arc[0] != name}

    def hear(self, name: str, request: Request, now: float) -> None:
        requests = self._peers.setdefault((name, request.path), _Peer()).requests
        if len(requests) == MAX_REQUESTS:
            raise ProtocolError("too many requests at a time")
        requests.append((request, now))

    def flush(self, now: float) -> float:
        """Send what may go, to each peer in turn. Returns when to come back."""
        turns, deadline = deque(self._peers.items()), math.inf
        while turns:
            arc, peer = turns.popleft()
            self._prepare(peer)
            if now < self._upload.free_at:
                return self._upload.free_at
            if peer.responses and self._lanes.send_on_path(*arc, *peer.responses[0]):
                self._upload.spend(on_the_wire(sum(map(len, peer.responses.popleft())))[0], now)
                del self._peers[arc]
                if peer.requests or peer.responses or peer.is_reading:
                    self._peers[arc] = peer
                    turns.append((arc, peer))
            elif peer.responses:
                deadline = now + RETRY_SECONDS
        return deadline

    def _prepare(self, peer: _Peer) -> None:
        """Read the next response while the last one is being sent."""
        if peer.requests and not peer.is_reading and len(peer.responses) < 2:
            request, heard_at = peer.requests.popleft()
            if request.fresh:
                self._disk.foresee(request.spans)
            spans = self._fresh(request) if request.fresh else request.spans
            self._handed_out.update(spans)

            def respond(found: list[Piece]) -> None:
                if request.fresh and found:  # those that did not fit are still fresh
                    self._handed_out.subtract(spans)
                    self._handed_out.update(spans_of(piece.number for piece in found))
                peer.is_reading = False
                peer.responses.append(parts_of(Response(request.serial, heard_at, found)))

            if (pieces := read_batch(self.cache.get, spans, request.size)) or not spans:
                respond(pieces)
            else:
                peer.is_reading = True
                self._disk.read(spans, request.size, respond)

    def _fresh(self, request: Request) -> list[Span]:
        fresh = Spans(request.spans)
        fresh.subtract(self._handed_out.among(request.spans))
        return first_of(fresh, request.fresh)
