"""What a plan says about each link and node, which every picture and table is drawn from."""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from braidcast.network.model import UNLIMITED, Link, Network
from braidcast.network.plan import Distance, Plan
from braidcast.network.prices import Prices
from braidcast.protocol.terms import kind_of
from braidcast.report.summary import bottlenecks

FAINTEST_FLOW = 1e-4  # of the rate, or of a link that is thinner: less is rounding
FULL = 0.95  # of a capacity. Before the bounds meet, links that have room to spare have prices too
SOURCE_AND_RECEIVER = "source and receiver"


class Row(NamedTuple):
    """Pairs are for the directions u→v and v→u."""

    link: Link
    shares: tuple[float, float]
    flows: tuple[float, float]
    prices: tuple[float, float]
    faintest: float  # the largest flow that counts as none
    priced: bool
    limiting: bool = False

    @property
    def kind(self) -> str:
        return kind_of(self.link.forward, self.link.backward, self.link.shared)

    @property
    def capacities(self) -> tuple[float, float]:
        """The most that each direction could have."""
        return self.link.forward + self.link.shared, self.link.backward + self.link.shared

    @property
    def ends(self) -> tuple[tuple[int, int], tuple[int, int]]:
        return (self.link.u, self.link.v), (self.link.v, self.link.u)

    @property
    def used(self) -> bool:
        return max(self.flows) > self.faintest

    @property
    def unlimited(self) -> bool:
        return max(self.capacities) >= UNLIMITED

    @property
    def use(self) -> float:
        """The fullest of the link's limits: either direction, or the two together."""
        limits = (*self.capacities, self.link.forward + self.link.backward + self.link.shared)
        loads = (*self.flows, sum(self.flows))
        return max(
            [0.0, *(load / limit for load, limit in zip(loads, limits, strict=True) if limit)]
        )

    @property
    def price(self) -> float:
        """More duplex capacity helps both directions at once."""
        return sum(self.prices) if self.kind == "duplex" else max(self.prices)


class LimitRow(NamedTuple):
    """A node's upload or download."""

    node: int
    side: str
    capacity: float
    flow: float  # of all its arcs together
    price: float
    priced: bool
    limiting: bool = False

    @property
    def use(self) -> float:
        return self.flow / self.capacity if self.capacity else 1.0


def limit_rows_of(network: Network, plan: Plan) -> list[LimitRow]:
    flows: defaultdict[tuple[Hashable, str], float] = defaultdict(float)
    for arc in plan.arcs if network.limited else ():
        flows[arc.tail, "upload"] += arc.flow
        flows[arc.head, "download"] += arc.flow
    prices: dict[tuple[Hashable, str], float] = {(x.node, x.side): x.price for x in plan.limits}
    priced = {(x.node, x.side) for x in bottlenecks(plan.distances, plan.limits)[1]}
    rows = [
        LimitRow(node, side, limits[node], flows[key], prices.get(key, 0.0), key in priced)
        for node in sorted(network.uploads.keys() | network.downloads.keys())
        for side, limits in (("upload", network.uploads), ("download", network.downloads))
        if node in limits
        for key in [(network.names[node], side)]
    ]
    return [row._replace(limiting=True) if _is_limiting(row, plan) else row for row in rows]


def rows_of(network: Network, plan: Plan) -> list[Row]:
    arcs = {(arc.tail, arc.head): (arc.share, arc.flow) for arc in plan.arcs}
    distances = distances_of(network, plan)
    prices: defaultdict[tuple[object, object], float] = defaultdict(float)
    for d in distances:
        for arc in [(d.tail, d.head)] + [(d.head, d.tail)] * (d.kind == "shared"):
            prices[arc] = max(prices[arc], d.distance)
    priced = {frozenset((d.tail, d.head)) for d in bottlenecks(distances, plan.limits)[0]}
    rows = []
    for link in network.links():
        u, v = network.names[link.u], network.names[link.v]
        there, back = arcs.get((u, v), (0.0, 0.0)), arcs.get((v, u), (0.0, 0.0))
        pairs = (there[0], back[0]), (there[1], back[1]), (prices[u, v], prices[v, u])
        faintest = FAINTEST_FLOW * min(plan.rate, max(link.forward, link.backward) + link.shared)
        row = Row(link, *pairs, faintest, frozenset((u, v)) in priced)
        rows.append(row._replace(limiting=True) if _is_limiting(row, plan) else row)
    return rows


def distances_of(network: Network, plan: Plan) -> list[Distance]:
    """Worked out from the cuts, as the verifier does: a plan need not list them."""
    numbers = network.numbers
    cuts = [
        (cut.weight, [numbers[n] for n in map(str, cut.nodes) if n in numbers]) for cut in plan.cuts
    ]
    uploads, downloads = (
        {numbers[str(limit.node)]: limit.price for limit in plan.limits if limit.side == side}
        for side in ("upload", "download")
    )
    return list(Prices(network, cuts, uploads, downloads).distances())


def costs_of(network: Network, plan: Plan) -> list[tuple[float, float]]:
    """By link, the cost of a unit in each direction. Empty unless the plan has a cost."""
    return [] if plan.cost is None else list(zip(*network.arc_costs(), strict=True))


def _is_limiting(row: Row | LimitRow, plan: Plan) -> bool:
    if plan.feasible is False:  # the proof alone says no, however little the plan's flows carry
        return row.priced
    # Nothing limits a rate that was asked for and lies below the bound.
    return row.priced and row.use >= FULL and (plan.converged or not plan.feasible)


def roles_of(plan: Plan) -> dict[Hashable, str]:
    """The terminals' roles. Any other node is a relay."""
    roles = dict.fromkeys(plan.receivers, "receiver")
    roles |= {name: SOURCE_AND_RECEIVER if name in roles else "source" for name in plan.senders}
    return roles | dict.fromkeys(plan.unreachable, "unreachable")
