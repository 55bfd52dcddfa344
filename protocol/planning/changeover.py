"""The plan that data follows, and the change from one such plan to the next.

A change takes two steps. When a plan is *proposed*, each arc drops to the smaller of its old and
new allowances. Only once every node has done so is the plan *enacted*, and arcs rise. So at any
moment all arcs are within the old plan or all are within the new, and nothing is overfilled.

Under one number an allowance only ever falls, which needs no agreement.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from braidcast.protocol.planning import allowances
from braidcast.protocol.planning.messages import Grant
from braidcast.protocol.planning.parts import LinkPart, Part
from braidcast.protocol.terms import Limits, LinkTerms


class InForce(NamedTuple):
    """Replaced, never changed, so that `is` tells whether anything is new."""

    number: int  # the same at every node, and higher for each later plan
    part: Part
    allowances: Mapping[str, float]  # by neighbour; links that have died since are missing

    def within(self, most: Mapping[str, float]) -> "InForce":
        least = {n: min(rate, most[n]) for n, rate in self.allowances.items() if n in most}
        return self if least == self.allowances else self._replace(allowances=least)


class Changeover:
    def __init__(self) -> None:
        self.in_force: InForce | None = None
        self._proposed: InForce | None = None

    @property
    def number(self) -> int:
        """That of the plan in force, or 0."""
        return self.in_force.number if self.in_force else 0

    def propose(self, number: int, part: Part) -> None:
        new = {link.neighbour: link.allowance for link in part.links}
        self._proposed = InForce(number, part, new)
        self.in_force = self.in_force and self.in_force.within(new)

    def enact(self, number: int) -> None:
        """The source has put this plan into force. Any message that names it is proof of that."""
        if self._proposed and self._proposed.number == number:
            self.in_force, self._proposed = self._proposed, None
        elif self.in_force and number > self.in_force.number:
            self.in_force = self.in_force.within({})  # it was made while this node was away

    def narrow(self, links: Mapping[str, LinkTerms], limits: Limits) -> None:
        """Links or limits have changed. What they no longer hold is given up at once."""

        def narrowed(plan: InForce) -> InForce:
            part = allowances.restated(plan.part, links, limits)
            return plan.within({link.neighbour: link.allowance for link in part.links})

        self.in_force = self.in_force and narrowed(self.in_force)
        self._proposed = self._proposed and narrowed(self._proposed)

    def grants(self, download: float | None) -> list[tuple[str, Grant]]:
        """What neighbours must be told for them to keep within this node's download."""
        return [
            (neighbour, Grant(plan=plan.number, rate=rate))
            for plan in (self.in_force, self._proposed)
            if plan
            for neighbour, rate in allowances.grants(plan.part, download).items()
        ]

    def take_grant(self, neighbour: str, grant: Grant) -> bool:
        """Returns whether it is for a plan that this node has."""
        if (plan := self.in_force) and plan.number == grant.plan:
            self.in_force = plan.within({**plan.allowances, neighbour: grant.rate})
        elif (plan := self._proposed) and plan.number == grant.plan:
            self._proposed = plan.within({**plan.allowances, neighbour: grant.rate})
        else:
            return False
        return True

    def links_of(self, number: int) -> dict[str, LinkPart]:
        """By neighbour, if that plan is in force here. If not, it was made without this node."""
        plan = self.in_force
        return {x.neighbour: x for x in plan.part.links} if plan and plan.number == number else {}

    def lost_flows(self, number: int) -> dict[int, float]:
        """By receiver: how much of that plan's flow from this node the allowances no longer hold,
        as a part of its rate."""
        lost: defaultdict[int, float] = defaultdict(float)
        if plan := self.in_force:
            for neighbour, link in self.links_of(number).items():
                for i, flow in link.flows.items():
                    most = plan.allowances.get(neighbour, 0.0)
                    if flow > most * allowances.ROUNDING:
                        lost[i] += (flow - most) / plan.part.rate
        return lost
