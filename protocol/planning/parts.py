"""A plan as the nodes hold it. Rates here are in the network's own unit."""

from typing import Literal

from braidcast.protocol.schema import Amount, Count, Model, Name
from braidcast.protocol.terms import Limits, LinkTerms


class LinkPart(Model):
    """The arc from a node to one of its neighbours, in a plan."""

    neighbour: Name
    terms: LinkTerms
    share: Amount  # of the shared capacity
    allowance: Amount  # the most that it may carry without overfilling its link or a limit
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
    limits: Limits = Limits()
    upload_price: Amount = 0.0  # in the proof, on the scale of its cuts' weights
    download_price: Amount = 0.0
    # Under the paper's rule: by neighbour, the arc's whole share in the round that found the rate.
    orientation: dict[Name, Amount] | None = None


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
    scheduled_by: Literal["source", "coordinator"]
