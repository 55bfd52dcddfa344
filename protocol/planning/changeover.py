"""The plan that data follows, and the change from one such plan to the next.

A change takes two steps. When a plan is *proposed*, each arc drops to the smaller of its old and
new allowances. Only once every node has done so is the plan *enacted*, and arcs rise. So at any
moment all arcs are within the old plan or all are within the new, and nothing is overfilled.
"""

from collections.abc import Mapping
from typing import NamedTuple

from braidcast.protocol.planning.parts import Part
from braidcast.protocol.terms import Limits, LinkTerms


class InForce(NamedTuple):
    """Replaced, never changed, so that `is` tells whether anything is new."""

    number: int  # the same at every node, and higher for each later plan
    part: Part
    allowances: Mapping[str, float]  # by neighbour; links that have died since are missing


class Changeover:
    def __init__(self) -> None:
        self.in_force: InForce | None = None
        self._proposed: InForce | None = None

    def propose(self, number: int, part: Part) -> None:
        new = {link.neighbour: link.allowance for link in part.links}
        self._proposed = InForce(number, part, new)
        if old := self.in_force:
            least = {n: min(rate, new[n]) for n, rate in old.allowances.items() if n in new}
            self.in_force = old._replace(allowances=least)

    def enact(self, number: int) -> None:
        """The source has put this plan into force. Any message that names it is proof of that."""
        if self._proposed and self._proposed.number == number:
            self.in_force, self._proposed = self._proposed, None

    def narrow(self, links: Mapping[str, LinkTerms], limits: Limits) -> None:
        """Links or limits have changed. What they no longer hold is given up at once."""
        self.in_force = self.in_force and _narrowed(self.in_force, links, limits)
        self._proposed = self._proposed and _narrowed(self._proposed, links, limits)


def _narrowed(plan: InForce, links: Mapping[str, LinkTerms], limits: Limits) -> InForce:
    allowances = {}
    for link in plan.part.links:
        if link.neighbour in plan.allowances and (terms := links.get(link.neighbour)):
            shrink = min(1.0, terms.shared / link.terms.shared) if link.terms.shared else 0.0
            most = terms.outgoing + link.share * shrink
            allowances[link.neighbour] = min(plan.allowances[link.neighbour], most)
    if limits.upload is not None and (total := sum(allowances.values())) > limits.upload:
        allowances = {n: rate * limits.upload / total for n, rate in allowances.items()}
    return plan if allowances == plan.allowances else plan._replace(allowances=allowances)
