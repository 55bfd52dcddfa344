"""The further data connections of a link: over other networks, and where one is not enough.

Each is a *path*, and is known to both ends by the number of its lane. They are opened only once the
link has carried much, so a small transfer pays nothing. The end that dialled the link dials them,
since that direction is known to be open. What each carries is up to the scheduler.
"""

import math
import os
import time
from collections.abc import Callable, Sequence
from functools import partial

from braidcast.node.links.addresses import Destination, split_address
from braidcast.node.links.connection import Connection
from braidcast.node.links.dialer import Attempt, Dialer

MAX_PATHS = 8  # that one end dials
FIRST_BYTES = 512 * 1024  # that a link carries before it gets any
REVIEW_SECONDS, REVIEW_TRIPS = 0.25, 3  # the shortest time over which a rate is taken
REDIAL_SECONDS = 1.0
# Linux lets a connection keep at most about twice this in flight, unless root has changed that.
BYTES_IN_FLIGHT = 1280 * 1024
CORE_RATE = 600e6  # bytes a second, from which the core that serves a connection may be the limit


def connections_needed(rate: float, rtt: float) -> int:
    """For a link that carries this rate. Once the line is the limit, the number stops rising."""
    for_distance = math.ceil(rate * rtt / BYTES_IN_FLIGHT)
    for_speed = min(math.ceil(rate / CORE_RATE), (os.cpu_count() or 1) // 2)
    return max(for_distance, for_speed)


class Paths:
    def __init__(
        self,
        networks: Sequence[str],
        start: Callable[[int, str, Callable[[Attempt], None]], Attempt],
        may_dial: Callable[[], bool],
        *,
        first: bool,
    ) -> None:
        """`networks` has a HOST:PORT for each network of the peer that may be used."""
        self.open: dict[int, Connection] = {}
        self.dialers: dict[int, Dialer] = {}
        self._untried, self._start, self._may_dial = list(networks), start, may_dial
        self._lanes = iter(range(2 if first else 3, 256, 2))  # both ends may have dialled the link
        self._addresses: dict[int, str] = {}
        self._have_opened: set[int] = set()
        self._refused: set[str] = set()
        self._bytes, self._counted_from = 0, time.monotonic()
        self._review_at = 0.0

    def count(self, size: int, main: Connection) -> None:
        """The link has sent or received so many bytes. `main` is that of its data lane."""
        self._bytes += size
        if self._bytes < FIRST_BYTES or main.route or (now := time.monotonic()) < self._review_at:
            return
        info, address = main.tcp.info(), main.tcp.peer_address()
        if address:
            self._try_networks(but=address)
            if self._review_at:
                rate = self._bytes / (now - self._counted_from)
                self._grow(connections_needed(rate, info.min_rtt / 1e6), main, address)
        self._bytes, self._counted_from = 0, now
        self._review_at = now + max(REVIEW_SECONDS, REVIEW_TRIPS * info.min_rtt / 1e6)

    def opened(self, connection: Connection) -> None:
        replaced = self.open.get(connection.lane)
        self.open[connection.lane] = connection
        if replaced:
            replaced.hang_up()
        if dialer := self.dialers.get(connection.lane):
            self._have_opened.add(connection.lane)
            dialer.stop()

    def closed(self, connection: Connection) -> None:
        if self.open.get(connection.lane) is connection:
            del self.open[connection.lane]
            if dialer := self.dialers.get(connection.lane):
                dialer.dial(REDIAL_SECONDS)

    def close(self) -> None:
        connections, self.open = list(self.open.values()), {}
        while self.dialers:
            self.dialers.popitem()[1].close()
        for connection in connections:
            connection.hang_up()

    def _try_networks(self, but: str) -> None:
        untried, self._untried = self._untried, []
        for address in untried:
            if split_address(address)[0] != split_address(but)[0]:
                self._dial(address)

    def _grow(self, needed: int, main: Connection, main_address: str) -> None:
        """Add the missing connections beside the one that has carried the most."""
        dialled = [main, *(c for c in self.open.values() if c.lane in self._addresses)]
        busiest = max(dialled, key=lambda c: c.sent_bytes + c.framed_bytes)
        address = self._addresses.get(busiest.lane, main_address)
        if address not in self._refused:
            for _ in range(needed - 1 - len(self.open.keys() | self.dialers.keys())):
                self._dial(address)

    def _dial(self, address: str) -> None:
        if len(self.dialers) < MAX_PATHS and self._may_dial() and (lane := next(self._lanes, 0)):
            start, failed = partial(self._start, lane), partial(self._dialling_failed, lane)
            self.dialers[lane] = Dialer([Destination(address)], start, 5 * REDIAL_SECONDS, failed)
            self._addresses[lane] = address
            self.dialers[lane].dial(0.0)

    def _dialling_failed(self, lane: int) -> None:
        """An address gets one call, since it may be another machine's, unless it has served."""
        if lane not in self._have_opened:
            self.dialers.pop(lane).close()
            self._refused.add(self._addresses.pop(lane))
