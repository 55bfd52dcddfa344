"""The plan: a rate, the routing that reaches it, and the cuts that prove nothing higher can."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from braidcast.network.atomic import replacing
from braidcast.network.errors import InputError
from braidcast.network.flows import map_flows, refuse_too_many

FORMAT = 1
SOURCES_FORMAT = 2  # of a plan with `sources`, which an earlier release would misread

Progress = Callable[[int, float, float], None]  # round, lower bound, upper bound
ByArc = dict[tuple[Hashable, Hashable], float]  # by tail and head


class Arc(NamedTuple):
    """One direction of a link."""

    tail: Hashable
    head: Hashable
    share: float  # all the capacity that the arc has: fixed and shared, or its part of a limit
    flow: float  # what it carries: the largest of the receivers' flows


class Cut(NamedTuple):
    """A set of nodes that holds a receiver and not the source, or not all of several.

    The weights, each times the number of sources outside its cut, add up to 1.
    """

    weight: float
    nodes: tuple[Hashable, ...]


class Distance(NamedTuple):
    """The price of a link's capacity. Each direction of a duplex link is priced as `oneway`."""

    tail: Hashable
    head: Hashable
    kind: Literal["shared", "oneway"]
    capacity: float
    distance: float


class Limit(NamedTuple):
    """The price of a node's upload or download."""

    node: Hashable
    side: Literal["upload", "download"]
    capacity: float
    price: float


class Tree(NamedTuple):
    """Arcs that lead from the source to every receiver, and what they carry without coding."""

    rate: float
    arcs: tuple[tuple[Hashable, Hashable], ...]


class Round(NamedTuple):
    """One round of max-flows, and the step that followed it."""

    rate: float  # the smallest of `flows`
    flows: dict[Hashable, float]  # each receiver's max-flow, as far as the round ran it
    cuts: tuple[tuple[Hashable, ...], ...]  # each as its receiver's side, the least in value first
    step: float | None  # θ, if the paper's rule took a step along `cuts[0]`
    shares: ByArc  # by arc, as in `Arc`

    def relabel(self, label: Callable[[Hashable], Hashable]) -> Round:
        return self._replace(
            flows={label(receiver): value for receiver, value in self.flows.items()},
            cuts=tuple(tuple(map(label, nodes)) for nodes in self.cuts),
            shares=_relabel_arcs(label, self.shares),
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "rate": self.rate,
            "flows": {str(receiver): value for receiver, value in self.flows.items()},
            "cuts": [list(map(str, nodes)) for nodes in self.cuts],
            "step": self.step,
            "shares": _arc_items(self.shares, "share"),
        }


