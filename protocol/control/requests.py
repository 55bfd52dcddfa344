"""What an operator and the source say to each other, besides `Ask` and `Answer`."""

from typing import Annotated, Literal

from pydantic import Field

from braidcast.protocol.planning.messages import Answer, Ask
from braidcast.protocol.schema import Amount, Count, Model, Name


class Peek(Model):
    """A question for the source alone, cheap enough to repeat many times a second."""

    kind: Literal["peek"] = "peek"
    number: Count
    known_rounds: Count = 0


class Brief(Model):
    kind: Literal["brief"] = "brief"
    number: Count
    source: Name
    epoch: Count
    planned: bool
    seconds: Amount  # that this epoch's planning has taken
    rounds: list[list[Amount]]  # the bounds after each round beyond the known ones
    coordinator: Literal["up", "down", "none"]


class Send(Model):
    """Starts a transfer, and then asks how it stands. It is the operator's heartbeat too."""

    kind: Literal["send"] = "send"
    number: Count
    transfer: Count
    name: Annotated[bytes, Field(max_length=1024)]
    size: Count
    overwrite: bool
    sha256: Annotated[bytes, Field(max_length=32)]  # empty until the whole file has been read
    started: bool
    cancel: bool


class Chunk(Model):
    kind: Literal["chunk"] = "chunk"
    transfer: Count
    offset: Count
    data: bytes


class Standing(Model):
    name: Name
    received: Count  # bytes
    stored: bool
    error: str


class Sending(Model):
    kind: Literal["sending"] = "sending"
    number: Count
    state: Literal["planning", "busy", "forgotten", "running", "finished"]
    have: Count = 0  # bytes of the file
    room: Count = 0  # the offset up to which more are wanted
    receivers: list[Standing] = Field(default_factory=list)
    planned_rate: Amount = 0.0  # at the start
    replanned: bool = False
    seconds: Amount = 0.0


Request = Annotated[Peek | Ask | Send | Chunk, Field(discriminator="kind")]
Response = Annotated[Brief | Answer | Sending, Field(discriminator="kind")]
