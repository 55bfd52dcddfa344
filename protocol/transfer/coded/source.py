"""The source's part in a transfer: it cuts the stream into generations, and moves the window."""

import math
from collections import deque
from statistics import median_high

from braidcast.protocol.control.sending import Replies, Send, Sending
from braidcast.protocol.planning.source import SourcePlanning
from braidcast.protocol.rate.controller import Controllers
from braidcast.protocol.transfer.coded import messages as m
from braidcast.protocol.transfer.coded import shapes
from braidcast.protocol.transfer.coded.forwarding import Forwarder
from braidcast.protocol.transfer.coded.recipients import Recipient
from braidcast.protocol.transfer.coded.transfer import CATCH_UP, Setting, Transfer

WINDOW_SECONDS = 6.0  # of data in flight, where memory allows
MAX_UPLOAD_BYTES = 32 * 1024 * 1024  # that wait at the source for their generation
POLL_SECONDS = 0.8
ANNOUNCE_SECONDS, CALM_SECONDS = 0.01, 0.3  # between two windows, at the least
RECENT = 6  # generations, from which the needs of the last ones are foreseen
MAX_LEVEL = 16  # times a generation's packets: beyond it, only a new plan can help
MIN_BITS_PER_SECOND = 10_000  # below this, the control messages alone would fill the links
OPERATOR_TIMEOUTS = 3
REPLIES_AT_A_TIME = 512 * 1024


