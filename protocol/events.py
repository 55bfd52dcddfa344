"""What a node's machine tells the program around it."""

from dataclasses import dataclass

from braidcast.protocol.planning.events import PlanningEvent
from braidcast.protocol.terms import Estimates, Limits, LinkTerms


@dataclass(frozen=True)
class PeerUp:
    peer: str


@dataclass(frozen=True)
class PeerDown:
    peer: str
    reason: str


@dataclass(frozen=True)
class PeerMissing:
    """It has not appeared in the time allowed, and the node goes on without it."""

    peer: str


@dataclass(frozen=True)
class LinkDisputed:
    neighbour: str
    ours: LinkTerms
    theirs: LinkTerms  # turned to our direction


@dataclass(frozen=True)
class LinkChanged:
    neighbour: str
    terms: LinkTerms


@dataclass(frozen=True)
class LimitsChanged:
    limits: Limits


@dataclass(frozen=True)
class Measured:
    estimates: Estimates


@dataclass(frozen=True)
class Violation:
    peer: str | None
    reason: str


Event = (
    PeerUp
    | PeerDown
    | PeerMissing
    | LinkDisputed
    | LinkChanged
    | LimitsChanged
    | Measured
    | Violation
    | PlanningEvent
)
