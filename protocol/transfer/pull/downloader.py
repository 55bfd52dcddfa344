"""Which pieces a node requests from which peer.

- From the source, *fresh* pieces for as long as there are any: those that it has handed to nobody.
  Its line is the scarce one, so it should repeat nothing until it has to. Even then the other peers
  have a moment to supply a piece first, or a small change would leave the source many times.
- From any other peer, the rarest among the first that it offers, so that files finish one after
  another and disks write in runs.
- From a slow peer, only what no quick one holds or has claimed. So a piece crosses a thin line
  between two sites once, though nobody knows of the line.
- On each path to a peer as much as that path carries. So equal networks add up, and one that is
  slow beside another is spared.
- What is late is requested from another peer too, and sooner near the end.
- Nothing more from a peer, other than the source, that has sent a wrong piece.
"""

import math
from collections import deque
from collections.abc import Iterable
from itertools import islice
from random import Random

from braidcast.protocol.rate.bucket import BURST_SECONDS, TokenBucket, on_the_wire
from braidcast.protocol.rate.window import RequestWindow
from braidcast.protocol.transfer.pieces import MAX_BATCH_BYTES, MAX_BATCH_PIECES, Piece, Update
from braidcast.protocol.transfer.ports import PullLanes
from braidcast.protocol.transfer.pull.choice import AHEAD, choose
from braidcast.protocol.transfer.pull.claims import Claims
from braidcast.protocol.transfer.pull.messages import Coming, Request, Response, encode
from braidcast.protocol.transfer.pull.peers import SLOWER, Path, Peer, Pending
from braidcast.protocol.transfer.spans import Span, Spans, count_of, first_of, spans_of

MAX_UNWRITTEN_BYTES = 32 * 1024 * 1024  # requested, or waiting for the disk
# Large batches save work, but each hop delays by one. So one takes a part of the time that is left.
BATCH_PART, SHORTEST_SECONDS, LONGEST_SECONDS = 1 / 50, 0.04, 0.3
FRESH_BATCHES = 3  # that a request names, since earlier requests may have taken the first
REVIEW_SECONDS = 0.2
LATE_SECONDS = 1.5
CLAIM_SECONDS = 2 * LATE_SECONDS  # for which a piece is left to the neighbour that has claimed it


