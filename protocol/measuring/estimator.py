"""A node's estimates: whom it blames for a shortfall, and when it looks for more again.

Rates are in bytes a second. A subject is one of the node's limits or, by the neighbour's name, one
of its links.
"""

import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from random import Random
from typing import Literal, NamedTuple

SAFETY = 0.985  # of what was measured is planned with, so that queues drain
NEAR_ENOUGH = 0.93  # of a ceiling counts as having reached it
FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 6.0, 14.0  # between tries of an estimate that binds
STEADY_WAIT_SECONDS = 45.0  # instead, for one that has never fallen
FIRST_SAFETY = 0.97  # besides, of a first probe, in which TCP is still finding its way
IDLE_WAITS = 5  # an estimate that the plan does not use up is tried so many times less often
FIRST_GAIN = 0.07  # less is not worth a replan
SLOW_LINK = 0.12  # of what its node's faster links carried; TCP alone can be nearly as unfair
LEAST_FALL = 0.96  # a shortfall shows on a few arcs first, and so looks smaller than it is


class Subject(NamedTuple):
    kind: Literal["link", "upload", "download"]
    neighbour: str = ""


UPLOAD, DOWNLOAD = Subject("upload"), Subject("download")


@dataclass
class _Estimate:
    rate: float
    tried_at: float
    wait: float = FIRST_WAIT_SECONDS
    longest_wait: float = LONGEST_WAIT_SECONDS
    gain: float = FIRST_GAIN  # that a rise must bring
    was_raised: bool = False


class Estimator:
    def __init__(self, random: Random) -> None:
        self.changed = False
        self._random = random
        self._estimates: dict[Subject, _Estimate] = {}
        self._suspects: set[str] = set()  # arcs whose shortfall was once put down to the upload

    def rates(self) -> dict[Subject, float]:
        return {subject: estimate.rate for subject, estimate in self._estimates.items()}

    def forget(self) -> None:
        self.changed |= bool(self._estimates)
        self._estimates.clear()
        self._suspects.clear()

    def lower(self, subject: Subject, measured: float, now: float) -> None:
        """A rise that did not hold makes the next one harder, so that estimates settle."""
        old = self._estimates.get(subject)
        rate, gain = SAFETY * measured, FIRST_GAIN
        if old:
            if LEAST_FALL * measured > old.rate:
                return
            rate = min(rate, LEAST_FALL * old.rate)
            gain = min(1.0, old.gain * (3 if old.was_raised else 1.2))
        self._estimates[subject] = _Estimate(rate, self._about(now), gain=gain)
        self.changed = True

    def start_from(self, rates: Mapping[str, float], upload: float, now: float) -> None:
        """Arcs that were filled together show the upload, and any that is far slower its link.

        Several slow arcs most likely share one line, and how TCP divided that means nothing.
        """
        if not any(rates.values()):
            return
        self.lower(UPLOAD, FIRST_SAFETY * upload, now)
        self._estimates[UPLOAD].longest_wait = STEADY_WAIT_SECONDS
        usual = statistics.median(sorted(filter(None, rates.values()), reverse=True)[:3])
        slow = {n: rate for n, rate in rates.items() if rate < SLOW_LINK * usual}
        if len(slow) > 2:
            slow = {n: rate for n, rate in rates.items() if rate < 2.5 * SLOW_LINK * usual}
        rate = max(statistics.fmean(slow.values() or [0]), usual / 50)
        for neighbour in slow:
            self.lower(Subject("link", neighbour), rate, now)
            self._estimates[Subject("link", neighbour)].longest_wait = STEADY_WAIT_SECONDS

    def blames_upload(
        self, short: Mapping[str, float], loads: Mapping[str, float], *, upload_is_full: bool
    ) -> bool:
        """Arcs that fall together point to their node. So, once, does one of a full node."""
        if all(Subject("link", neighbour) in self._estimates for neighbour in short):
            return False
        if fall_together(short, loads):
            return True
        mild = all(rate > loads[neighbour] / 2 for neighbour, rate in short.items())
        if not (upload_is_full and mild) or self._suspects.issuperset(short):
            return False
        self._suspects.update(short)
        return True

    def due(self, uses: Mapping[Subject, float], now: float) -> Iterator[tuple[Subject, float]]:
        """The estimates that it is time to try. `uses` has what the plan puts on each subject."""
        for subject, estimate in self._estimates.items():
            binds = uses.get(subject, 0.0) > 0.7 * estimate.rate
            if now >= estimate.tried_at + estimate.wait * (1 if binds else IDLE_WAITS):
                yield subject, estimate.rate

    def tried(self, subject: Subject, measured: float, stated: float, now: float) -> None:
        """A try can only raise an estimate: what it did not get may have been kept from it."""
        if (estimate := self._estimates.get(subject)) is None:
            return
        estimate.tried_at = self._about(now)
        estimate.wait = estimate.longest_wait
        if SAFETY * measured > (1 + estimate.gain) * estimate.rate:
            estimate.rate, estimate.was_raised, self.changed = SAFETY * measured, True, True
            if measured >= NEAR_ENOUGH * stated:
                del self._estimates[subject]

    def _about(self, now: float) -> float:
        """Nodes that measured at the same moment should not all try again at the same moment."""
        return now + self._random.uniform(-1, 1)


def fall_together(short: Mapping[str, float], loads: Mapping[str, float]) -> bool:
    return len(short) > 1 and sum(loads[n] for n in short) > sum(loads.values()) / 2