@dataclass(frozen=True, repr=False)
class Plan:
    """An answer with its proof: `rate` is reached, and no rate above `upper_bound` can be."""

    source: Hashable
    receivers: tuple[Hashable, ...]
    rate: float
    upper_bound: float
    converged: bool
    arcs: tuple[Arc, ...]
    flows: Mapping[Hashable, ByArc] | None
    cuts: tuple[Cut, ...]
    unreachable: tuple[Hashable, ...] = ()
    distances: tuple[Distance, ...] = ()  # links that are not listed have distance 0
    unit: str | None = None
    balanced_rate: float | None = None
    history: tuple[tuple[float, float], ...] = ()  # the two bounds after each round
    asked_rate: float | None = None
    feasible: bool | None = None  # whether `asked_rate` can be reached; None while undecided
    stats: dict[str, Any] = field(default_factory=dict)
    limits: tuple[Limit, ...] = ()  # limits that are not listed have price 0
    sources: tuple[Hashable, ...] = ()  # if given, each sends at `rate`, and `source` is the first
    trees: tuple[Tree, ...] | None = None  # an alternative to `flows`, within the same capacities
    trees_proved: bool | None = None  # whether no packing of trees carries more
    single_tree_rate: float | None = None
    cost: float | None = None  # of the arcs' flows, if the least was asked for
    ordinary_cost: float | None = None  # of the plan of that rate which pays no heed to costs
    trace: tuple[Round, ...] | None = None  # every round, if that was asked for

    def __repr__(self) -> str:
        return (
            f"<Plan from {self.source!r} to {len(self.receivers)} receivers: "
            f"rate={self.rate:.7g}, upper_bound={self.upper_bound:.7g}, converged={self.converged}>"
        )

    @property
    def gap(self) -> float:
        """How far the bounds are apart, as a fraction of the upper one."""
        return max(0.0, 1 - self.rate / self.upper_bound) if self.upper_bound > 0 else 0.0

    @property
    def senders(self) -> tuple[Hashable, ...]:
        """`sources`, or the one `source`."""
        return self.sources or (self.source,)

    @property
    def tree_rate(self) -> float | None:
        """What the trees carry together."""
        return None if self.trees is None else math.fsum(tree.rate for tree in self.trees)

    def relabel(self, label: Callable[[Hashable], Hashable]) -> Plan:
        """The same plan with `label(node)` in place of every node."""
        flows = self.flows and map_flows(self.flows, partial(_relabel_arcs, label), label)
        trees = self.trees and tuple(
            Tree(rate, tuple((label(u), label(v)) for u, v in arcs)) for rate, arcs in self.trees
        )
        return replace(
            self,
            sources=tuple(map(label, self.sources)),
            trees=trees,
            trace=self.trace and tuple(each.relabel(label) for each in self.trace),
            source=label(self.source),
            receivers=tuple(map(label, self.receivers)),
            unreachable=tuple(map(label, self.unreachable)),
            arcs=tuple(Arc(label(u), label(v), *rest) for u, v, *rest in self.arcs),
            flows=flows,
            cuts=tuple(Cut(weight, tuple(map(label, nodes))) for weight, nodes in self.cuts),
            distances=tuple(
                d._replace(tail=label(d.tail), head=label(d.head)) for d in self.distances
            ),
            limits=tuple(limit._replace(node=label(limit.node)) for limit in self.limits),
        )

    def to_dict(self) -> dict[str, Any]:
        """The plan file's content. Nodes become text."""
        nodes = {*self.senders, *self.receivers, *(end for arc in self.arcs for end in arc[:2])}
        if len(set(map(str, nodes))) < len(nodes):
            raise InputError("two nodes are the same as text, as 1 and '1' are; relabel them first")
        senders: dict[str, Any] = {"source": str(self.source)}
        if self.sources:
            senders = {"sources": list(map(str, self.sources))}
        content: dict[str, Any] = {
            "format": SOURCES_FORMAT if self.sources else FORMAT,
            **senders,
            "receivers": list(map(str, self.receivers)),
            "unreachable": list(map(str, self.unreachable)),
            "unit": self.unit,
            "rate": self.rate,
            "upper_bound": self.upper_bound,
            "converged": self.converged,
            "balanced_rate": self.balanced_rate,
            "arcs": [
                {"from": str(u), "to": str(v), "share": share, "flow": flow}
                for u, v, share, flow in self.arcs
            ],
        }
        if self.asked_rate is not None:
            content |= {"asked_rate": self.asked_rate, "feasible": self.feasible}
        if self.cost is not None:
            content |= {"cost": self.cost, "ordinary_cost": self.ordinary_cost}
        if self.trees is not None:
            content |= {
                "trees_proved": self.trees_proved,
                "single_tree_rate": self.single_tree_rate,
            }
            content["trees"] = [
                {"rate": rate, "arcs": [[str(u), str(v)] for u, v in arcs]}
                for rate, arcs in self.trees
            ]
        if self.flows is not None:
            refuse_too_many(self.flows)
            content["flows"] = {str(t): _arc_items(flow, "flow") for t, flow in self.flows.items()}
        content["cuts"] = [{"weight": w, "nodes": list(map(str, nodes))} for w, nodes in self.cuts]
        content["distances"] = [
            {"from": str(u), "to": str(v), "kind": kind, "capacity": capacity, "distance": distance}
            for u, v, kind, capacity, distance in self.distances
        ]
        content["limits"] = [
            {"node": str(node), "side": side, "capacity": capacity, "price": price}
            for node, side, capacity, price in self.limits
        ]
        content["history"] = [list(bounds) for bounds in self.history]
        if self.trace is not None:
            content["trace"] = [each.to_dict() for each in self.trace]
        content["stats"] = self.stats
        return content

    def to_json(self) -> str:
        """The plan file's text, one top-level key a line."""
        return "".join(self._json_pieces())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan file. A failed write leaves an existing file as it was."""
        with replacing(Path(path)) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            file.writelines(self._json_pieces())

    def _json_pieces(self) -> Iterator[str]:
        """The flows and the trace go item by item, since as objects they take far more memory."""
        refuse_too_many(self.flows)
        dump = partial(json.dumps, allow_nan=False)
        flows = (self.flows or {}).items()
        large = {
            "flows": ("{}", (f"{dump(str(t))}: {dump(_arc_items(x, 'flow'))}" for t, x in flows)),
            "trace": ("[]", (dump(each.to_dict()) for each in self.trace or ())),
        }
        rest = replace(self, flows=self.flows and {}, trace=self.trace and ()).to_dict()
        for place, (key, value) in enumerate(rest.items()):
            yield f"{',' if place else '{'}\n {dump(key)}: "
            yield from _enclosed(*large[key]) if key in large else [dump(value)]
        yield "\n}\n"


def _enclosed(brackets: str, items: Iterable[str]) -> Iterator[str]:
    yield brackets[0]
    for place, item in enumerate(items):
        yield f", {item}" if place else item
    yield brackets[1]


def _relabel_arcs(label: Callable[[Hashable], Hashable], amounts: ByArc) -> ByArc:
    return {(label(u), label(v)): amount for (u, v), amount in amounts.items()}


def _arc_items(amounts: ByArc, key: str) -> list[dict[str, Any]]:
    return [{"from": str(u), "to": str(v), key: amount} for (u, v), amount in amounts.items()]