class Downloader:
    def __init__(self, lanes: PullLanes, download: TokenBucket, random: Random) -> None:
        self.lacking = Spans()
        self.unspread = Spans()  # fresh pieces that no peer has requested from this node yet
        self.bad_peers: set[str] = set()
        self.batch_seconds = SHORTEST_SECONDS
        self.most_unwritten: float = MAX_UNWRITTEN_BYTES
        self._lanes, self._download, self._random = lanes, download, random
        self._peers: dict[str, Peer] = {}
        self._claims, self._unrequested = Claims(), Spans()
        self._maybe_fresh = Spans()  # of those, the ones that only the source is known to have
        self._unwritten = self._serial = 0
        self._writes: deque[float] = deque()  # when each unfinished write was handed to the disk
        self._review_at = -math.inf
        self._repeats_at: float | None = None  # from when the source is asked for what others got
        self._arrived, self._first_arrival_at = 0, math.inf  # pieces

    @property
    def awaits_peers(self) -> bool:
        """Whether a response is due from another than the source."""
        others = (peer for peer in self._peers.values() if not peer.is_source)
        return bool(self.lacking) and any(p.pending for o in others for p in o.paths.values())

    def add_peer(self, name: str, *, is_source: bool) -> None:
        self._peers[name] = Peer(name, is_source)

    def remove_peer(self, name: str) -> None:
        if name in self._peers:
            self.forget_requests(name)
            del self._peers[name]

    def ban(self, name: str) -> None:
        """This peer has sent a wrong piece."""
        self.bad_peers.add(name)
        if (peer := self._peers.get(name)) and not peer.is_source:
            peer.has, peer.offers, peer.awaits = Spans(), Spans(), Spans()

    def forget_requests(self, name: str) -> None:
        """This peer's responses may never come."""
        for path in self._peers[name].paths.values():
            self._forget(path)

    def may_lack(self, name: str, spans: list[Span]) -> bool:
        return self._peers[name].has.among(spans) != spans

    def count_offered(self, name: str) -> int:
        """How many of the lacking pieces this peer has."""
        return count_of(self._peers[name].has.among(self.lacking))

    def learn(self, update: Update) -> None:
        self._settle(self.lacking.among(update.settled))
        if lacking := list(update.lacking):
            self.lacking.update(lacking)
            self._release(lacking)
            self._maybe_fresh.update(self._only_at_source(lacking))
            self._repeats_at = None

    def written(self, pieces: list[Piece]) -> None:
        self._unwritten -= sum(len(piece.data) for piece in pieces)
        self._writes.popleft()

    def hear_have(self, name: str, spans: list[Span]) -> None:
        peer = self._peers[name]
        if name in self.bad_peers and not peer.is_source:
            return
        peer.has.update(spans)
        peer.is_redundant = False
        peer.offers.update(self._unrequested.among(spans))
        if peer.is_source:
            self._maybe_fresh.update(self._only_at_source(self._unrequested.among(spans)))
        else:
            self._maybe_fresh.subtract(spans)
            self.unspread.subtract(spans)

    def hear_coming(self, name: str, coming: Coming, now: float) -> None:
        self._peers[name].awaits.update(coming.spans)
        self._peers[name].awaits_until.append((now + CLAIM_SECONDS, coming.spans))
        self._release(self.lacking.among(self._claims.contest(coming)))

    def hear_response(self, name: str, response: Response, now: float) -> list[Piece]:
        """Returns the pieces to write. Call `written` once that is done."""
        peer = self._peers[name]
        came = spans_of(piece.number for piece in response.pieces)
        if new := [piece for piece in response.pieces if piece.number in self.lacking]:
            self._settle(self.lacking.among(came))
            self._unwritten += sum(len(piece.data) for piece in new)
            self._writes.append(now)
            self._arrived += len(new)
            self._first_arrival_at = min(self._first_arrival_at, now)
        if path := peer.path_awaiting(response.serial):
            self._answered(peer, path, response, came, now)
        self._update_paths(peer)
        return new

    def flush(self, now: float, *, is_bottleneck: bool) -> float:
        """Request what there is room for. Returns when to come back.

        A node that all of its peers find slow takes fresh pieces only as it passes them on.
        """
        if not self.lacking:
            return math.inf
        if now >= self._review_at:
            self._review(now)
        self._request_claimed(now)
        deadline = self._fill_windows(now, is_bottleneck=is_bottleneck)
        return min(deadline, self._claims.due_at)

    def _fill_windows(self, now: float, *, is_bottleneck: bool) -> float:
        if self._writes and now > self._writes[0] + LATE_SECONDS / 2:
            return self._review_at  # the disk is slow, so what it took now would be stuck here
        holds_back = is_bottleneck and self.unspread and self._maybe_fresh
        able = [
            peer
            for peer in self._peers.values()
            if peer.offers and not peer.is_redundant and not (peer.is_source and holds_back)
        ]
        while arcs := [(peer, path) for peer in able for path in peer.usable_paths(now)]:
            if self._unwritten >= self.most_unwritten:
                break
            if now < self._download.free_at:
                return min(self._review_at, self._download.free_at)
            peer, path = min(arcs, key=lambda arc: arc[1].window.used / arc[1].window.size)
            if not (self._request(peer, path, now) and peer.offers):
                able.remove(peer)
        repeats_at = self._repeats_at or now
        return min(self._review_at, repeats_at if repeats_at > now else math.inf)

    def _answered(
        self, peer: Peer, path: Path, response: Response, came: list[Span], now: float
    ) -> None:
        pending, size = path.pending.popleft(), sum(len(p.data) for p in response.pieces)
        request = pending.request
        path.responses += 1
        path.window.answered(pending.size, size, pending.sent_at, response.heard_at, now)
        most = min(MAX_BATCH_BYTES, self.most_unwritten, self._download.rate * BURST_SECONDS)
        path.window.fit(self.batch_seconds, most)
        self._download.free_at += (size - pending.size) / self._download.rate
        if came:
            peer.piece_bytes = max(1, size // len(response.pieces))
        if request.fresh:  # the source takes the first that are fresh, so none before them is
            self._maybe_fresh.subtract(
                (start, min(end, came[-1][1]) if came else end) for start, end in request.spans
            )
            self.unspread.update(came)
            self._repeats_at = None
        elif not came:
            peer.has.subtract(request.spans)
            peer.offers.subtract(request.spans)
        elif came != first_of(request.spans, len(response.pieces)):
            self.ban(peer.name)
        self._take_back(pending)

    def _spares_source(self, now: float) -> bool:
        if self._repeats_at is None:
            others_have_any = any(p.has for p in self._peers.values() if not p.is_source)
            self._repeats_at = now + REVIEW_SECONDS if others_have_any else now
        return now < self._repeats_at

    def _request(self, peer: Peer, path: Path, now: float) -> bool:
        """Request a batch, or claim one first. Returns False if this peer has none to give."""
        count = max(1, min(round(path.window.batch_bytes / peer.piece_bytes), MAX_BATCH_PIECES))
        if peer.is_source and self._maybe_fresh:
            spans = list(islice(self._maybe_fresh, AHEAD + FRESH_BATCHES * count))
            return self._send(peer, path, spans, now, fresh=count)
        if peer.is_source and self._spares_source(now):
            return False
        nearby = [other for other in self._quicker_than(peer) if not other.is_source]
        if not (spans := choose(peer, self._peers.values(), nearby, count, self._random)):
            peer.is_redundant = True
            return False
        if nearby:
            coming = Coming(self._random.getrandbits(32), spans)
            self._claims.add(peer, path, coming, peer.bytes_of(count_of(spans)), nearby, now)
            for other in nearby:
                self._lanes.send_control(other.name, encode(coming))
        elif not self._send(peer, path, spans, now):
            return False
        self._withhold(spans)
        return True

    def _request_claimed(self, now: float) -> None:
        for peer, path, claimed, made_at in self._claims.take_due(now):
            spans = self.lacking.among(claimed)
            is_there = self._peers.get(peer.name) is peer and peer.paths.get(path.number) is path
            if spans and not (is_there and self._send(peer, path, spans, made_at)):
                self._release(spans)
                peer.is_redundant = True  # so that it is not claimed again at once

    def _send(self, peer: Peer, path: Path, spans: list[Span], now: float, fresh: int = 0) -> bool:
        self._serial = (self._serial + 1) % 2**32
        size, is_slow = int(path.window.batch_bytes), bool(self._quicker_than(peer))
        request = Request(self._serial, size, fresh, is_slow, path.number, spans)
        if not self._lanes.send_control(peer.name, encode(request)):
            return False
        expected = peer.bytes_of(fresh or count_of(spans))
        path.pending.append(Pending(request, now, expected))
        path.window.used += expected
        path.requested_at = now
        self._unwritten += expected
        self._download.spend(on_the_wire(expected)[0], now)
        return True

    def _quicker_than(self, peer: Peer) -> list[Peer]:
        least = SLOWER * peer.rate or math.inf
        return [other for other in self._peers.values() if other.rate > least]

    def _review(self, now: float) -> None:
        self._review_at, peers = now + REVIEW_SECONDS, self._peers.values()
        if self._arrived:
            seconds_left = count_of(self.lacking) * (now - self._first_arrival_at) / self._arrived
            seconds = max(seconds_left * BATCH_PART, SHORTEST_SECONDS)
            self.batch_seconds = min(seconds, LONGEST_SECONDS)
        soonest = math.inf
        if not self._unrequested:
            paths = (path for peer in peers for path in peer.paths.values())
            idle = (p.window.delay for p in paths if p.window.delay and not p.pending)
            soonest = 2 * min(idle, default=math.inf) + REVIEW_SECONDS
        for peer in peers:
            peer.is_redundant = False
            while peer.awaits_until and peer.awaits_until[0][0] < now:
                peer.awaits.subtract(peer.awaits_until.popleft()[1])
            self._update_paths(peer)
            for path in peer.paths.values():
                self._review_path(path, min(soonest, LATE_SECONDS + 2 * path.window.delay), now)

    def _review_path(self, path: Path, late_seconds: float, now: float) -> None:
        for pending in path.pending:
            if now > pending.sent_at + late_seconds:
                self._take_back(pending)
        if path.is_late and now > path.pending[0].sent_at + path.lost_seconds:
            path.lost_seconds *= 2  # it may only be a very thin line
            self._forget(path)

    def _update_paths(self, peer: Peer) -> None:
        for number in peer.paths.keys() ^ {0, *self._lanes.paths(peer.name)}:
            if number in peer.paths:
                self._forget(peer.paths.pop(number))
            else:
                peer.paths[number] = Path(number)

    def _forget(self, path: Path) -> None:
        path.window, path.responses = RequestWindow(), 0
        while path.pending:
            self._take_back(path.pending.popleft())

    def _take_back(self, pending: Pending) -> None:
        """Let what this request has not brought be requested from anyone."""
        if not pending.is_late:
            pending.is_late = True
            self._unwritten -= pending.size
            if not pending.request.fresh:
                self._release(self.lacking.among(pending.request.spans))

    def _release(self, spans: list[Span]) -> None:
        if spans:
            self._unrequested.update(spans)
            for peer in self._peers.values():
                peer.offers.update(peer.has.among(spans))

    def _withhold(self, spans: list[Span]) -> None:
        if spans := self._unrequested.among(spans):
            self._unrequested.subtract(spans)
            self._maybe_fresh.subtract(spans)
            for peer in self._peers.values():
                peer.offers.subtract(spans)

    def _settle(self, spans: list[Span]) -> None:
        self.lacking.subtract(spans)
        self._withhold(spans)

    def _only_at_source(self, spans: list[Span]) -> Iterable[Span]:
        alone = Spans()
        for peer in sorted(self._peers.values(), key=lambda peer: not peer.is_source):
            (alone.update if peer.is_source else alone.subtract)(peer.has.among(spans))
        return alone
