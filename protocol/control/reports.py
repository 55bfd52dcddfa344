"""What a node tells an operator about itself. Rates here are in the network's own unit."""

from typing import Literal

from pydantic import Field

from braidcast.protocol.planning.parts import Outcome, Part
from braidcast.protocol.planning.trace import NodeTrace
from braidcast.protocol.schema import Count, Model, Name
from braidcast.protocol.terms import Capacity, Limits, LinkTerms

LinkState = Literal["up", "down", "never seen", "disputed"]


class LinkReport(Model):
    neighbour: Name
    state: LinkState
    terms: LinkTerms  # as stated
    measured: LinkTerms | None  # where that differs
    transfer_bytes: Count  # sent to this neighbour during the last transfer, headers included


class NodeReport(Model):
    name: Name
    epoch: Count
    part: Part | None  # of that epoch's plan, while the plan holds
    outcome: Outcome | None  # from the source only
    receivers: list[Name] = Field(default_factory=list)  # likewise
    trace: NodeTrace | None = None  # if rounds were asked for
    links: list[LinkReport]
    limits: Limits  # as stated
    measured_limits: Limits | None
    carrying: bool  # a transfer is under way
    findings: dict[Name, Capacity] | None  # by head, once the last experiment has ended here
    counters: dict[str, Count]
    problems: list[str]
    changed: bool = False  # this node applied the change that came with the question
    refusal: str | None = None  # or why it could not
