"""What planning tells the program around it."""

from dataclasses import dataclass

from braidcast.protocol.planning.parts import Outcome, Part


@dataclass(frozen=True)
class EpochStarted:
    epoch: int


@dataclass(frozen=True)
class EpochVoided:
    epoch: int


@dataclass(frozen=True)
class RoundMeasured:
    """A round's max-flows have been found, under these shares of the node's own arcs."""

    epoch: int
    round: int
    shares: dict[str, float]  # by the arc's head


@dataclass(frozen=True)
class PartCommitted:
    epoch: int
    part: Part


@dataclass(frozen=True)
class Planned:
    """At the source: every node has committed its part."""

    epoch: int
    outcome: Outcome


@dataclass(frozen=True)
class PlanInForce:
    """At the source: data may follow this plan from now on."""

    number: int
    rate: float


PlanningEvent = EpochStarted | EpochVoided | RoundMeasured | PartCommitted | Planned | PlanInForce
