"""The source's part in a transfer: it cuts the stream into generations, and moves the window."""

import math
from collections import deque
from collections.abc import Callable
from statistics import median_high

from braidcast.protocol.planning.source import SourcePlanning
from braidcast.protocol.rate.controller import Controllers
from braidcast.protocol.transfer.coded import messages as m
from braidcast.protocol.transfer.coded import shapes
from braidcast.protocol.transfer.coded.forwarding import Forwarder
from braidcast.protocol.transfer.coded.recipients import Recipients
from braidcast.protocol.transfer.coded.stream import StreamWriter
from braidcast.protocol.transfer.coded.transfer import CATCH_UP, WHILE_PLANNING, Setting, Transfer
from braidcast.protocol.transfer.ports import OneLane, PullLanes
from braidcast.protocol.transfer.pull.scheduler import PullScheduler
from braidcast.protocol.transfer.spans import Spans

WINDOW_SECONDS = 6.0  # of data in flight, where memory allows
MIN_AHEAD_BYTES, MAX_AHEAD_BYTES = 64 * 1024, 24 * 1024 * 1024  # pulled, and in no generation yet
FILL_SECONDS = 0.02  # for which idle arcs wait for a whole generation, if more is coming
POLL_SECONDS = 0.8
ANNOUNCE_SECONDS, CALM_SECONDS = 0.01, 0.3  # between two windows, at the least
RECENT = 6  # generations, from which the needs of the last ones are foreseen
MAX_LEVEL = 16  # times a generation's packets: beyond it, only a new plan can help
MIN_BITS_PER_SECOND = 10_000  # below this, the control messages alone would fill the links

SENDER = "sender"  # the pull scheduler's name for its one peer


class SenderLanes(OneLane, PullLanes):
    """The way back to the sender, for the messages of the pull scheduler."""

    def __init__(self, ticket: int, reply: Callable[[bytes], bool]) -> None:
        self.reply, self._envelope = reply, m.encode(m.Pull(ticket))

    def send_control(self, peer: str, data: bytes) -> bool:
        return self.reply(self._envelope + data)


