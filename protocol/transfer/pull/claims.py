"""Agreeing which host of a site fetches a piece from afar.

They all hear of a new piece at the same moment, so all would request it. Each therefore first
tells its quick neighbours what it is about to request, with a random ticket, and waits for a round
trip. Of two claims to a piece, the lower ticket wins.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from braidcast.protocol.rate.window import RequestWindow
from braidcast.protocol.transfer.pull.messages import Coming
from braidcast.protocol.transfer.pull.peers import Path, Peer
from braidcast.protocol.transfer.spans import Span, Spans

SLACK_SECONDS = 0.005  # for a neighbour that is busy just then
LONGEST_SECONDS = 0.1


@dataclass(slots=True)
class _Claim:
    peer: Peer
    path: Path
    spans: Spans
    ticket: int
    made_at: float
    due_at: float
    window: RequestWindow  # in which it keeps room for its request
    size: int


class Claims:
    def __init__(self) -> None:
        self._claims: deque[_Claim] = deque()

    @property
    def due_at(self) -> float:
        return self._claims[0].due_at if self._claims else math.inf

    def add(
        self, peer: Peer, path: Path, coming: Coming, size: int, nearby: list[Peer], now: float
    ) -> None:
        rtt = max(other.rtt for other in nearby)
        due_at = now + min(2 * rtt + SLACK_SECONDS, LONGEST_SECONDS)
        spans, window = Spans(coming.spans), path.window
        self._claims.append(_Claim(peer, path, spans, coming.ticket, now, due_at, window, size))
        window.used += size

    def contest(self, coming: Coming) -> list[Span]:
        """Returns the pieces that this node leaves to the neighbour."""
        lost = Spans()
        for claim in self._claims:
            if coming.ticket < claim.ticket:
                lost.update(claim.spans.among(coming.spans))
                claim.spans.subtract(coming.spans)
        return list(lost)

    def take_due(self, now: float) -> Iterator[tuple[Peer, Path, list[Span], float]]:
        """What is left of each claim whose wait is over, and when it was made."""
        while self.due_at <= now:
            claim = self._claims.popleft()
            claim.window.used -= claim.size
            yield claim.peer, claim.path, list(claim.spans), claim.made_at
