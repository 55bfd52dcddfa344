"""One node's part in asking.

Messages go in with `receive`, and what the store has to say with `learn`. `flush` sends what may
go, and names the time at which to call it again.
"""

import math
from collections.abc import Sequence
from random import Random

from braidcast.protocol.rate.bucket import TokenBucket, on_the_wire
from braidcast.protocol.transfer.pieces import News, Piece
from braidcast.protocol.transfer.pull import messages as m
from braidcast.protocol.transfer.pull.downloader import Asker
from braidcast.protocol.transfer.pull.ports import Ports
from braidcast.protocol.transfer.pull.uploader import Supplier
from braidcast.protocol.transfer.spans import Span, Spans

TELLING_BYTES = 4 * 1024 * 1024  # neighbours are told of so much at once, or of a parcel's time
OPINION_SECONDS = 2.0  # for which it counts whether a neighbour found this node slow


class Asking:
    def __init__(
        self,
        ports: Ports,
        random: Random,
        now: float,
        upload: float = math.inf,
        download: float = math.inf,
    ) -> None:
        """The limits are in bytes a second, on the wire."""
        self._ports, self._supplies = ports, upload > 0
        self._upload = TokenBucket(upload or math.inf, now)
        self.asker = Asker(ports, TokenBucket(download, now), random)
        self._supplier = Supplier(ports, self._upload)
        self._held, self._untold = Spans(), Spans()
        self._untold_bytes, self._tell_at = 0, now
        self._neighbours: dict[str, bool] = {}  # and whether each is told of pieces
        self._uninformed: set[str] = set()  # those that must be told of all that is held
        self._found_slow_at = self._found_quick_at = -math.inf

    def meet(self, neighbour: str, *, is_source: bool = False) -> None:
        self.asker.meet(neighbour, is_source=is_source)
        self._neighbours[neighbour] = self._supplies and not is_source

    def reconnected(self, neighbour: str) -> None:
        """A connection to it is new or gone, so what was said until now may be lost."""
        self.asker.start_afresh(neighbour)
        if self._neighbours[neighbour]:
            self._uninformed.add(neighbour)
            self._tell_at = -math.inf

    def lose(self, neighbour: str) -> None:
        self.asker.lose(neighbour)
        self._supplier.lose(neighbour)
        self._uninformed.discard(neighbour)
        self._neighbours.pop(neighbour, None)

    def receive(self, neighbour: str, data: memoryview, now: float) -> None:
        """ProtocolError says why a message was dropped."""
        message = m.decode(data)
        if neighbour not in self._neighbours:
            return
        self._upload.spend(on_the_wire(len(data))[1], now)
        if isinstance(message, m.Parcel):
            self.asker.hear_answer(neighbour, message, now)
        elif isinstance(message, m.Want):
            self._supplier.hear(neighbour, message, now)
            if message.slow:
                self._found_slow_at = now
            else:
                self._found_quick_at = now
            self.asker.unspread.subtract(message.spans)
        elif isinstance(message, m.Have):
            self.asker.hear_have(neighbour, message.spans)
        else:
            self.asker.hear_coming(neighbour, message.spans, now)

    def learn(self, news: News, written: Sequence[Piece]) -> None:
        """What has changed in the store, which was given `written` meanwhile."""
        self.asker.learn(news, written)
        self._held.update(news.held)
        self._untold.update(news.held)
        for piece in written if any(self._neighbours.values()) else ():
            if piece.number in news.held:
                self._supplier.recent.add(piece)
                self._untold_bytes += len(piece.data)

    def flush(self, now: float) -> float:
        is_due = now >= self._tell_at or self._untold_bytes >= TELLING_BYTES
        if is_due and (self._untold or self._uninformed):
            news, uninformed, self._uninformed = list(self._untold), self._uninformed, set()
            told = [n for n, is_told in self._neighbours.items() if is_told]
            self._tell([n for n in told if self.asker.is_news(n, news)], news, now)
            if uninformed:
                self._tell(sorted(uninformed), list(self._held), now)
            self._untold, self._untold_bytes = Spans(), 0
            self._tell_at = now + self.asker.parcel_seconds
        is_bottleneck = self._found_quick_at < now - OPINION_SECONDS < self._found_slow_at
        return min(
            self.asker.flush(now, is_bottleneck=is_bottleneck),
            self._supplier.flush(now),
            self._tell_at if self._untold or self._uninformed else math.inf,
        )

    def _tell(self, neighbours: list[str], spans: list[Span], now: float) -> None:
        for data in m.encode_holdings(spans):
            for neighbour in neighbours:
                if self._ports.send_control(neighbour, data):
                    self._upload.spend(on_the_wire(len(data))[0], now)
                else:
                    self._uninformed.add(neighbour)
