"""One link: its connections to a peer, their round trip, and what they have carried."""

import math
import struct
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from braidcast.node.links.addresses import Destination
from braidcast.node.links.connection import CONTROL, DATA, LANES, Connection
from braidcast.node.links.dialer import (
    CLOSED_PORT,
    FIRST_PAUSE_SECONDS,
    FROZEN,
    HANGS_UP,
    NO_ANSWER,
    Attempt,
    Dialer,
)
from braidcast.node.links.paths import Paths
from braidcast.protocol.rate.bucket import FRAMING_BYTES, MSS
from braidcast.protocol.rate.ports import Carried
from braidcast.protocol.transfer.pieces import Buffer

if TYPE_CHECKING:
    from braidcast.node.links.links import Links

RELAYED_MSS = 65483  # the emulator counts no headers, which comes nearest to loopback's segments
MAX_RTT = 3.0  # seconds; an echo that takes longer shows a stall, not distance

_PROBE, _ECHO = b"\xffprobe", b"\xffecho."  # no other message starts like these
_TIME = struct.Struct(">6sd")  # one of those, and the time at which the probe was sent


class Link:
    """The connections to one peer, by lane, and the dialers that replace those that break."""

    def __init__(
        self, links: "Links", peer: str, secret: bytes, addresses: Sequence[str], wait: float
    ) -> None:
        self.peer, self.secret = peer, secret
        self.lanes: list[list[Connection]] = [[], []]
        self.paths: Paths | None = None
        self.rtt, self._mss = 0.0, MSS
        self.heard_at = -math.inf  # when the data lane last brought a frame, by `time.monotonic`
        self._links, self._wait, self._rate, self._carried = links, wait, math.inf, Carried()
        self._is_measured = self._was_hung_up = False
        destinations = [Destination(address) for address in addresses]
        self.dialers: list[Dialer] = []
        for lane in LANES:
            start, failed = partial(self.start_attempt, lane), partial(links.on_failure, peer)
            self.dialers.append(Dialer(destinations, start, links.max_pause, failed))
            self.dialers[lane].dial(wait)

    @property
    def data_connections(self) -> list[Connection]:
        return [*self.lanes[DATA], *(self.paths.open.values() if self.paths else ())]

    @property
    def mss(self) -> int:
        return RELAYED_MSS if self._links.relayed else self._mss

    @property
    def problem(self) -> str | None:
        """Why there is no connection for control, if that is known."""
        problem = None if self.lanes[CONTROL] else self.dialers[CONTROL].problem
        return CLOSED_PORT if self._links.relayed and problem == HANGS_UP else problem

    @property
    def data_problem(self) -> str | None:
        """Why data cannot go where control messages can."""
        return self.dialers[DATA].failure if self.lanes[CONTROL] and not self.lanes[DATA] else None

    @property
    def has_wrong_version(self) -> bool:
        return (self.problem or "").startswith("wrong version")

    @property
    def is_refused(self) -> bool:
        """Whether dialling fails for a reason other than silence."""
        failure = self.dialers[CONTROL].failure
        return failure is not None and not failure.startswith((NO_ANSWER, FROZEN))

    @property
    def is_gone(self) -> bool:
        """Whether the peer has closed its connection, and its port too."""
        return self._was_hung_up and self.problem == CLOSED_PORT

    def send(self, lane: int, *parts: Buffer) -> bool:
        """Returns False if the lane is full or down. What is in flight when it breaks is lost."""
        return bool(self.lanes[lane]) and self.lanes[lane][-1].send(*parts)

    def send_on_path(self, path: int, *parts: Buffer) -> bool:
        """If that path is not open, the data lane is used."""
        connection = self.paths.open.get(path) if self.paths else None
        if is_sent := connection.send(*parts) if connection else self.send(DATA, *parts):
            self._count(sum(map(len, parts)))
        return is_sent

    def pace(self, rate: float) -> None:
        """Have TCP pace the data lane at so many bytes a second, also after a reconnect."""
        self._rate = rate
        if self.lanes[DATA]:
            self.lanes[DATA][-1].tcp.pace(rate)

    def carried(self) -> Carried:
        """What the data lane has queued now, and has delivered over all its connections."""
        if not (self.lanes[DATA] and (info := self.lanes[DATA][-1].tcp.info()).acknowledged):
            return self._carried._replace(waiting=0)
        connection, last = self.lanes[DATA][-1], self._carried
        # A closed window means that the peer is slow to read, but at a relay that the line is full.
        unread = 0 if self._links.relayed else info.rwnd_limited
        busy = max(connection.busy_microseconds, info.busy - unread)
        self._carried = Carried(
            max(0, connection.sent_bytes - info.acknowledged),
            last.delivered + info.acknowledged - connection.acknowledged_bytes,
            last.busy_seconds + (busy - connection.busy_microseconds) / 1e6,
            info.retransmits + sum(c.tcp.info().retransmits for c in self.lanes[CONTROL]),
        )
        connection.acknowledged_bytes, connection.busy_microseconds = info.acknowledged, busy
        return self._carried

    def probe(self, timeout: float) -> None:
        """Probe each connection, and hang up on one that has brought nothing for too long.

        Silence is counted in probes, so that a pause of this process is held against nobody.
        """
        for connection in (*self.lanes[CONTROL], *self.lanes[DATA]):
            arrivals = connection.tcp.info().received + connection.cipher.received
            silent = connection.silent_probes + 1 if arrivals == connection.arrivals else 0
            connection.arrivals, connection.silent_probes = arrivals, silent
            # Control must be back before the peer is taken to be down.
            allowed = (timeout if connection.lane == DATA else timeout / 3) + 4 * self.rtt
            if silent * self._links.period > allowed:
                connection.hang_up()
                self._was_hung_up = False
            else:
                connection.send(_TIME.pack(_PROBE, time.monotonic()))

    def close(self) -> None:
        connections, self.lanes = [*self.lanes[CONTROL], *self.lanes[DATA]], [[], []]
        if self.paths:
            self.paths.close()
        for dialer in self.dialers:
            dialer.close()
        for connection in connections:
            connection.hang_up()

    def start_attempt(self, lane: int, address: str, on_end: Callable[[Attempt], None]) -> Attempt:
        links = self._links
        return Attempt(links.context, self, links.name, lane, links.on_batch, address, on_end)

    def admits(self, lane: int) -> bool:
        return lane in LANES or (self.paths is not None and self._links.has_room_for_path())

    def assume_rtt(self, rtt: float) -> None:
        self.rtt = self.rtt or min(rtt, MAX_RTT)

    def opened(self, connection: Connection) -> None:
        if self._links.peers.get(self.peer) is not self:
            connection.hang_up()
            return
        tcp, info = connection.tcp, connection.tcp.info()
        tcp.avoid_bbr()
        if self.paths and connection.lane not in LANES:
            self.paths.opened(connection)
            return
        self.lanes[connection.lane].append(connection)
        self.dialers[connection.lane].stop()
        self._mss = info.mss or self._mss
        if not self._is_measured and info.min_rtt:
            self.rtt = min(self.rtt, info.min_rtt / 1e6)
        self.pace(self._rate)
        if connection.lane == CONTROL:
            tcp.retransmit_sooner()
            self.dialers[DATA].failure = None  # that failure dates from before the peer was there
            if self._links.timeout:
                connection.send(_TIME.pack(_PROBE, time.monotonic()))
        self._links.on_change(self.peer)

    def closed(self, connection: Connection) -> None:
        """Dial again, even if the lane has another connection: only that tells the peer."""
        if self.paths and connection.lane not in LANES:
            self.paths.closed(connection)
        elif connection in (others := self.lanes[connection.lane]):
            others.remove(connection)
            self._was_hung_up |= connection.lane == CONTROL
            self.dialers[connection.lane].dial(FIRST_PAUSE_SECONDS + self._wait)
            self._links.on_change(self.peer)

    def received(self, connection: Connection, data: Buffer) -> None:
        if connection.lane != CONTROL:
            self._count(len(data))
            self.heard_at = time.monotonic()
            connection.framed_bytes += len(data) + FRAMING_BYTES
        if len(data) != _TIME.size or data[: len(_PROBE)] not in (_PROBE, _ECHO):
            self._links.received_bytes[self.peer] += len(data) + FRAMING_BYTES
            self._links.on_message(connection, memoryview(data))
        elif data[: len(_PROBE)] == _PROBE:
            connection.send(_ECHO + data[len(_PROBE) :])
        elif connection.lane != CONTROL:
            self._mss = connection.tcp.info().mss or self._mss
            connection.tcp.avoid_bbr()
        else:
            sample = max(1e-5, min(MAX_RTT, time.monotonic() - _TIME.unpack(data)[1]))
            # A busy moment can only lengthen a round trip, so a shorter one is believed at once.
            smoothed = (3 * self.rtt + sample) / 4 if self._is_measured else sample
            self.rtt, self._is_measured = min(sample, smoothed), True

    def _count(self, size: int) -> None:
        if self.paths and self.lanes[DATA]:
            self.paths.count(size, self.lanes[DATA][-1])
