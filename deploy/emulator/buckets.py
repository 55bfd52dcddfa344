"""The token buckets that a line's bytes pass: those of its link, and of its two ends' limits."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from braidcast.protocol.control.lines import MIN_BITS_PER_SECOND, Line
from braidcast.protocol.terms import Limits


@dataclass(slots=True)
class Bucket:
    """Capacity that went unused before `since` is lost, in both methods."""

    rate: float = math.inf  # in bytes a second
    free_at: float = -math.inf

    def tokens(self, since: float, until: float) -> float:
        """The bytes that can have passed by `until`."""
        seconds = until - max(self.free_at, since)
        return seconds * self.rate if seconds > 0 else 0.0

    def take(self, size: int, since: float) -> float:
        """Returns when the last of these bytes has passed."""
        self.free_at = max(self.free_at, since) + size / self.rate
        return self.free_at


class Buckets:
    def __init__(self, bits_per_unit: float) -> None:
        self._bits_per_unit = bits_per_unit
        self._arcs: defaultdict[tuple[str, str], Bucket] = defaultdict(Bucket)
        self._links: defaultdict[frozenset[str], Bucket] = defaultdict(Bucket)
        self._uploads: defaultdict[str, Bucket] = defaultdict(Bucket)
        self._downloads: defaultdict[str, Bucket] = defaultdict(Bucket)

    def on_the_way(self, tail: str, head: str) -> Sequence[Bucket]:
        link = self._links[frozenset((tail, head))]
        return self._uploads[tail], self._arcs[tail, head], link, self._downloads[head]

    def set_line(self, line: Line) -> None:
        """Each direction has its fixed capacity and the shared one, which the two have but once.

        A direction without any capacity is not metered: no node sends data there, but its control
        messages must pass.
        """
        terms = line.terms
        there, back = terms.outgoing + terms.shared, terms.incoming + terms.shared
        self._arcs[line.u, line.v].rate = self._rate(there)
        self._arcs[line.v, line.u].rate = self._rate(back)
        together = there + terms.incoming if terms.shared else None
        self._links[line.ends].rate = self._rate(together)

    def set_limits(self, node: str, limits: Limits) -> None:
        self._uploads[node].rate = self._rate(limits.upload)
        self._downloads[node].rate = self._rate(limits.download)

    def _rate(self, capacity: float | None) -> float:
        if not capacity:
            return math.inf
        return max(capacity * self._bits_per_unit, MIN_BITS_PER_SECOND) / 8
