"""What a node tells an operator about itself. Rates here are in the network's own unit."""

from typing import Literal

from braidcast.protocol.schema import Amount, Count, Model, Name
from braidcast.protocol.terms import LinkTerms


class LinkPart(Model):
    """The arc from a node to one of its neighbours, in a plan."""

    neighbour: Name
    terms: LinkTerms
    share: Amount  # of the shared capacity
    load: Amount  # the largest of `flows`
    load_in: Amount  # the same for the arc back
    flows: dict[Count, Amount]  # by receiver, as numbered in Outcome.receivers
    flows_in: dict[Count, Amount]


class Part(Model):
    """One node's part of a plan."""

    rate: Amount
    links: list[LinkPart]
    cuts: list[Count]  # the cuts of the proof that hold this node
    receiver: Count | None


class Outcome(Model):
    """What the source knows of a plan."""

    nodes: Count
    receivers: list[Name]
    unreachable: list[Name]
    rate: Amount
    upper: Amount
    balanced_rate: Amount | None
    proof: dict[Count, Amount]
    history: list[list[Amount]]
    sweeps: Count
    rule: str
    gap: Amount
    paced_by: Literal["source", "coordinator"]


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
