"""A receiver as the source knows it from its reports."""

from dataclasses import dataclass, field

from braidcast.protocol.transfer.coded.messages import Report
from braidcast.protocol.transfer.members import Member


@dataclass
class Recipient(Member):
    life: int | None = None  # None until it has reported
    consumed: int = 0  # generations
    cause: str = "it does not answer"  # if it makes no progress
    replies: bytearray = field(default_factory=bytearray)  # those that the operator may lack
    replied: int = 0  # bytes in all

    def take(self, report: Report, now: float) -> None:
        if self.life not in (None, report.life):
            self.fail("it restarted during the transfer")
        if not self.waiting:
            return
        self.life, self.consumed = report.life, max(self.consumed, report.consumed)
        self.cause = "it does not answer" if report.is_idle else "its disk does not answer"
        received, steps = max(self.received, report.received), self.consumed + report.steps
        self.hear(received, steps, now, is_excused=report.is_idle)
        if report.reply_offset <= self.replied:
            news = report.reply[self.replied - report.reply_offset :]
            self.replies += news
            self.replied += len(news)
            if report.state == "done":
                self.finished_at = now
            elif report.state == "failed":
                self.fail(report.error or "it gave up")
