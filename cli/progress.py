"""How far each receiver is: bars on a terminal, and plain lines anywhere else."""

from __future__ import annotations

import asyncio
import os
import sys
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from braidcast.cli.signals import tidy_on_termination
from braidcast.cli.terminal import warn
from braidcast.client.observer import Observer

if TYPE_CHECKING:  # `copy` starts its logins before it loads these
    from braidcast.client.receipts import Delivery
    from braidcast.protocol.transfer.session import Standing

RECEIVERS_A_LINE = 12


def run_transfer(
    transfer: Callable[[Observer], Coroutine[Any, Any, Delivery]], *, quiet: bool
) -> Delivery:
    """Run it, and show its progress. After Ctrl-C or SIGTERM, return its result so far."""
    so_far: list[Delivery] = []
    with tidy_on_termination(), showing_progress(quiet=quiet) as observer:
        try:
            return asyncio.run(transfer(observer._replace(interrupted=so_far.append)))
        except KeyboardInterrupt:
            if not so_far:
                raise
    return replace(so_far[-1], interrupted=True)


@contextmanager
def showing_progress(*, quiet: bool = False) -> Iterator[Observer]:
    """Nothing is shown until the observer is first called, so other output may come before that."""
    if quiet:
        yield Observer()
    elif sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown"):
        from braidcast.cli.bars import Bars  # rich takes a while to load

        bars = Bars()
        try:
            yield Observer(bars, warn, warn)
        finally:
            bars.close()
    else:
        yield Observer(_Lines(), warn, warn)


class _Lines:
    """Progress for a log: a line a second at first, then fewer. Of many receivers, the slowest."""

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
        if len(shown) < len(receivers):
            parts.append("…")
        warn("received  " + "  ".join(parts))


def _part(receiver: Standing, total: int | None) -> str:
    if receiver.error:
        return "failed"
    if total is None:
        return f"{receiver.received / 1e6:,.1f} MB"
    return f"{100 * receiver.received // max(total, 1)}%"
