"""The sender's part in a coded transfer: it serves the source, and hears of the receivers.

To the source the sender is one more peer to pull from. What the source has heard of each receiver
goes into the session.
"""

import math
from collections.abc import Callable
from random import Random

from braidcast.network.errors import RunError
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.transfer.coded import messages as m
from braidcast.protocol.transfer.pieces import Buffer
from braidcast.protocol.transfer.ports import Disk, Lanes, PullLanes
from braidcast.protocol.transfer.pull.scheduler import PullScheduler
from braidcast.protocol.transfer.session import NO_DATA, Session, Status

HEARTBEAT_SECONDS = 0.25
WAITING_SECONDS = 0.05  # between heartbeats, while the source cannot start the transfer yet


class _Enveloped(PullLanes):
    """The lanes to the source, for the messages of the pull scheduler."""

    def __init__(self, lanes: Lanes, ticket: int) -> None:
        self._lanes, self._envelope = lanes, m.encode(m.Pull(ticket))

    def send_control(self, peer: str, data: bytes) -> bool:
        return self._lanes.send_control(peer, self._envelope + data)

    def send_data(self, neighbour: str, *parts: Buffer) -> bool:
        return self._lanes.send_data(neighbour, self._envelope, *parts)


class Feeder:
    def __init__(
        self,
        source: str,
        lanes: Lanes,
        disk: Disk,
        session: Session,
        *,
        opening: int,
        size: Callable[[], int | None],
        bwlimit: float,
        random: Random,
        now: float,
    ) -> None:
        """`opening` and `size` are those of a `Send`, and `bwlimit` is in bytes a second."""
        self.latest: m.Sending | None = None  # the source's last message
        self.on_news: Callable[[], None] = lambda: None  # after each of those
        self.rtt = 0.0  # to the source, where the program knows it
        self.planned_rate, self.replanned = 0.0, False
        self._source, self._lanes, self._session = source, lanes, session
        self._opening, self._size = opening, size
        self._ticket = random.getrandbits(62)
        self._pull = PullScheduler(_Enveloped(lanes, self._ticket), disk, random, now, bwlimit)
        self._pull.add_peer(source)
        self._receivers: list[str] = []
        self._results: dict[int, bytearray] = {}  # by receiver, while they are arriving
        self._has_started = self._is_ending = False
        self._connections = 0
        self._heartbeat_at = now

    @property
    def has_ended(self) -> bool:
        return self.latest is not None and self.latest.state in ("ended", "busy")

    @property
    def problem(self) -> str | None:
        """Why the source cannot start the transfer yet."""
        return self.latest.reason if self.latest and self.latest.state == "waiting" else None

    @property
    def refusal(self) -> str | None:
        """Why the source will not start it at all."""
        return self.latest.reason if self.latest and self.latest.state == "busy" else None

    @property
    def is_source_silent(self) -> bool:
        return self._session.cause(self._session.members[self._source]) != NO_DATA

    def watch_source(self) -> None:
        """Count a source in another process among the relays, so that its silence has a limit."""
        self._session.add(self._source, is_relay=True)
        self._session.join(self._source)

    def dismiss(self, name: str) -> None:
        """A member has failed. If that is the source, no receiver can be served."""
        if name == self._source:
            error = self._session.members[name].error
            if not self._session.receivers:
                raise RunError(error)
            self._session.fail_all(error)

    def end(self) -> None:
        """Tell the source that the transfer is over, until it says so too."""
        self._is_ending, self._heartbeat_at = True, -math.inf

    def describe(self, status: Status) -> Status:
        return status

    def reconnected(self, peer: str) -> None:
        self._connections, self._heartbeat_at = self._connections + 1, -math.inf
        self._pull.reconnected(peer)

    def receive(self, peer: str, data: memoryview, now: float) -> None:
        message, payload = m.decode(data)
        if not isinstance(message, m.Sending | m.Pull) or message.ticket != self._ticket:
            raise ProtocolError("a message that is not for this sender")
        if isinstance(message, m.Pull):
            self._pull.receive(peer, payload, now)
        else:
            self._hear(message, now)
            self.on_news()

    def flush(self, now: float) -> float:
        if self.has_ended:
            return math.inf
        if now >= self._heartbeat_at:
            self._lanes.send_control(self._source, m.encode(self._heartbeat()))
            is_waiting = self.latest and not self._has_started
            self._heartbeat_at = now + (WAITING_SECONDS if is_waiting else HEARTBEAT_SECONDS)
        return min(self._heartbeat_at, self._pull.flush(now))

    def _heartbeat(self) -> m.Send:
        members = [self._session.members[name] for name in self._receivers]
        return m.Send(
            ticket=self._ticket,
            started=self._has_started,
            ended=self._is_ending,
            timeout=self._session.timeout,
            rtt=self.rtt,
            connections=self._connections,
            opening=self._opening,
            size=self._size(),
            dismissed=[number for number, member in enumerate(members) if not member.is_active],
            results={number: len(part) for number, part in self._results.items()},
        )

    def _hear(self, sending: m.Sending, now: float) -> None:
        session, before, self.latest = self._session, self.latest, sending
        if self._source in session.members:
            session.hear(self._source, Status())
        if sending.receivers and not self._receivers:
            self._meet(sending)
        if sending.state == "running" and not self._has_started:
            self._has_started = True
            if before:  # the source has dropped what it was told while it was waiting
                self._pull.reconnected(self._source)
        if rates := sending.planned_rates:
            self.planned_rate, self.replanned = rates[-1], len(rates) > 1
        if before and sending.progress > before.progress:
            session.hear_stream_move()
        for number in sending.unreachable:
            if not (member := session.members[self._name(number)]).status:
                member.silence = "the source cannot reach it"
        for heard in sending.heard:
            self._hear_of(heard, now)
        if sending.state == "ended" and not self._is_ending:
            session.fail_all(sending.reason)

    def _meet(self, sending: m.Sending) -> None:
        """The source names its receivers. Those that the sender has started itself are known."""
        self._receivers = sending.receivers
        for number, name in enumerate(sending.receivers):
            if name not in self._session.members:
                self._session.add(name)
                self._session.join(name, silent_seconds=sending.unreachable.get(number, 0.0))

    def _hear_of(self, heard: m.Heard, now: float) -> None:
        number, name = heard.receiver, self._name(heard.receiver)
        if heard.keeps_up:
            self._session.keeps_up(name)
        if heard.status:
            self._session.hear(name, heard.status)
        if not (
            heard.status and heard.status.result_bytes and self._session.members[name].is_active
        ):
            self._results.pop(number, None)
            return
        result = self._results.setdefault(number, bytearray())
        if heard.result and heard.result.offset == len(result):
            result += heard.result.data
            self._session.hear_result_part(name)
            self._heartbeat_at = now  # which requests the next part, or dismisses the receiver
        if len(result) >= heard.status.result_bytes:
            self._session.finish(name, bytes(self._results.pop(number)), now)

    def _name(self, number: int) -> str:
        if number >= len(self._receivers):
            raise ProtocolError("the source names a receiver that it does not have")
        return self._receivers[number]
