"""What an operator and the source say to each other, besides `Ask` and `Answer`."""

from typing import Annotated, Literal

from pydantic import Field

from braidcast.protocol.control.lines import Adjusted
from braidcast.protocol.control.questions import Answer, Ask
from braidcast.protocol.schema import Amount, Count, Model, Name

OPERATOR = "\ud800"  # its name as a peer, which no config can hold


class Peek(Model):
    """A question for the source alone, cheap enough to repeat many times a second."""

    kind: Literal["peek"] = "peek"
    number: Count
    known_rounds: Count = 0


class TransferBrief(Model):
    """How a transfer that is under way stands, in bytes of its files."""

    size: Count | None  # None while a pipe is being read
    received: dict[Name, Count]  # by receiver, without those that are unreachable or given up


class Brief(Model):
    kind: Literal["brief"] = "brief"
    number: Count
    source: Name
    epoch: Count
    planned: bool
    seconds: Amount  # that this epoch's planning has taken
    rounds: list[list[Amount]]  # the bounds after each round beyond the known ones
    bounds: list[Amount]  # the lower and the upper after this epoch's last round, if it has had one
    rate_in_force: Amount | None  # of the plan that data follows, which may be an earlier epoch's
    coordinator: Literal["up", "down", "none"]
    transfer: TransferBrief | None = None


Request = Annotated[Peek | Ask, Field(discriminator="kind")]
Response = Annotated[Brief | Answer | Adjusted, Field(discriminator="kind")]
