"""What an operator and the emulator of a network's lines say to each other."""

from typing import Annotated, Literal

from pydantic import Field

from braidcast.protocol.schema import Count, Model, Name
from braidcast.protocol.terms import Limits, LinkTerms

MAX_DELAY_SECONDS = 1.0  # with more, neighbours would take each other for dead
MIN_BITS_PER_SECOND = 10_000  # a slower line would not carry its ends' heartbeats


class Line(Model):
    """What a link really carries, which its ends may not know."""

    u: Name
    v: Name
    terms: LinkTerms  # as seen from u
    delay: Annotated[float, Field(ge=0, le=MAX_DELAY_SECONDS)] = 0.0  # one way, in seconds
    is_cut: bool = False
    is_shaped: bool = False  # the terms are not those that its ends were told

    @property
    def ends(self) -> frozenset[str]:
        return frozenset((self.u, self.v))

    def seen_from(self, end: str) -> "Line":
        if end == self.u:
            return self
        return self.model_copy(update={"u": self.v, "v": self.u, "terms": self.terms.mirrored()})


class Adjust(Model):
    """Replaces these lines and nodes' limits. With neither, it only asks for the lines."""

    kind: Literal["adjust"] = "adjust"
    number: Count
    lines: list[Line] = Field(default_factory=list)
    limits: dict[Name, Limits] = Field(default_factory=dict)


class Adjusted(Model):
    kind: Literal["adjusted"] = "adjusted"
    number: Count
    lines: list[Line]  # all of them
