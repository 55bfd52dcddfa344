"""What neighbours say to each other. docs/paper.md has the same list with the reasons.

Receivers are numbered by their place in the Census. Whole numbers are rates in quanta.
"""

from typing import Annotated, Literal

from pydantic import Field

from braidcast.protocol.planning.updates import Prepare, Step, Sweep
from braidcast.protocol.schema import Amount, Count, Integer, Model, Name
from braidcast.protocol.terms import Limits

Quantum = Annotated[float, Field(gt=0)]

WHOLE = 2**30

# Orders start a phase. They go down the tree, and every node obeys each once.


class Census(Model):
    """Sums: nodes, links, hops from the source, and nodes with a limit. Then for each receiver that
    can be fed, the capacity entering it; then how much of its flow, out of WHOLE, the plan lost."""

    kind: Literal["census"] = "census"
    receivers: list[Name]
    quantum: Quantum
    top: Count
    plan: Count  # the number of the plan in force, or 0


class Start(Model):
    """Count capacities in this quantum. Take balanced shares, or start from the plan in force."""

    quantum: Quantum
    top: Count
    resume: Count  # the number of that plan, or 0
    limited: bool  # some node has an upload or a download


class Orient(Model):
    """Agree on new shares, cut the flows to fit, and make a first Pass."""

    kind: Literal["orient"] = "orient"
    start: Start | None  # in round 1
    target: Count
    receivers: list[Count]
    rise: Count  # as in Pass
    growth: Amount  # above 1: first make room for the last flows to grow by this factor
    afresh: bool  # drop the last round's flows


class Pass(Model):
    """Find labels afresh, and push as they arrive.

    Sums: for each of these receivers, the deficit, and a number that is 0 if its flow is at rest.
    """

    kind: Literal["pass"] = "pass"
    receivers: list[Count]
    rise: Count  # how far a label may rise


class Survey(Model):
    """Remember these receivers' minimum cuts. Sums: fingerprint, base and ceiling of each."""

    kind: Literal["survey"] = "survey"
    cuts: dict[Count, Count]  # the cut's number → the receiver
    best: bool  # this round's shares are the best so far


class Prove(Model):
    """Keep your part of the proof that goes with this plan."""

    kind: Literal["prove"] = "prove"
    plan: Count
    weights: dict[Count, Amount]  # by cut
    priced_at: Count  # with the prices of this sweep or step, counted from 1; 0 for none
    oriented: bool  # the plan's shares are those of the best round


class Route(Model):
    """Start max-flows from nothing under the best round's shares, and make a first Pass."""

    kind: Literal["route"] = "route"
    target: Count
    receivers: list[Count]
    rise: Count


class Trim(Model):
    """Take the cycles out of every receiver's flow, and all that it carries beyond `rate`."""

    kind: Literal["trim"] = "trim"
    rate: Count
    of_round: bool  # no Route came before: take the flows of the best round


class Commit(Model):
    """Keep your part of this plan, and give up whatever it gives to others."""

    kind: Literal["commit"] = "commit"
    plan: Count
    renews: Count  # no Trim came before: take the flows of the plan of this number. Or 0
    rate: Amount  # in the network's unit


Order = Census | Orient | Pass | Survey | Prepare | Sweep | Step | Prove | Route | Trim | Commit

# Work passes along single links during a phase.


class Explore(Model):
    kind: Literal["explore"] = "explore"
    hops: Count  # from the source to the sender
    child: bool  # the sender has chosen you as its parent
    fed: bool  # the sender can get data from the source, and pass it on
    limits: Limits | None  # those of the sender's that can bind
    even_parts: Limits | None  # each of them, divided by the number of arcs that it counts
    plan: Count  # the number of the sender's plan in force, or 0


class Labels(Model):
    kind: Literal["labels"] = "labels"
    labels: dict[Count, Count]


class Hints(Model):
    """Labels that cannot improve yours, though they may guide your pushes."""

    kind: Literal["hints"] = "hints"
    labels: dict[Count, Count]


class Pushes(Model):
    kind: Literal["pushes"] = "pushes"
    amounts: dict[Count, Count]
    labels: dict[Count, Count]


class Sides(Model):
    """These cuts hold the sender, which you may not have heard."""

    kind: Literal["sides"] = "sides"
    cuts: list[Count]


class Walk(Model):
    """By receiver: the token that searches for cycles, and the flow to the sender that is final."""

    kind: Literal["walk"] = "walk"
    advances: dict[Count, list[Count]]  # with the flows on the arcs of its path
    cancels: dict[Count, Count]
    kept: dict[Count, Count]


Work = Explore | Labels | Hints | Pushes | Sides | Walk

# A node waits for these from its neighbours before it goes on, so they need no acknowledgement.


class Share(Model):
    kind: Literal["share"] = "share"
    share: Count  # of the shared capacity, from the owner to you


class Offer(Model):
    """The most that the sender's limits let the two arcs of a limited link have."""

    kind: Literal["offer"] = "offer"
    there: Count  # from the sender to you
    back: Count


class Prices(Model):
    kind: Literal["prices"] = "prices"
    upload: Amount
    download: Amount


class Grant(Model):
    """Under this plan, the sender's download lets you send it so much. Also sent at any time, and
    outside any epoch, when the download is lowered."""

    kind: Literal["grant"] = "grant"
    plan: Count
    rate: Amount


Exchanged = Share | Offer | Prices | Grant


class Ack(Model):
    kind: Literal["ack"] = "ack"
    count: Count  # of orders and work that are now dealt with
    sums: list[Integer]  # what they added to the phase's sums; empty for nothing


PhaseMessage = Order | Work | Exchanged | Ack


class Aside(Model):
    """Messages of the routing, which runs beside the rounds and counts its own phases."""

    kind: Literal["aside"] = "aside"
    phase: Count
    message: Annotated[PhaseMessage, Field(discriminator="kind")]


class Enact(Model):
    """This plan is in force. It goes down the tree, and belongs to no epoch."""

    kind: Literal["enact"] = "enact"
    plan: Count


PlanningMessage = PhaseMessage | Aside | Enact
