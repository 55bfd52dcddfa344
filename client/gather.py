"""The nodes' reports, put together as a network and its plan."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

from braidcast.network.model import Multicast, Network, NetworkBuilder
from braidcast.network.plan import Plan, Round
from braidcast.network.solution import Solution, cut_off, make_plan
from braidcast.protocol import wire
from braidcast.protocol.control.reports import NodeReport
from braidcast.protocol.planning import allowances
from braidcast.protocol.planning.parts import Outcome, Part

_REPORTS: wire.Decoder[NodeReport] = wire.Decoder(NodeReport)


class Gathered:
    """The reports that one question brought back."""

    def __init__(self, source: str, reports: Sequence[NodeReport]) -> None:
        self.source = source
        self.reports = {report.name: report for report in reports}
        self.epoch = self.reports[source].epoch
        self.parts = {r.name: r.part for r in reports if r.part and r.epoch == self.epoch}

    @classmethod
    def decode(cls, encoded: Sequence[bytes]) -> Self:
        reports = list(map(_REPORTS.decode, encoded))
        return cls(reports[0].name, reports)  # the source's own comes first

    @property
    def outcome(self) -> Outcome | None:
        """That of the current plan, if every node in it has answered and still stands by it."""
        outcome = self.reports[self.source].outcome
        if not outcome or outcome.nodes != len(self.parts):
            return None
        terms = {(n, x.neighbour): x.terms for n, part in self.parts.items() for x in part.links}
        # While a change is on its way to a link's other end, that end may yet object to it.
        agreed = all(terms.get((v, u)) == ours.mirrored() for (u, v), ours in terms.items())
        return outcome if agreed else None

    def rounds(self) -> list[Round]:
        """The rounds that were asked for, as far as every node of the epoch has reported them."""
        traces = {n: r.trace for n, r in self.reports.items() if r.trace and r.epoch == self.epoch}
        own = traces.get(self.source)
        if not (own and own.flows and own.nodes == len(traces)):
            return []
        rounds = []
        for found, *rows in zip(
            own.flows.rows, *(x.shares.rows for x in traces.values()), strict=False
        ):
            sides: dict[int, list[str]] = {cut: [] for cut in found.cuts}
            shares: dict[tuple[Hashable, Hashable], float] = {}
            for (name, trace), row in zip(traces.items(), rows, strict=True):
                for cut in row.cuts:
                    sides[cut].append(name)
                for head, share in zip(trace.shares.columns, row.values, strict=True):
                    shares[name, head] = share
            flows: dict[Hashable, float] = dict(zip(own.flows.columns, found.values, strict=True))
            cuts = tuple(tuple(sorted(nodes)) for nodes in sides.values())
            rounds.append(Round(min(found.values), flows, cuts, found.step, shares))
        return rounds

    def total(self, counter: str) -> int:
        return sum(report.counters.get(counter, 0) for report in self.reports.values())

    def network(self, unit: Any = None) -> Network:
        """The network that the plan is for, as its nodes describe it."""
        builder = NetworkBuilder()
        for name, part in sorted(self.parts.items()):
            builder.add_node(name)
            for link in part.links:
                builder.add_link(name, link.neighbour, link.terms.outgoing, "oneway")
                if name < link.neighbour:
                    builder.add_link(name, link.neighbour, link.terms.shared, "shared")
        for name in self.outcome.receivers if self.outcome else ():
            builder.add_node(name)
        network = builder.build()
        network.unit = unit
        for name, part in self.parts.items():
            if part.limits.upload is not None:
                network.uploads[network.numbers[name]] = part.limits.upload
            if part.limits.download is not None:
                network.downloads[network.numbers[name]] = part.limits.download
        return network

    def plan(self, network: Network, *, flows: bool, **stats: Any) -> Plan:
        outcome = self.outcome
        assert outcome, "ask for a plan only when there is an outcome"
        receivers = tuple(network.numbers[name] for name in outcome.receivers)
        multicast = Multicast(network, network.numbers[self.source], receivers)
        nobody_served = cut_off(multicast) if outcome.unreachable == outcome.receivers else None
        solution = nobody_served or _solution(network, self.parts, outcome, receivers)
        solution.arc_shares = _orientation(network, self.parts, self.source) or solution.arc_shares
        if not flows:
            solution.flows = None
        solution.stats = {
            "rounds": len(outcome.history),
            "sweeps": outcome.sweeps,
            "messages": self.total("messages"),
            "bytes": self.total("bytes"),
            "rule": outcome.rule,
            "paced_by": outcome.scheduled_by,
            "nodes": outcome.nodes,
            **stats,
        }
        return make_plan(multicast, solution, outcome.gap)


def _orientation(
    network: Network, parts: dict[str, Part], source: str
) -> tuple[list[float], list[float]] | None:
    """By link, the whole shares of the round that found the rate, if every node stands by them."""
    known = {name: part.orientation for name, part in parts.items() if part.orientation is not None}
    if len(known) < len(parts):
        return None

    def share(tail: str, head: str) -> float:
        if head == source and parts[source].limits.download is not None:
            return 0.0  # the rounds ignore this limit, since the source is sent nothing
        return known.get(tail, {}).get(head, 0.0)

    ends = [(network.names[link.u], network.names[link.v]) for link in network.links()]
    return [share(u, v) for u, v in ends], [share(v, u) for u, v in ends]


def _solution(
    network: Network, parts: dict[str, Part], outcome: Outcome, receivers: tuple[int, ...]
) -> Solution:
    arcs = {(name, link.neighbour): link for name, part in parts.items() for link in part.links}
    unreachable = [network.numbers[name] for name in outcome.unreachable]
    flows: dict[int, list[tuple[int, float]]] = {t: [] for t in receivers if t not in unreachable}
    grants = {name: allowances.grants(part, part.limits.download) for name, part in parts.items()}
    shares, loads, loads_back = [], [], []
    arc_shares: tuple[list[float], list[float]] = [], []
    for number, link in enumerate(network.links()):
        u, v = network.names[link.u], network.names[link.v]
        there, back = arcs.get((u, v)), arcs.get((v, u))
        if there and back:
            # Rounding to quanta leaves a crumb of the link to neither end. It goes to the larger
            # share, so that the smaller is not lost in the subtraction.
            shares.append(there.share if there.share < back.share else link.shared - back.share)
            for sign, arc in ((1, there), (-1, back)):
                for receiver, amount in arc.flows.items():
                    flows[receivers[receiver]].append((number, sign * amount))
        else:
            shares.append(link.shared / 2)
        for column, tail, head in zip(arc_shares, (u, v), (v, u), strict=True):
            most = arcs[tail, head].allowance if there and back else 0.0
            column.append(min(most, grants.get(head, {}).get(tail, most)))
        loads.append(there.load if there else 0.0)
        loads_back.append(back.load if back else 0.0)
    members: dict[int, list[int]] = {cut: [] for cut in outcome.proof}
    for name, part in parts.items():
        for cut in part.cuts:
            members[cut].append(network.numbers[name])
    cuts = [(outcome.proof[cut], sorted(nodes)) for cut, nodes in members.items()]
    return Solution(
        rate=outcome.rate,
        shares=shares,
        forward_loads=loads,
        backward_loads=loads_back,
        flows=dict(flows),
        cuts=list(cuts),
        unreachable=unreachable,
        balanced_rate=outcome.balanced_rate,
        history=[(lower, upper) for lower, upper in outcome.history],
        arc_shares=arc_shares if network.limited else None,
        upload_prices={
            network.numbers[n]: x.upload_price for n, x in parts.items() if x.upload_price
        },
        download_prices={
            network.numbers[n]: x.download_price for n, x in parts.items() if x.download_price
        },
    )
