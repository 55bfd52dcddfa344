"""What neighbours say to each other. docs/protocol.md has the same list with the reasons.

Receivers are numbered by their place in the Census. Rates are in quanta.
"""

from typing import Annotated, Literal

from pydantic import Field

from braidcast.protocol.planning.instructions import (
    Begin,
    Finish,
    Measure,
    Measured,
    Prepare,
    Step,
    Summed,
    Sweep,
)
from braidcast.protocol.schema import Amount, Count, Integer, Model, Name

Quantum = Annotated[float, Field(gt=0)]

# Orders start a phase. They go down the tree, and every node obeys each once.


class Census(Model):
    """Sums: nodes, links, and for each receiver that can be fed, the capacity entering it."""

    kind: Literal["census"] = "census"
    receivers: list[Name]
    quantum: Quantum
    top: Count


class Start(Model):
    """Count capacities in this quantum, and take balanced shares or those of the last plan."""

    kind: Literal["start"] = "start"
    quantum: Quantum
    top: Count
    resume: bool


class Orient(Model):
    """Owners announce their shares, and flows are cut to fit. Sums: each receiver's deficit."""

    kind: Literal["orient"] = "orient"
    target: Count
    receivers: list[Count]
    growth: Amount  # as in Measure
    final: bool  # go back to the best round's shares, with no flow


class Relabel(Model):
    """Find exact labels. Sums: for each of these receivers, the labelled nodes with excess."""

    kind: Literal["relabel"] = "relabel"
    receivers: list[Count]


class Push(Model):
    """Push excess downhill. Sums: for each of these receivers, the deficit filled."""

    kind: Literal["push"] = "push"
    receivers: list[Count]
    rise: Count  # how far a label may rise above its exact value


class Survey(Model):
    """Remember these receivers' minimum cuts. Sums: fingerprint, base and ceiling of each."""

    kind: Literal["survey"] = "survey"
    cuts: dict[Count, Count]  # the cut's number → the receiver
    best: bool  # this round's shares are the best so far


class Route(Model):
    """Cancel the cycles in every receiver's flow."""

    kind: Literal["route"] = "route"


class Commit(Model):
    """Keep your part of the plan."""

    kind: Literal["commit"] = "commit"
    rate: Count
    cuts: list[Count]


Order = Census | Start | Orient | Relabel | Push | Survey | Prepare | Sweep | Step | Route | Commit

# Work passes along single links during a phase.


class Explore(Model):
    kind: Literal["explore"] = "explore"
    hops: Count  # from the source to the sender
    child: bool  # the sender has chosen you as its parent
    fed: bool  # data from the source can reach the sender


class Share(Model):
    kind: Literal["share"] = "share"
    share: Count  # of the shared capacity, from the owner to you


class Labels(Model):
    kind: Literal["labels"] = "labels"
    labels: dict[Count, Count]


class Hints(Model):
    """Labels that cannot improve yours, though they may guide your pushes."""

    kind: Literal["hints"] = "hints"
    labels: dict[Count, Count]


class Sides(Model):
    """To a link's owner: these cuts hold the sender, which you may not have heard."""

    kind: Literal["sides"] = "sides"
    cuts: list[Count]


class Pushes(Model):
    kind: Literal["pushes"] = "pushes"
    amounts: dict[Count, Count]
    labels: dict[Count, Count]


Move = Literal["advance", "retreat", "gauge", "cancel"]


class Walk(Model):
    """Each receiver's depth-first search for cycles is one token."""

    kind: Literal["walk"] = "walk"
    moves: dict[Count, Move]
    amounts: dict[Count, Count]


Work = Explore | Share | Labels | Hints | Pushes | Sides | Walk


class Ack(Model):
    kind: Literal["ack"] = "ack"
    count: Count  # of orders and work that are now dealt with
    sums: list[Integer]  # what they added to the phase's sums; empty for nothing


PlanningMessage = Order | Work | Ack

PacerMessage = Begin | Measured | Summed | Measure | Prepare | Sweep | Step | Finish