class SourceTransfer(Transfer):
    _planning: SourcePlanning

    def __init__(
        self,
        host: Setting,
        controllers: Controllers,
        number: int,
        send: m.Send,
        reply: Callable[[bytes], bool],
        now: float,
    ) -> None:
        super().__init__(host, controllers, number, now)
        self.send = send  # the sender's last message
        self.sender = SenderLanes(send.ticket, reply)
        self.recipients = Recipients(self._planning.receivers)
        self.rates: list[float] = []  # of the last two plans that it has run under
        self._stream = StreamWriter()
        self._pull = PullScheduler(self.sender, self._stream, host.random, now)
        self._pull.add_peer(SENDER, is_source=True)
        self._pieces_left: int | None = None  # requested, and on offer. None until they are counted
        self._offsets = [0]  # in the stream, of the generations from the base on, and of the next
        self._levels: list[int] = []  # of the generations from the base on
        self._excesses = deque([0.0], maxlen=RECENT)  # of the last levels, over their packets
        self._levels_plan = 0  # the plan that they are for
        self._usual = m.Shape(1, 1, 0, 1)
        self._open_at = self._announce_at = self._poll_at = self._waiting_since = now
        self._changed = True
        self._dismissed: set[int] = set()
        self._unreachable: list[str] | None = None  # as `_await_reachable` last saw them
        self._stream.request([(0, send.opening)], 0)  # which saves the receivers a round trip
        for recipient in self.recipients.all:
            recipient.requested.add(0, send.opening)

    @property
    def progress(self) -> int:
        """The bytes of the stream that all have consumed. Mere repeats at its end do not count."""
        return min(self._offsets[0], self._stream.new_until)

    def hear_sender(self, send: m.Send, reply: Callable[[bytes], bool], now: float) -> None:
        before, self.send, self.sender.reply = self.send, send, reply
        self.heard_at, self.timeout = now, send.timeout
        self._changed |= send.results != before.results
        if send.connections != before.connections:
            self._pull.reconnected(SENDER)
        if len(send.dismissed) != len(self._dismissed):
            self._dismissed, self._unreachable = set(send.dismissed), None
        if send.ended:
            self.end("")

    def hear_pull(self, data: memoryview, now: float) -> None:
        pieces, left = self._stream.pieces, self._pieces_left
        if not self._stream.waiting:
            self._waiting_since = now
        self._pull.receive(SENDER, data, now)
        came = self._stream.pieces - pieces
        self._pieces_left = max(0, left - came) if left is not None and came else None

    def end(self, reason: str) -> None:
        if not self.closed:
            self.end_reason = reason
            self._end()

    def close(self) -> None:
        super().close()
        self._stream.take(self._stream.waiting)  # a long-lived source keeps its last transfer

    def receive(self, neighbour: str, message: m.Message, payload: memoryview, now: float) -> None:
        """Windows and the end start here, so no neighbour can move or end a transfer."""
        for report in message.reports if isinstance(message, m.Feedback) else ():
            if report.receiver < len(self.recipients.all):
                self._hear(report, now)

    def flush(self, now: float) -> float:
        if 0 < 8 * self._planning.highest_rate * self._host.bytes_per_unit < MIN_BITS_PER_SECOND:
            self.end("the planned rate is below the 10 kbit/s that a transfer needs")
        if self.closed:
            return math.inf
        forwarder = self._planned(now)
        if self._plan and self._plan.number != self._levels_plan:
            self._restart_levels(self._plan.number, self._plan.part.rate, now)
        self._await_reachable()
        self._move_base(now)
        deadline = self._open(forwarder, now) if forwarder else math.inf
        if self._stream.waiting < (ahead := self._ahead_bytes()):
            self._pull.downloader.most_unwritten = ahead / 2
            deadline = min(deadline, self._pull.flush(now))
        deadline = min(deadline, self._announce(now), super().flush(now))
        # A short generation waits for the arcs to fall idle, which they may have done just now.
        if forwarder and forwarder.idle and self._stream.waiting and self._has_room():
            deadline = min(deadline, max(now, self._open_at))
        return deadline

    def _ahead_bytes(self) -> float:
        """How much to pull ahead of the generations: enough to hide the sender's round trip."""
        ahead = 2 * self._usual.size + self.rate * (0.1 + 3 * self.send.rtt)
        return min(max(ahead, MIN_AHEAD_BYTES), MAX_AHEAD_BYTES)

    def _bytes_left(self) -> float:
        """About how many bytes have been requested, and are not in the stream yet."""
        if self.send.size is None:
            return math.inf
        if self._pieces_left is None:
            self._pieces_left = self._pull.downloader.count_offered(SENDER)
        return self._pieces_left * self._stream.size / max(1, self._stream.pieces)

    def _await_reachable(self) -> None:
        if self._planning.unreachable != self._unreachable:
            self._unreachable = list(self._planning.unreachable)
            if self.recipients.await_all_but(self._dismissed, self._unreachable):
                self._stream.cancel(self.recipients.unwanted(self._pull.downloader.lacking))
                self._pieces_left = None

    def _hear(self, report: m.Report, now: float) -> None:
        self.recipients.hear(report, self._base + len(self._levels))
        if report.plan != self._levels_plan or not self.recipients.all[report.receiver].is_awaited:
            return
        for generation, level in report.short:
            place = generation - self._base
            if 0 <= place < len(self._levels):
                level = min(level, MAX_LEVEL * max(16, self._held[generation][0].packets))
                if level > self._levels[place]:
                    if not (place or self._levels[place]):  # all is waiting for this one
                        self._announce_at = now
                    self._levels[place], self._changed = level, True

    def _restart_levels(self, plan: int, rate: float, now: float) -> None:
        """Start the quotas again from nothing. The receivers then ask for just what they lack."""
        self._levels, self._levels_plan = [0] * len(self._levels), plan
        self._changed, self._open_at, self._announce_at = True, now, now
        self.rates = [*self.rates[-1:], rate] if self._stream.taken else [rate]

    def _move_base(self, now: float) -> None:
        base = self.recipients.least_consumed(self._base + len(self._levels))
        for consumed, spans in self.recipients.take_requests(base):
            offset = self._offsets[max(0, consumed - self._base)]
            self._stream.request(Spans(spans), offset)
            self._pieces_left = None
        if (done := base - self._base) > 0:
            for generation, level in zip(range(self._base, base), self._levels, strict=False):
                packets = self._held[generation][0].packets
                self._excesses.append(max(0, level / packets - 1))
            del self._levels[:done], self._offsets[:done]
            self._stream.forget_before(self._offsets[0])
            self._slide(base, now)

    def _has_room(self) -> bool:
        """The slowest receiver holds the window back. This is what bounds every node's memory."""
        held = self._offsets[-1] - self._offsets[0] + self._usual.size
        wanted = max(self.rate * WINDOW_SECONDS, m.MIN_WINDOW * self._usual.size)
        return len(self._levels) < m.MAX_WINDOW and held <= min(wanted, m.MAX_WINDOW_BYTES)

    def _open(self, forwarder: Forwarder, now: float) -> float:
        """Put generations in flight. A short one goes only if nothing else would."""
        rate, stream, coming = self.rate, self._stream, self._bytes_left()
        total = None if coming == math.inf else int(stream.size + coming)
        self._usual = shapes.usual_shape(total, rate, self._planning.nodes)
        while stream.waiting and self._has_room():
            size = min(stream.waiting, self._usual.size)
            if size < self._usual.size and coming:
                if not forwarder.idle:
                    break
                self._open_at = max(self._open_at, self._waiting_since + FILL_SECONDS)
            if now < self._open_at:
                return self._open_at
            parts, first_piece = stream.take(size)
            seconds_left = (stream.waiting + coming) / rate if stream.waiting else 0.0
            shape = shapes.fitted(
                self._usual, size, rate, seconds_left, median_high(self._excesses)
            )
            shape = shape._replace(first_piece=first_piece)
            generation = self._base + len(self._levels)
            self._held[generation] = shape, self._host.coder.whole(parts, shape.packet_bytes)
            self._levels.append(shape.packets)
            self._offsets.append(stream.taken)
            forwarder.raise_level(generation, shape, shape.packets)
            forwarder.note_whole(generation)
            # The next is there before an arc that is catching up could want it.
            self._open_at = max(self._open_at, now - 0.1) + size / rate / CATCH_UP**2
            if shape.spare:  # otherwise its packets announce it
                self._changed, self._announce_at = True, now
        return math.inf

    def _may_planning_gain(self) -> bool:
        """Once the plan in force is this near the upper bound, the proof can take its time."""
        if self._planning.outcome:  # a node that voids it is to make way at once
            return True
        return self.rate < WHILE_PLANNING * self._planning.highest_rate * self._host.bytes_per_unit

    def _announce(self, now: float) -> float:
        poll = now >= self._poll_at
        if not (poll or self._changed):
            return self._poll_at
        if now < self._announce_at:
            return self._announce_at
        if poll:
            self._poll_at = now + POLL_SECONDS
        levels = [(self._held[g][0], level) for g, level in enumerate(self._levels, self._base)]
        place = self.number, self._levels_plan, self._base
        timeout, results = self.send.timeout, self.send.results
        self._follow(
            m.Window(*place, levels, timeout, results, poll, self._may_planning_gain()), now
        )
        # While much else is in flight, it costs nothing to let several changes go in one window.
        calm = self._stream.waiting and len(self._levels) > 2
        gap = min(CALM_SECONDS, self._usual.size / self.rate / 2) if calm else 0.0
        self._changed, self._announce_at = False, now + max(gap, ANNOUNCE_SECONDS)
        return self._poll_at
