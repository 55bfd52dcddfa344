"""What the sender knows of each receiver, and when it goes on without one."""

from dataclasses import dataclass
from typing import NamedTuple

STALLED_SECONDS = 8.0  # without progress, after which a receiver is named
TIMEOUT_SECONDS = 60.0  # and given up, by default


class Standing(NamedTuple):
    name: str
    received: int  # bytes
    stored: bool  # all that it could take is on its disk
    error: str
    seconds: float = 0.0  # until then
    note: str = ""  # why the sender waits for it


@dataclass
class Member:
    name: str
    moved_at: float
    received: int = 0
    finished_at: float | None = None
    error: str = ""
    note: str = ""
    _steps: int = 0
    _named: bool = False

    @property
    def waiting(self) -> bool:
        return self.finished_at is None and not self.error

    def standing(self, started_at: float) -> Standing:
        seconds = 0.0 if self.finished_at is None else max(0.0, self.finished_at - started_at)
        stored, note = self.finished_at is not None, self.note if self.waiting else ""
        return Standing(self.name, self.received, stored, self.error, seconds, note)

    def fail(self, error: str) -> None:
        if self.waiting:
            self.error = error

    def hear(self, received: int, steps: int, now: float, *, is_excused: bool) -> None:
        """`steps` counts its work, of any kind. It is excused while there is nothing to be had."""
        if steps != self._steps or is_excused:
            self.moved_at, self._named = now, False
        self.received, self._steps = received, steps

    def check(self, cause: str, timeout: float, now: float) -> str | None:
        """Give it up, or return a warning, if it is time for that."""
        if self.waiting and now > self.moved_at + timeout:
            self.fail(f"it made no progress for {timeout:g} s: {cause}")
        if self.waiting and now > self.moved_at + STALLED_SECONDS and not self._named:
            self._named = True
            return f"{self.name} makes no progress: {cause}; it is given up after {timeout:g} s"
        return None
