"""A node's links and limits as they are stated and measured, and how an operator changes them."""

import math
from typing import Annotated, Literal

from pydantic import Field

from braidcast.protocol.schema import Count, Model, Name

Capacity = Annotated[float, Field(ge=0, le=1e40)]
LinkKind = Literal["shared", "duplex", "oneway"]
Side = Literal["upload", "download"]


def kind_of(outgoing: float, incoming: float, shared: float) -> LinkKind | Literal["mixed"]:
    if not (outgoing or incoming):
        return "shared"
    return "mixed" if shared else "duplex" if outgoing == incoming else "oneway"


class LinkChange(Model):
    """Set the capacity of the link from `tail` to `head`."""

    tail: Name
    head: Name
    capacity: Capacity
    kind: LinkKind | None = None  # which part to set; by default the link's own kind
    at_tail: bool = True  # the end that applies it; the other learns it from that one


class Limits(Model):
    """What all of a node's links may carry together. None is no limit."""

    upload: Capacity | None = None
    download: Capacity | None = None

    def within(self, other: "Limits") -> "Limits":
        return Limits(
            upload=_least(self.upload, other.upload), download=_least(self.download, other.download)
        )


def _least(*rates: float | None) -> float | None:
    return min((rate for rate in rates if rate is not None), default=None)


class Estimates(Model):
    """What a node has measured, where that is less than what is stated."""

    links: dict[Name, Capacity] = Field(default_factory=dict)  # all that it can send to a neighbour
    limits: Limits = Limits()


class Experiment(Model):
    """An operator has these arcs filled at the same time, to see what they carry."""

    arcs: dict[Name, dict[Name, Capacity]]  # tail → head → its part of the head's download
    seconds: Annotated[float, Field(gt=0, le=60)]


class LimitChange(Model):
    """Set some of a node's limits. None lifts one."""

    node: Name
    sides: dict[Side, Capacity | None]


class LinkTerms(Model):
    kind: LinkKind | Literal["mixed"] = "shared"
    shared: Capacity = 0.0
    outgoing: Capacity = 0.0
    incoming: Capacity = 0.0
    revision: Count = 0  # of two ends' terms, those with the higher revision hold

    @classmethod
    def of(cls, outgoing: float, incoming: float, shared: float) -> "LinkTerms":
        kind = kind_of(outgoing, incoming, shared)
        return cls(kind=kind, shared=shared, outgoing=outgoing, incoming=incoming)

    def mirrored(self) -> "LinkTerms":
        """The same link, seen from its other end."""
        return self.model_copy(update={"outgoing": self.incoming, "incoming": self.outgoing})

    def within(self, ours: float | None, theirs: float | None) -> "LinkTerms":
        """The link as its two ends have measured it. Each knows what it can send."""
        if ours is None and theirs is None:
            return self
        ours, theirs = (math.inf if rate is None else rate for rate in (ours, theirs))
        outgoing, incoming = min(self.outgoing, ours), min(self.incoming, theirs)
        shared = min(self.shared, ours - outgoing, theirs - incoming)
        return self.model_copy(
            update={"outgoing": outgoing, "incoming": incoming, "shared": shared}
        )

    def changed(self, change: LinkChange, revision: int) -> "LinkTerms":
        """Apply a change to the terms that its tail holds. ValueError says why it is unclear."""
        kind = change.kind or self.kind
        if kind == "mixed":
            raise ValueError("it has shared and fixed capacity; say which to set with --kind")
        if change.kind is None and kind == "oneway" and self.incoming and not self.outgoing:
            raise ValueError(
                f"it runs one way, from {change.head} to {change.tail}; "
                "swap the names, or open the other direction with --kind oneway"
            )
        parts = {"shared": ["shared"], "duplex": ["outgoing", "incoming"], "oneway": ["outgoing"]}
        new = self.model_copy(update=dict.fromkeys(parts[kind], change.capacity))
        if kind != self.kind:
            new = LinkTerms.of(new.outgoing, new.incoming, new.shared)
        return new.model_copy(update={"revision": revision})
