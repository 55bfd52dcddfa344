"""What the source and the pacer say to each other. None of it describes a link.

Rates are in quanta. A cut is known by a number that the source gave it.
"""

from typing import Annotated, Literal

from pydantic import Field

from braidcast.protocol.planning.settings import Projection, Settings
from braidcast.protocol.schema import Amount, Count, Integer, Model


class FoundCut(Model):
    number: Count
    fingerprint: Count  # the sum of its nodes' hashes, equal for equal cuts
    base: Count  # its value when every share is 0
    ceiling: Count  # its value when every share is in its favour: an upper bound


class Measured(Model):
    """The outcome of a round's max-flows."""

    kind: Literal["measured"] = "measured"
    flow: Count  # the smallest of them
    cuts: list[FoundCut]  # of the receivers that fell short of the target


class Summed(Model):
    """The sums over all links that a Prepare, Sweep or Step asked for. Empty if all are 0."""

    kind: Literal["summed"] = "summed"
    sums: list[Integer]


class Begin(Model):
    """Starts a pacer, with the first round already measured."""

    kind: Literal["begin"] = "begin"
    settings: Settings
    quantum: Annotated[float, Field(gt=0)]
    first: Measured
    limited: bool = False  # some node has an upload or a download


class Measure(Model):
    """Run the max-flows under the new shares, each stopped at `target`."""

    kind: Literal["measure"] = "measure"
    target: Count
    upper: Amount
    growth: Amount  # above 1: first make room for the last flows to grow by this factor


class Prepare(Model):
    """The coming sweeps are on these cuts. Sums: each cut's Σ sign·share, then each Σ reach.

    With `weights`, the pacer goes by the cuts' overlaps, and the first sweep is made at once. The
    sums are then each cut's Σ sign·share, the overlaps, and those of that Sweep.
    """

    kind: Literal["prepare"] = "prepare"
    cuts: list[Count]
    scale: Amount
    balance: Amount
    weights: list[Amount] | None = None


class Sweep(Model):
    """One accelerated step. Sums: each cut's Σ sign·share, then the links' part of the bound.
    With limits, also by how much the shares exceed them in all."""

    kind: Literal["sweep"] = "sweep"
    weights: list[Amount]


class Step(Model):
    """One step of the paper's rule. Sum: the links' part of the bound."""

    kind: Literal["step"] = "step"
    cut: Count
    size: Amount  # θ[k]
    weight: Amount  # θ[k] as a fraction of all steps so far
    projection: Projection
    scale: Amount


class Finish(Model):
    """Stop. These cut weights prove `upper`."""

    kind: Literal["finish"] = "finish"
    proof: dict[Count, Amount]
    upper: Amount
    priced_at: Count = 0  # with the prices of this sweep or step, counted from 1; 0 for none


Instruction = Measure | Prepare | Sweep | Step | Finish
Reply = Measured | Summed
