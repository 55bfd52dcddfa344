"""What an operator and the source say to each other during a transfer, besides its chunks."""

from typing import Literal

from pydantic import Field

from braidcast.protocol.schema import Amount, Count, Model
from braidcast.protocol.transfer.members import Standing


class Send(Model):
    """Starts a transfer, and then asks how it stands. It is the operator's heartbeat too."""

    kind: Literal["send"] = "send"
    number: Count
    transfer: Count  # the operator's own number for it
    started: bool
    cancel: bool
    room: Count  # as last heard
    attempt: Count
    heard: dict[Count, Count]  # by receiver: the bytes of its replies that the operator has
    rtt: Amount


class Replies(Model):
    receiver: Count
    offset: Count
    data: bytes


class Sending(Model):
    kind: Literal["sending"] = "sending"
    number: Count
    state: Literal["planning", "busy", "forgotten", "running", "finished"]
    have: Count = 0  # bytes of the stream
    has_last: bool = False
    room: Count = 0  # the offset up to which more are wanted
    gap: Count = 0  # the latest attempt in which a chunk was missing
    receivers: list[Standing] = Field(default_factory=list)
    replies: list[Replies] = Field(default_factory=list)
    planned_rate: Amount = 0.0  # of the plan in force
    replanned: bool = False
    seconds: Amount = 0.0  # from the first packet until the last receiver was done
