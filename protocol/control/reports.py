"""What a node tells an operator about itself. Rates here are in the network's own unit."""

from typing import Literal

from braidcast.protocol.planning.parts import Outcome, Part
from braidcast.protocol.schema import Count, Model, Name
from braidcast.protocol.terms import LinkTerms

LinkState = Literal["up", "down", "never seen", "disputed"]


class LinkReport(Model):
    neighbour: Name
    state: LinkState
    terms: LinkTerms
    transfer_bytes: Count  # sent to this neighbour during the last transfer, headers included


class NodeReport(Model):
    name: Name
    epoch: Count
    part: Part | None  # of that epoch's plan, while the plan holds
    outcome: Outcome | None  # from the source only
    links: list[LinkReport]
    counters: dict[str, Count]
    problems: list[str]
    changed: bool = False  # this node applied the change that came with the question
    refusal: str | None = None  # or why it could not
