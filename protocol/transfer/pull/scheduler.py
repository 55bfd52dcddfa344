"""One node's part in pulling: it announces what it holds, and runs its downloader and uploader."""

import math
from functools import partial
from random import Random

from braidcast.protocol.rate.bucket import TokenBucket, on_the_wire
from braidcast.protocol.transfer.pieces import Piece, Update
from braidcast.protocol.transfer.ports import Disk, PullLanes
from braidcast.protocol.transfer.pull import messages as m
from braidcast.protocol.transfer.pull.downloader import Downloader
from braidcast.protocol.transfer.pull.uploader import Uploader
from braidcast.protocol.transfer.session import Status
from braidcast.protocol.transfer.spans import Span, Spans

ANNOUNCE_BYTES = 4 * 1024 * 1024  # new pieces are announced at this size, or after a batch's time
OPINION_SECONDS = 2.0  # for which it counts whether a peer found this node slow


class PullScheduler:
    def __init__(
        self,
        lanes: PullLanes,
        disk: Disk,
        random: Random,
        now: float,
        upload: float = math.inf,
        download: float = math.inf,
    ) -> None:
        """The limits are in bytes a second, on the wire. With no upload it passes nothing on."""
        self._lanes, self._disk, self._uploads = lanes, disk, upload > 0
        self._upload = TokenBucket(upload or math.inf, now)
        self.downloader = Downloader(lanes, TokenBucket(download, now), random)
        self._uploader = Uploader(lanes, disk, self._upload)
        self._held, self._unannounced = Spans(), Spans()
        self._unannounced_bytes, self._announce_at = 0, now
        self._peers: dict[str, bool] = {}  # and whether pieces are announced to each
        self._uninformed: set[str] = set()  # the peers that must be told of all that is held
        self._found_slow_at = self._found_quick_at = -math.inf
        self._awaited_seconds, self._awaits_since = 0.0, math.inf  # of any peer but the source
        disk.follow(self._learn)

    def add_peer(self, peer: str, *, is_source: bool = False) -> None:
        self.downloader.add_peer(peer, is_source=is_source)
        self._peers[peer] = self._uploads and not is_source

    def remove_peer(self, peer: str) -> None:
        self.downloader.remove_peer(peer)
        self._uploader.remove_peer(peer)
        self._uninformed.discard(peer)
        self._peers.pop(peer, None)

    def reconnected(self, peer: str) -> None:
        self.downloader.forget_requests(peer)
        if self._peers[peer]:
            self._uninformed.add(peer)
            self._announce_at = -math.inf

    def describe(self, status: Status) -> Status:
        awaiting = round(1000 * self._awaited_seconds)
        usage = status.usage and status.usage._replace(awaiting_peers=awaiting)
        return status._replace(bad_peers=sorted(self.downloader.bad_peers), usage=usage)

    def receive(self, peer: str, data: memoryview, now: float) -> None:
        message = m.decode(data)
        if peer not in self._peers:
            return
        self._upload.spend(on_the_wire(len(data))[1], now)
        if isinstance(message, m.Response):
            if pieces := self.downloader.hear_response(peer, message, now):
                self._disk.write(pieces, partial(self._written, peer, pieces, now))
        elif isinstance(message, m.Request):
            self._uploader.hear(peer, message, now)
            if message.slow:
                self._found_slow_at = now
            else:
                self._found_quick_at = now
            self.downloader.unspread.subtract(message.spans)
        elif isinstance(message, m.Have):
            self.downloader.hear_have(peer, message.spans)
        else:
            self.downloader.hear_coming(peer, message, now)

    def flush(self, now: float) -> float:
        is_due = now >= self._announce_at or self._unannounced_bytes >= ANNOUNCE_BYTES
        if is_due and (self._unannounced or self._uninformed):
            new, uninformed, self._uninformed = list(self._unannounced), self._uninformed, set()
            listeners = [peer for peer, listens in self._peers.items() if listens]
            self._announce([p for p in listeners if self.downloader.may_lack(p, new)], new, now)
            if uninformed:
                self._announce(sorted(uninformed), list(self._held), now)
            self._unannounced, self._unannounced_bytes = Spans(), 0
            self._announce_at = now + self.downloader.batch_seconds
        is_bottleneck = self._found_quick_at < now - OPINION_SECONDS < self._found_slow_at
        deadline = self.downloader.flush(now, is_bottleneck=is_bottleneck)
        self._awaited_seconds += max(0.0, now - self._awaits_since)
        self._awaits_since = now if self.downloader.awaits_peers else math.inf
        return min(
            deadline,
            self._uploader.flush(now),
            self._announce_at if self._unannounced or self._uninformed else math.inf,
        )

    def _learn(self, update: Update) -> None:
        self.downloader.learn(update)
        self._held.update(update.held)
        self._unannounced.update(update.held)

    def _written(
        self, peer: str, pieces: list[Piece], came_at: float, update: Update, bad: list[int]
    ) -> None:
        self.downloader.written(pieces)
        if bad:
            self.downloader.ban(peer)
        self._learn(update)
        if any(self._peers.values()) and (held := [p for p in pieces if p.number in update.held]):
            self._uploader.cache.add(held, came_at)
            self._unannounced_bytes += sum(len(piece.data) for piece in held)

    def _announce(self, peers: list[str], spans: list[Span], now: float) -> None:
        for data in m.encode_haves(spans):
            for peer in peers:
                if self._lanes.send_control(peer, data):
                    self._upload.spend(on_the_wire(len(data))[0], now)
                else:
                    self._uninformed.add(peer)
