"""What passes between two peers: frames, and the greeting that opens a session."""

from typing import Annotated, Literal

from pydantic import Field

from braidcast.protocol.control.questions import Answer, Ask
from braidcast.protocol.planning.messages import PlanningMessage
from braidcast.protocol.planning.schedule import ScheduleMessage
from braidcast.protocol.schema import Count, Model
from braidcast.protocol.terms import Capacity, LinkTerms


class Hello(Model):
    """Opens a session, and announces a change of capacity."""

    kind: Literal["hello"] = "hello"
    terms: LinkTerms
    estimate: Capacity | None = None  # of what the sender can send to you


Message = PlanningMessage | ScheduleMessage | Hello | Ask | Answer


class Frame(Model):
    """All that a node has to say to one neighbour at one moment. Empty, it is a heartbeat."""

    kind: Literal["frame"] = "frame"
    session: Count
    echo: Count  # the addressee's session as the sender knows it, or 0
    sequence: Count  # its own number, or in a heartbeat that of the last frame with messages
    ack: Count  # the last of the addressee's frames that the sender has, with all before it
    again: bool  # the sender asks for those after that once more
    epoch: Count
    phase: Count
    void: Count  # this epoch and all before it are known to be out of date
    messages: list[Annotated[Message, Field(discriminator="kind")]]
