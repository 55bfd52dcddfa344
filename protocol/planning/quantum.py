"""The whole-number unit in which a run counts rates.

Pushes in floating point leave crumbs of excess that never drain, and sums would depend on the
order of arrival. In whole quanta, a sum is the same whatever the timing.
"""

import math
from typing import NamedTuple

from braidcast.protocol.planning.settings import Rule

# The largest useful rate is about 2^BITS quanta, so a sum over 60,000 links fits in 64 bits.
BITS = 46

# The paper's rule runs max-flows in full, so its scale holds flows of so many times the optimum.
FULL_FLOWS = 1024


def headroom(rule: Rule) -> int:
    return FULL_FLOWS if rule == "paper" else 1


class Scale(NamedTuple):
    quantum: float  # a power of two, so that converting is exact
    top: int  # a target that some receiver must miss, in quanta

    @classmethod
    def above(cls, bound: float) -> "Scale":
        """The scale for a network whose optimum is known to be at most `bound`."""
        quantum = math.ldexp(1.0, math.frexp(bound)[1] - BITS)
        return cls(quantum, math.ceil(bound / quantum) + 1)

    @classmethod
    def for_flows(cls, least: float, most: float, rule: Rule) -> "Scale":
        """From the least and the most that a receiver's own links and the source's can carry."""
        return cls.above(min(most, headroom(rule) * least))

    @property
    def limit(self) -> int:
        """Capacities are clipped to this. Half of it exceeds any target, so no cut crosses one."""
        return 2 * self.top + 2

    def count(self, capacity: float) -> int:
        return int(min(capacity / self.quantum, self.limit))

    def finer(
        self, balanced_flow: int, links: int, gap: float, ceiling: int, rule: Rule
    ) -> "Scale | None":
        """A better scale, if a narrow place deep in the network makes this one too coarse.

        Rounding costs a cut up to two quanta a link, and the balanced orientation is 2-competitive.
        With limits it is not, and the optimum may be as high as the least `ceiling` of its cuts.
        """
        rounding = 2 * links
        bound = headroom(rule) * (max(2 * balanced_flow, ceiling) + 2 * rounding)
        if rounding > 0.01 * gap * balanced_flow and 4 * bound < self.top:
            return Scale.above(bound * self.quantum)
        return None
