"""What an operator and the source say to each other during a transfer."""

from typing import Annotated, Literal

from pydantic import Field

from braidcast.protocol.schema import Amount, Count, Model, Name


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
