"""The orders by which the source has the links update their shares.

Rates are in quanta. A cut is known by a number that the source gave it.
"""

from typing import Literal

from braidcast.protocol.planning.settings import Projection
from braidcast.protocol.schema import Amount, Count, Model


class Prepare(Model):
    """The coming sweeps are on these cuts. Sums: each cut's Σ sign·share, then each Σ reach.

    With `weights`, the source goes by the cuts' overlaps, and the first sweep is made at once. The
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
