"""`braidcast measure`: experiments that load a running network, and the network that they show.

An arc that is filled alone shows the least of its link, its tail's upload and its head's download.
All of a node's arcs, filled together, show its upload or its download, if they then carry less
than they do one by one.
"""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from braidcast.client.gather import Gathered
from braidcast.client.operator import Operator
from braidcast.network.errors import RunError
from braidcast.network.model import UNLIMITED, Network, NetworkBuilder
from braidcast.network.spelling import some
from braidcast.protocol.control.reports import NodeReport
from braidcast.protocol.terms import Experiment

Arc = tuple[str, str]

SECONDS = 1.5  # of each experiment
BETWEEN_SECONDS = 0.3  # for queues to drain
POLL_SECONDS = 0.1
LATE_SECONDS = 90.0  # past which an experiment is taken to have been lost
CLEARLY_LESS = 0.88  # two rates that differ by less than this may be one capacity, measured twice


@dataclass
class Measurement:
    source: str
    reports: Mapping[str, NodeReport]
    rates: dict[frozenset[Arc], dict[Arc, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.receivers = self.reports[self.source].receivers
        self.stated = {
            (name, link.neighbour): link.terms
            for name, report in self.reports.items()
            for link in report.links
            if link.state == "up" and link.neighbour in self.reports
        }
        self._arcs = [arc for arc, terms in self.stated.items() if terms.outgoing + terms.shared]
        self._out: dict[str, list[Arc]] = {name: [] for name in self.reports}
        self._in: dict[str, list[Arc]] = {name: [] for name in self.reports}
        for arc in self._arcs:
            self._out[arc[0]].append(arc)
            self._in[arc[1]].append(arc)
        stars = [arcs for arcs in (*self._out.values(), *self._in.values()) if len(arcs) > 1]
        self.rounds = _side_by_side(map(frozenset, [*stars, *([arc] for arc in self._arcs)]))

    @property
    def seconds(self) -> float:
        """About how long it loads the network. Links of over 0.1 s take longer."""
        return len(self.rounds) * (SECONDS + BETWEEN_SECONDS + 2 * POLL_SECONDS)

    def experiment(self, fillings: list[frozenset[Arc]]) -> Experiment:
        heads: dict[str, dict[str, float]] = {}
        for arcs in fillings:
            for tail, head in sorted(arcs):
                heads.setdefault(tail, {})[head] = self._ceiling((tail, head), arcs)
        return Experiment(arcs=heads, seconds=SECONDS)

    def record(self, fillings: list[frozenset[Arc]], found: Mapping[str, dict[str, float]]) -> None:
        for arcs in fillings:
            self.rates[arcs] = {(u, v): found[u][v] for u, v in arcs if v in found[u]}

    def unmeasured(self) -> list[Arc]:
        return [arc for arc in self._arcs if self._alone(arc) is None]

    def network(self, unit: str | None) -> Network:
        """What is stated, lowered to what was measured."""
        uploads = {n: self._limit(self._out[n], r.limits.upload) for n, r in self.reports.items()}
        downloads = {
            n: self._limit(self._in[n], r.limits.download) for n, r in self.reports.items()
        }

        def capacity(arc: Arc, stated: float) -> float:
            """A link that its ends' limits hid is only known to be no smaller than those."""
            alone, limits = self._alone(arc), (uploads[arc[0]], downloads[arc[1]])
            if alone is None or any(x is not None and alone >= CLEARLY_LESS * x for x in limits):
                return stated
            return _within(alone, stated)

        builder = NetworkBuilder()
        numbers = {name: builder.add_node(name) for name in self.reports}
        for (u, v), terms in self.stated.items():
            there = capacity((u, v), terms.outgoing + terms.shared)
            if terms.outgoing:
                builder.add_link(u, v, min(there, terms.outgoing), "oneway")
            if terms.shared and u < v:
                back = capacity((v, u), terms.incoming + terms.shared)
                shared = max(0.0, there - terms.outgoing, back - terms.incoming)
                # Where only one direction is hidden, the other has shown the link.
                if max(there, back) == terms.shared > min(there, back):
                    shared = min(there, back)
                builder.add_link(u, v, shared, "shared")
        network = builder.build()
        network.unit, network.source = "bit/s" if unit else None, self.source
        network.receivers = tuple(name for name in self.receivers if name in numbers)
        network.uploads = {numbers[n]: rate for n, rate in uploads.items() if rate is not None}
        network.downloads = {numbers[n]: rate for n, rate in downloads.items() if rate is not None}
        return network

    def _ceiling(self, arc: Arc, among: Iterable[Arc]) -> float:
        """Arcs that are filled together get equal parts of their head's stated download."""
        download = self.reports[arc[1]].limits.download
        return UNLIMITED if download is None else download / sum(v == arc[1] for _, v in among)

    def _alone(self, arc: Arc) -> float | None:
        return self.rates.get(frozenset([arc]), {}).get(arc)

    def _limit(self, arcs: list[Arc], stated: float | None) -> float | None:
        together = sum(self.rates.get(frozenset(arcs), {}).values())
        alone = [self._alone(arc) or 0.0 for arc in arcs]
        possible = sum(min(x, self._ceiling(arc, arcs)) for arc, x in zip(arcs, alone, strict=True))
        if not 0 < together < CLEARLY_LESS * possible:
            return stated
        return _within(max(together, *alone), UNLIMITED if stated is None else stated)


async def prepare(operator: Operator) -> Measurement:
    gathered = await operator.inspect()
    _check_idle(gathered)
    return Measurement(gathered.source, gathered.reports)


async def conduct(
    operator: Operator, measurement: Measurement, progress: Callable[[int], None]
) -> None:
    """`progress` gets the number of rounds done."""
    for done, fillings in enumerate(measurement.rounds, 1):
        measurement.record(fillings, await _findings(operator, measurement.experiment(fillings)))
        progress(done)
        await asyncio.sleep(BETWEEN_SECONDS)


async def _findings(operator: Operator, experiment: Experiment) -> dict[str, dict[str, float]]:
    loop = asyncio.get_running_loop()
    over_at = loop.time() + experiment.seconds
    await operator.inspect(change=experiment)
    await asyncio.sleep(over_at - loop.time())
    while True:
        await asyncio.sleep(POLL_SECONDS)
        gathered = await operator.inspect()
        _check_idle(gathered)
        reports = gathered.reports
        found = {n: x for n, report in reports.items() if (x := report.findings) is not None}
        if not (missing := [tail for tail in experiment.arcs if tail not in found]):
            return found
        if not reports.keys() >= set(missing) or loop.time() > over_at + LATE_SECONDS:
            raise RunError(f"{some(missing)} stopped answering; measure again once all is steady")


def _check_idle(gathered: Gathered) -> None:
    if gathered.reports[gathered.source].carrying:
        raise RunError(f"source {gathered.source} is sending; measure when it has finished")


def _side_by_side(fillings: Iterable[frozenset[Arc]]) -> list[list[frozenset[Arc]]]:
    """Rounds, in each of which no node takes part twice."""
    rounds: list[tuple[set[str], list[frozenset[Arc]]]] = []
    for arcs in fillings:
        nodes = {node for arc in arcs for node in arc}
        place = next((place for place in rounds if nodes.isdisjoint(place[0])), None)
        if place is None:
            rounds.append(place := (set(), []))
        place[0].update(nodes)
        place[1].append(arcs)
    return [together for _, together in rounds]


def _within(measured: float, stated: float) -> float:
    """A stated capacity that was all but reached is right. More digits than three mean nothing."""
    return stated if measured >= 0.96 * stated else float(f"{measured:.3g}")
