"""A receiver's side of a transfer: generations out in order, and reports and replies back."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Literal

from braidcast.protocol.transfer.coded.messages import Report, Shape, Window
from braidcast.protocol.transfer.coded.packets import Packets

REPLY_BYTES = 32 * 1024  # in one report
REPLY_WINDOW_BYTES = 128 * 1024  # on their way at once
REPLY_POLLS = 8  # without news of them, before they are sent again


class Receiving:
    """The program takes from `ready`, and says how that went: `consumed`, `finished` or `fail`."""

    def __init__(self, receiver: int, life: int) -> None:
        self.ready: deque[Packets | None] = deque()  # whole generations, and None after the last
        self.state: Literal["receiving", "done", "failed"] = "receiving"
        self.count_steps: Callable[[], int] = int  # of the work on the disk, where that is long
        self._receiver, self._life = receiver, life
        self._next = self._consumed = self._whole_bytes = 0
        self._end: int | None = None
        self._error = ""
        self._report_due = True
        self._replies = bytearray()  # those that the source is not known to have
        self._heard = self._sent = 0  # offsets in the stream of replies
        self._unanswered_polls = 0

    def consumed(self) -> None:
        self._consumed += 1
        self._report_due = True

    def reply(self, data: bytes) -> None:
        self._replies += data

    def finished(self) -> None:
        self.state, self._report_due = "done", True

    def fail(self, error: str) -> None:
        self.state, self._error, self._report_due = "failed", error, True
        self.ready.clear()

    def follow(self, window: Window) -> None:
        if window.complete:
            self._end = window.base + len(window.levels)
        if (heard := window.heard.get(self._receiver, 0)) > self._heard:
            del self._replies[: heard - self._heard]
            self._heard, self._sent, self._unanswered_polls = heard, max(heard, self._sent), 0
        if window.poll:
            self._report_due = True
            self._unanswered_polls += self._sent > self._heard
            if self._unanswered_polls > REPLY_POLLS:
                self._sent, self._unanswered_polls = self._heard, 0

    def advance(self, held: Mapping[int, tuple[Shape, Packets]]) -> None:
        while self.state == "receiving" and self._next in held:
            shape, packets = held[self._next]
            if packets.rank < shape.packets:
                return
            self.ready.append(packets)
            self._next += 1
            self._whole_bytes += shape.size
        if self.state == "receiving" and self._next == self._end:
            self.ready.append(None)
            self._next += 1

    def reports(
        self, held: Mapping[int, tuple[Shape, Packets]], plan: int, short: list[tuple[int, int]]
    ) -> list[Report]:
        reports: list[Report] = []
        total = self._heard + len(self._replies)
        limit = min(total, self._heard + REPLY_WINDOW_BYTES)
        while self._report_due or self._sent < limit or (short and self.state == "receiving"):
            offset, self._sent = self._sent, min(limit, self._sent + REPLY_BYTES)
            reply = bytes(self._replies[offset - self._heard : self._sent - self._heard])
            partial = (
                p.held * s.size // s.packets for g, (s, p) in held.items() if g >= self._next
            )
            # Its last word ends the transfer for it, so that must follow all of its replies.
            state = self.state if self._sent == total else "receiving"
            is_idle = self._consumed == self._next
            work = self._whole_bytes + sum(partial), self.count_steps(), is_idle
            progress = self._consumed, *work, plan, short
            reports.append(
                Report(self._receiver, self._life, state, *progress, offset, reply, self._error)
            )
            self._report_due, short = False, []
        return reports
