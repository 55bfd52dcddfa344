"""The public functions. docs/api.md describes their options."""

import os
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, Literal, Unpack

from braidcast._given import Given, NetworkLike, ReadOptions, Receivers
from braidcast._options import RuleOptions, refuse_unknown
from braidcast._settings import make_settings, rate_of
from braidcast.network.errors import InputError
from braidcast.network.model import Multicast
from braidcast.network.plan import Plan, Progress
from braidcast.network.planfile import load_plan
from braidcast.network.verifier import check_plan
from braidcast.protocol.planning.settings import Settings
from braidcast.solver.answer import answer, check_question


class Options(ReadOptions, RuleOptions, total=False):
    flows: bool
    trace: bool
    progress: Progress | None


def solve(
    network: NetworkLike,
    source: Hashable = None,
    receivers: Receivers = None,
    *,
    method: Literal["subgradient", "lp"] = "subgradient",
    rate: float | str | None = None,
    trees: bool = False,
    least_cost: bool = False,
    sources: Receivers = None,
    initial: Mapping[Any, float] | None = None,
    **options: Unpack[Options],
) -> Plan:
    """Find and prove the highest rate from `source` to `receivers`, in this process.

    `network` is a NetworkX graph or a network file. `receivers` is some nodes, one node or "all".
    With a `rate`, the plan's `feasible` says whether that rate can be reached, and the plan holds
    either a routing at that rate or the distances that rule it out.

    `trees` adds the best packing without coding, `least_cost` makes the plan the cheapest of its
    rate, and `sources`, in place of `source`, gives each of several nodes data of its own.
    `initial` maps arcs (u, v) to their shares in the first round; other links start balanced.
    """
    if method not in ("subgradient", "lp"):
        raise InputError(f"method should be 'subgradient' or 'lp', not {method!r}")
    asked: dict[str, object] = {
        "trees": bool(trees),
        "least_cost": bool(least_cost),
        "sources": sources,
        "rate": rate,
    }
    asked |= {"method": method, "trace": bool(options.get("trace")), "initial": initial}
    check_question(asked | {"source": source}, "{}=".format)
    given, multicast, settings = prepare(network, source, receivers, options, Options, sources)
    plan = answer(
        multicast,
        settings,
        method=method,
        rate=None if rate is None else rate_of(rate, "rate", given.network.unit, positive=True),
        trees=trees,
        least_cost=least_cost,
        flows=options.get("flows", True),
        trace=bool(options.get("trace")),
        initial=None if initial is None else _numbered_shares(given, initial),
        progress=options.get("progress"),
    )
    return given.with_own_nodes(plan)


def verify(
    network: NetworkLike, plan: Plan | str | os.PathLike[str], **options: Unpack[ReadOptions]
) -> Plan:
    """Return the plan if it proves both its bounds on this network, else raise `PlanRejected`."""
    refuse_unknown(options, ReadOptions)
    given, loaded = Given(network, options), plan if isinstance(plan, Plan) else load_plan(plan)
    check_plan(given.network, given.with_names(loaded))
    return loaded


def distance_ratio(
    network: NetworkLike,
    source: Hashable = None,
    receivers: Receivers = None,
    *,
    distances: Mapping[Any, float],
    prices: Mapping[Any, float] | None = None,
    **options: Unpack[ReadOptions],
) -> float:
    """Theorem 1's ratio for a distance function: an upper bound on the rate, and tight at best.

    It is Σ capacity · distance over the length of the shortest multicast of rate 1. `distances`
    maps a link (u, v), or (u, v, "shared" or "oneway"), to its distance; the default is 0.
    `prices` does the same for a limit, (node, "upload" or "download"), and lengthens all its arcs.
    """
    from braidcast.solver import lp

    given, multicast, _ = prepare(network, source, receivers, options, ReadOptions)
    numbered: dict[Any, float] = {}
    for link, distance in distances.items():
        if not isinstance(link, tuple) or len(link) not in (2, 3):
            raise InputError(f"distances are keyed by (u, v) or (u, v, kind), not {link!r}")
        numbered[given.number(link[0]), given.number(link[1]), *link[2:]] = distance
    priced = {}
    for limit, price in (prices or {}).items():
        if not isinstance(limit, tuple) or len(limit) != 2:
            raise InputError(f"prices are keyed by (node, 'upload' or 'download'), not {limit!r}")
        priced[given.number(limit[0]), limit[1]] = price
    return lp.distance_ratio(multicast, numbered, priced)


def export_lp(
    network: NetworkLike,
    source: Hashable = None,
    receivers: Receivers = None,
    *,
    path: str | os.PathLike[str],
    dual: bool = False,
    **options: Unpack[ReadOptions],
) -> None:
    """Write the paper's primal or dual linear program to a `.lp` or `.mps` file."""
    from braidcast.solver import lp

    _, multicast, _ = prepare(network, source, receivers, options, ReadOptions)
    lp.export_lp(multicast, Path(path), dual=dual)


def _numbered_shares(given: Given, initial: Mapping[Any, float]) -> dict[tuple[int, int], float]:
    if not isinstance(initial, Mapping):
        raise InputError(
            f"initial should map arcs (u, v) to shares, not be a {type(initial).__name__}"
        )
    numbered = {}
    for arc, share in initial.items():
        if not isinstance(arc, tuple) or len(arc) != 2:
            raise InputError(f"initial is keyed by arcs (u, v), not {arc!r}")
        rate = rate_of(share, f"initial[{arc!r}]", given.network.unit)
        numbered[given.number(arc[0]), given.number(arc[1])] = rate
    return numbered


def prepare(
    network: NetworkLike,
    source: Hashable,
    receivers: Receivers,
    options: Any,
    allowed: type,
    sources: Receivers = None,
) -> tuple[Given, Multicast, Settings]:
    refuse_unknown(options, allowed)
    given = Given(network, options)
    choices = {name: options.get(name) for name in RuleOptions.__annotations__}
    multicast = given.multicast(source, receivers, sources)
    return given, multicast, make_settings(given.network.unit, choices)
