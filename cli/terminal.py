"""Writing to the terminal."""

import sys
import time

from braidcast.network.spelling import printable
from braidcast.network.units import format_rate


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line))


def warn(line: str) -> None:
    clear = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(clear + printable(line), file=sys.stderr, flush=True)


class RoundProgress:
    """Shows the bounds as they close: each early round, then about one a second."""

    def __init__(self, unit: str | None, *, after_seconds: float = 0.0) -> None:
        self._unit = unit
        self._after_seconds = after_seconds  # from the first round
        self._quiet_until = 0.0
        self._shown_at = 0.0

    def __call__(self, number: int, lower: float, upper: float) -> None:
        now = time.monotonic()
        self._quiet_until = self._quiet_until or now + self._after_seconds
        if now < self._quiet_until or (number > 30 and now < self._shown_at + 1):
            return
        self._shown_at = now
        bounds = [format_rate(bound, self._unit) for bound in (lower, upper)]
        gap = max(0.0, 1 - lower / upper) if upper else 0.0
        warn(f"round {number:<3} lower {bounds[0]:<14} upper {bounds[1]:<14} gap {gap:.1e}")
