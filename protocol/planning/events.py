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


PlanningEvent = EpochStarted | EpochVoided | PartCommitted | Planned | PlanInForce
