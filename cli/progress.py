"""How far each receiver is: bars on a terminal, and plain lines anywhere else."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from braidcast.cli.terminal import warn

if TYPE_CHECKING:  # `copy` starts its logins before it loads these
    from braidcast.client.receipts import TransferProgress
    from braidcast.protocol.transfer.members import Standing

RECEIVERS_A_LINE = 12


@contextmanager
def showing_progress(*, quiet: bool = False) -> Iterator[TransferProgress | None]:
    """Nothing is shown until the first call, so other output may come before it."""
    if quiet:
        yield None
        return
    bars = None
    if sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown"):
        from braidcast.cli.bars import Bars  # rich takes a while to load

        bars = Bars()
    show, failed, noted = bars or _Lines(), set(), set()

    def progress(total: int | None, receivers: list[Standing]) -> None:
        for receiver in receivers:
            if receiver.note and receiver.note not in noted:
                noted.add(receiver.note)
                warn(receiver.note)
            if receiver.error and receiver.name not in failed:
                failed.add(receiver.name)
                if any(not (other.error or other.stored) for other in receivers):
                    warn(f"going on without {receiver.name}: {receiver.error}")
        show(total, receivers)

    try:
        yield progress
    finally:
        if bars:
            bars.close()


class _Lines:
    """One a second at first, and fewer as a transfer grows long. Of many receivers, the slowest."""

    def __init__(self) -> None:
        self._started = self._due = 0.0

    def __call__(self, total: int | None, receivers: list[Standing]) -> None:
        now = time.monotonic()
        if not self._started:
            self._started, self._due = now, now + 1
        if now < self._due:
            return
        self._due = now + min(30, max(1, (now - self._started) / 30))
        shown = receivers
        if len(receivers) > RECEIVERS_A_LINE:
            shown = sorted(receivers, key=lambda r: (bool(r.error), r.received))[:RECEIVERS_A_LINE]
        parts = [f"{receiver.name} {_part(receiver, total)}" for receiver in shown]
        warn("received  " + "  ".join(parts) + "  …" * (len(shown) < len(receivers)))


def _part(receiver: Standing, total: int | None) -> str:
    if receiver.error:
        return "failed"
    if total is None:
        return f"{receiver.received / 1e6:,.1f} MB"
    return f"{100 * receiver.received // max(total, 1)}%"
