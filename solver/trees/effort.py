"""When the search for trees gives up. Counts come first, so that an answer repeats."""

import time
from collections.abc import Callable

import highspy

from braidcast.solver.lp.highs import run_interruptibly
from braidcast.solver.trees.room import Room

MAX_SEARCHED_ARCS = 12_000_000  # over all searches for a cheap tree
MAX_SECONDS = 50.0


class Effort:
    def __init__(self, interrupted: Callable[[], bool]) -> None:
        self._interrupted = interrupted
        self._deadline = time.monotonic() + MAX_SECONDS
        self._searched = 0

    def must_stop(self) -> bool:
        return self._interrupted() or time.monotonic() > self._deadline

    def may_search(self, room: Room) -> bool:
        """Counts one search."""
        self._searched += len(room)
        return self._searched <= MAX_SEARCHED_ARCS and not self.must_stop()

    def run(self, highs: highspy.Highs) -> highspy.HighsModelStatus:
        """HiGHS asks between its iterations whether to stop."""

        def ask(event: highspy.HighsCallbackEvent) -> None:
            if self.must_stop():
                event.interrupt()

        for callback in (highs.cbSimplexInterrupt, highs.cbMipInterrupt):
            callback.clear()  # type: ignore[no-untyped-call]
            callback.subscribe(ask)
        run_interruptibly(highs)
        return highs.getModelStatus()