class SourceTransfer(Transfer):
    _planning: SourcePlanning

    def __init__(
        self, host: Setting, controllers: Controllers, number: int, ticket: int, now: float
    ) -> None:
        super().__init__(host, controllers, number, now)
        self.ticket = ticket
        self.recipients = [Recipient(name, now) for name in self._planning.receivers]
        self.operator_heard_at = now
        self.operator_rtt = 0.0
        self._levels: list[int] = []  # of the generations from the base on
        self._excesses = deque([0.0], maxlen=RECENT)  # of the last levels, over their packets
        self._levels_plan = 0  # the plan that they are for
        self._usual = m.Shape(1, 1, 0, 1)
        self._pending: deque[memoryview] = deque()  # what is in no generation yet
        self._have = self._opened = 0  # bytes of the stream
        self._remaining: int | None = None
        self._has_last = False
        self._gap = 0  # the operator's latest attempt in which a chunk was missing
        self._open_at = self._announce_at = self._poll_at = now
        self._changed = True
        self._heard: dict[int, int] = {}  # replies to acknowledge
        self._rates: list[float] = []  # of the plans that it has run under
        self._started_at: float | None = None

    @property
    def finished(self) -> bool:
        return not any(recipient.waiting for recipient in self.recipients)

    def operator_is_gone(self, now: float) -> bool:
        return now - self.operator_heard_at > OPERATOR_TIMEOUTS * self._host.timeout

    def give_up(self, reason: str) -> None:
        for recipient in self.recipients:
            recipient.fail(reason)

    def take(self, chunk: m.Chunk, payload: memoryview, now: float) -> None:
        """A chunk that does not come next is dropped, and the operator goes back to `have`."""
        self.operator_heard_at = now
        overfull = self._have - self._opened > 2 * MAX_UPLOAD_BYTES
        if chunk.offset > self._have or overfull:
            self._gap = max(self._gap, chunk.attempt)
        elif not self._has_last and chunk.offset + len(payload) >= self._have:
            news = payload[self._have - chunk.offset :]
            self._pending += [news] if news else []
            self._have += len(news)
            self._remaining, self._has_last = chunk.remaining, chunk.last
            self._changed |= chunk.last

    def receive(self, neighbour: str, message: m.Message, payload: memoryview, now: float) -> None:
        """Windows and the end start here, so no neighbour can move or end a transfer."""
        for report in message.reports if isinstance(message, m.Feedback) else ():
            if report.receiver < len(self.recipients):
                self._hear(report, now)

    def flush(self, now: float) -> float:
        if self.closed:
            return math.inf
        if self.operator_is_gone(now):
            self.give_up("the sender went away")
        forwarder = self._planned(now)
        if self._plan and self._plan.number != self._levels_plan:
            self._restart_levels(self._plan.number, self._plan.part.rate, now)
        if 0 < 8 * self._planning.highest_rate * self._host.bytes_per_unit < MIN_BITS_PER_SECOND:
            self.give_up("the planned rate is below the 10 kbit/s that a transfer needs")
        if self.finished:
            self._end()
            return math.inf
        self._move_base(now)
        deadline = self._open(forwarder, now) if forwarder else math.inf
        deadline = min(deadline, self._announce(now), super().flush(now))
        # A short generation waits for the arcs to fall idle, which they may have done just now.
        if forwarder and forwarder.idle and self._pending and self._has_room(now):
            deadline = min(deadline, max(now, self._open_at))
        return deadline

    def has_news(self, request: Send) -> bool:
        replied = (r.replied > request.heard.get(i, 0) for i, r in enumerate(self.recipients))
        moved = self._room(request) > request.room or self._gap >= request.attempt
        return self.finished or moved or any(replied)

    def describe(self, request: Send) -> Sending:
        replies, budget = [], REPLIES_AT_A_TIME
        for i, recipient in enumerate(self.recipients):
            lacking = recipient.replied - request.heard.get(i, 0)
            del recipient.replies[: max(0, len(recipient.replies) - lacking)]
            if data := bytes(recipient.replies[:budget]):
                offset = recipient.replied - len(recipient.replies)
                replies.append(Replies(receiver=i, offset=offset, data=data))
                budget -= len(data)
        standings = [r.standing(self._started_at or r.moved_at) for r in self.recipients]
        return Sending(
            number=request.number,
            state="finished" if self.finished and budget else "running",
            have=self._have,
            has_last=self._has_last,
            room=self._room(request),
            gap=self._gap,
            # The operator takes an error for a receiver's last word.
            receivers=[s if budget else s._replace(error="") for s in standings],
            replies=replies,
            planned_rate=self._rates[-1] if self._rates else 0.0,
            replanned=len(self._rates) > 1,
            seconds=max(standing.seconds for standing in standings),
        )

    def _room(self, request: Send) -> int:
        """The offset up to which the operator may upload: enough to hide its round trip."""
        ahead = 2 * self._usual.size + self.rate * (0.1 + 3 * request.rtt)
        return self._opened + int(min(max(ahead, 65536), MAX_UPLOAD_BYTES))

    def _hear(self, report: m.Report, now: float) -> None:
        recipient = self.recipients[report.receiver]
        recipient.take(report, now)
        if report.reply:
            self._heard[report.receiver] = recipient.replied
        for generation, level in report.short if report.plan == self._levels_plan else ():
            place = generation - self._base
            if recipient.waiting and 0 <= place < len(self._levels):
                level = min(level, MAX_LEVEL * max(16, self._held[generation][0].packets))
                if level > self._levels[place]:
                    if not (place or self._levels[place]):  # all is waiting for this one
                        self._announce_at = now
                    self._levels[place], self._changed = level, True

    def _restart_levels(self, plan: int, rate: float, now: float) -> None:
        """Quotas start again from nothing. The receivers then ask for just what they lack."""
        self._levels, self._levels_plan = [0] * len(self._levels), plan
        self._changed, self._open_at, self._announce_at = True, now, now
        self._rates = [*self._rates[-1:], rate] if self._opened else [rate]

    def _move_base(self, now: float) -> None:
        end = self._base + len(self._levels)
        base = min([end, *(r.consumed for r in self.recipients if r.waiting)])
        if base > self._base:
            for generation, level in zip(range(self._base, base), self._levels, strict=False):
                packets = self._held[generation][0].packets
                self._excesses.append(max(0, level / packets - 1))
            del self._levels[: base - self._base]
            self._slide(base, now)

    def _has_room(self, now: float) -> bool:
        """The slowest receiver holds the window back. This is what bounds every node's memory."""
        held = sum(shape.size for shape, _ in self._held.values()) + self._usual.size
        wanted = max(self.rate * WINDOW_SECONDS, m.MIN_WINDOW * self._usual.size)
        return len(self._levels) < m.MAX_WINDOW and held <= min(wanted, m.MAX_WINDOW_BYTES)

    def _open(self, forwarder: Forwarder, now: float) -> float:
        """Put generations in flight. A short one goes only if nothing else would."""
        rate = self.rate
        self._choose_usual()
        while self._pending and self._has_room(now):
            size = min(self._have - self._opened, self._usual.size)
            if not (size == self._usual.size or self._has_last or forwarder.idle):
                break
            if now < self._open_at:
                return self._open_at
            self._opened += size
            left = self._have - self._opened
            coming = math.inf if self._remaining is None else self._remaining
            seconds_left, excess = left and (left + coming) / rate, median_high(self._excesses)
            shape = shapes.fitted(self._usual, size, rate, seconds_left, excess)
            packets = self._host.coder.whole(self._cut(size), shape.packet_bytes)
            generation = self._base + len(self._levels)
            self._held[generation] = shape, packets
            self._levels.append(shape.packets)
            forwarder.raise_level(generation, shape, shape.packets)
            forwarder.note_whole(generation)
            # The next is there before an arc that is catching up could want it.
            self._open_at = max(self._open_at, now - 0.1) + size / rate / CATCH_UP**2
            if shape.spare:  # otherwise its packets announce it
                self._changed, self._announce_at = True, now
            if self._started_at is None:
                self._started_at = now
        return math.inf

    def _choose_usual(self) -> None:
        total = None if self._remaining is None else self._have + self._remaining
        self._usual = shapes.usual_shape(total, self.rate)

    def _cut(self, size: int) -> list[memoryview]:
        pieces = []
        while size:
            piece = self._pending.popleft()
            if len(piece) > size:
                self._pending.appendleft(piece[size:])
            pieces.append(piece[:size])
            size -= len(pieces[-1])
        return pieces

    def _announce(self, now: float) -> float:
        poll = now >= self._poll_at
        if not (poll or self._changed or self._heard):
            return self._poll_at
        if now < self._announce_at:
            return self._announce_at
        if poll:
            self._poll_at = now + POLL_SECONDS
        levels = [(self._held[g][0], level) for g, level in enumerate(self._levels, self._base)]
        complete = self._has_last and not self._pending
        window = m.Window(
            self.number, self._levels_plan, self._base, levels, complete, self._heard, poll
        )
        self._follow(window, now)
        # While much else is in flight, it costs nothing to let several changes go in one window.
        calm = self._pending and len(self._levels) > 2
        gap = min(CALM_SECONDS, self._usual.size / self.rate / 2) if calm else 0.0
        self._changed, self._heard, self._announce_at = False, {}, now + max(gap, ANNOUNCE_SECONDS)
        return self._poll_at
