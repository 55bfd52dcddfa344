"""What a downloader knows of a peer: the pieces that it has, and what each path to it carries."""

from collections import deque
from dataclasses import dataclass, field

from braidcast.protocol.rate.window import MIN_BYTES, RequestWindow
from braidcast.protocol.transfer.pull.messages import Request
from braidcast.protocol.transfer.spans import Span, Spans

SLOWER = 8  # times: a peer or a path is slow beside one that delivers so much faster
TRIAL_RESPONSES = 16  # that a new path gets to show its rate
REST_SECONDS = 2.0  # between requests on a slow path, which show whether it still is
LOST_SECONDS = 10.0  # after which a response is not waited for at all


@dataclass(slots=True)
class Pending:
    """A request that has had no response yet."""

    request: Request
    sent_at: float
    size: int  # that is expected
    is_late: bool = False


@dataclass(slots=True, eq=False)
class Path:
    """One data connection from a peer. Its responses come in the order of their requests."""

    number: int
    window: RequestWindow = field(default_factory=RequestWindow)
    pending: deque[Pending] = field(default_factory=deque)
    responses: int = 0
    requested_at: float = 0.0
    lost_seconds: float = LOST_SECONDS

    @property
    def is_late(self) -> bool:
        return bool(self.pending) and self.pending[0].is_late

    @property
    def has_room(self) -> bool:
        return self.window.has_room and not self.is_late


@dataclass(slots=True, eq=False)
class Peer:
    name: str
    is_source: bool
    has: Spans = field(default_factory=Spans)
    offers: Spans = field(default_factory=Spans)  # what it has of the pieces yet to be requested
    awaits: Spans = field(default_factory=Spans)
    awaits_until: deque[tuple[float, list[Span]]] = field(default_factory=deque)
    paths: dict[int, Path] = field(default_factory=lambda: {0: Path(0)})
    piece_bytes: int = MIN_BYTES  # on average, in its last response
    is_redundant: bool = False  # it was found to offer only what quicker peers have

    @property
    def rate(self) -> float:
        """That of its quickest path that is not late."""
        return max(0.0 if p.is_late else p.window.steady_rate for p in self.paths.values())

    @property
    def rtt(self) -> float:
        return min(path.window.rtt for path in self.paths.values())

    def bytes_of(self, pieces: int) -> int:
        """The size to expect of a response with so many."""
        return max(MIN_BYTES, pieces * self.piece_bytes)

    def usable_paths(self, now: float) -> list[Path]:
        """Those with room for a request. One that is slow beside another is left alone."""
        least = self.rate / SLOWER
        return [
            path
            for path in self.paths.values()
            if path.has_room
            and (
                path.window.steady_rate >= least
                or path.responses < TRIAL_RESPONSES
                or now > path.requested_at + REST_SECONDS
            )
        ]

    def path_awaiting(self, serial: int) -> Path | None:
        """The path on which the response of this serial number is the next."""
        waiting = (path for path in self.paths.values() if path.pending)
        return next((path for path in waiting if path.pending[0].request.serial == serial), None)
