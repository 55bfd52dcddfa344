"""A node's links and limits as it knows them, and how an operator changes them."""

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
