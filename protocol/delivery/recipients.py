"""What the source knows of each receiver, and when it goes on without one."""

from dataclasses import dataclass, field

from braidcast.protocol.delivery.messages import Report

SILENT_TIMEOUTS = 12
UNREACHABLE_TIMEOUTS = 2


@dataclass
class Recipient:
    name: str
    heard_at: float
    life: int | None = None  # None until it has reported
    consumed: int = 0  # generations
    received: int = 0  # bytes
    done: bool = False
    error: str = ""
    replies: bytearray = field(default_factory=bytearray)  # those that the operator may lack
    replied: int = 0  # bytes in all

    @property
    def waiting(self) -> bool:
        return not (self.done or self.error)

    def fail(self, error: str) -> None:
        if self.waiting:
            self.error = error

    def hear(self, report: Report, now: float) -> None:
        if self.life not in (None, report.life):
            self.fail("it restarted during the transfer")
        if not self.waiting:
            return
        self.life, self.heard_at = report.life, now
        self.consumed = max(self.consumed, report.consumed)
        self.received = max(self.received, report.received)
        if report.reply_offset <= self.replied:
            news = report.reply[self.replied - report.reply_offset :]
            self.replies += news
            self.replied += len(news)
            self.done = report.state == "done"
            if report.state == "failed":
                self.fail(report.error or "it gave up")

    def check(self, unreachable_seconds: float, timeout: float, now: float) -> None:
        if unreachable_seconds > UNREACHABLE_TIMEOUTS * timeout:
            self.fail(f"the source {'cannot' if self.life is None else 'can no longer'} reach it")
        elif now - self.heard_at > SILENT_TIMEOUTS * timeout:
            self.fail("it stopped answering")
