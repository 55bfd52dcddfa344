"""What neighbours say to each other to measure. Rates are in bytes a second on the wire."""

from typing import Annotated, NamedTuple

from pydantic import Field

from braidcast.protocol.delivery import messages as delivery
from braidcast.protocol.delivery.messages import Number, Time

Amount = Annotated[float, Field(strict=True, ge=0, le=1e15)]


class Padding(NamedTuple):
    """Goes where data does. Bytes that mean nothing follow it."""

    sent_at: Time


class Receipt(NamedTuple):
    """The answer to each padding."""

    sent_at: Time  # the padding's
    size: Number  # likewise
    arrived_at: Time  # by the head's clock
    total: Number  # all that had come along the arc by then


class Shortfall(NamedTuple):
    """From an arc's head: data queues, and arrives more slowly than the plan needs."""

    rate: Amount


class Invitation(NamedTuple):
    """From a node that wants to try its download: send padding for so long."""

    seconds: Annotated[float, Field(strict=True, gt=0, le=60)]


CODEC = delivery.Codec(*delivery.CODEC.types, Padding, Receipt, Shortfall, Invitation)
