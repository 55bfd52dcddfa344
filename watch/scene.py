"""A running network as the page shows it: its last plan, drawn on all the nodes and links known.

A plan leaves out what is down. The picture keeps it, so that nothing moves when a node dies.
"""

from array import array
from collections.abc import Collection, Iterable
from typing import NamedTuple

from braidcast.client.status import Status
from braidcast.network.model import Network
from braidcast.network.plan import Plan
from braidcast.network.units import format_rate
from braidcast.protocol.control.lines import Line
from braidcast.protocol.terms import LinkTerms
from braidcast.report.faults import Faults

Pair = tuple[str, str]
StatedLinks = dict[Pair, LinkTerms]  # each link once, as seen from the first of its pair


class Scene(NamedTuple):
    network: Network  # with the capacities that the plan is for: none for a link that was down
    plan: Plan
    stated: StatedLinks  # in the order of the network's links
    faults: Faults
    troubles: list[str]  # the faults in words, and what else an operator should know


class Topology:
    """Every node and link that has been heard of, with the capacities that were last stated."""

    def __init__(self, source: str, initial: Network | None) -> None:
        self._initial, self._source = initial, source
        self.names = list(initial.names) if initial else [source]
        self.links: StatedLinks = _links_of(initial) if initial else {}
        self.receivers: tuple[str, ...] = ()

    def learn(self, status: Status) -> None:
        reports = status.gathered.reports
        self.receivers = tuple(reports[self._source].receivers)
        for name, report in sorted(reports.items()):
            for link in report.links:
                if (link.neighbour, name) in self.links:
                    if link.neighbour not in reports:
                        self.links[link.neighbour, name] = link.terms.mirrored()
                else:
                    self.links[name, link.neighbour] = link.terms
        if not self._initial:
            # A link that an end no longer lists was taken out of the deployment. The rest get a
            # fixed order, so that every page has the same picture.
            listed = {name: {x.neighbour for x in report.links} for name, report in reports.items()}
            self.links = {
                (u, v): self.links[u, v]
                for u, v in sorted(self.links, key=sorted)
                if v in listed.get(u, [v]) and u in listed.get(v, [u])
            }
            ends = (name for pair in self.links for name in pair)
            self.names = sorted({self._source, *self.receivers, *ends})

    def network(self, planned: Network) -> Network:
        """All nodes and links, with the capacities and limits of `planned`."""
        numbers = {name: number for number, name in enumerate(self.names)}
        terms = _links_of(planned)
        terms |= {(v, u): link.mirrored() for (u, v), link in terms.items()}
        links = [terms.get(pair, LinkTerms()) for pair in self.links]
        network = Network(
            list(self.names),
            array("i", (numbers[u] for u, _ in self.links)),
            array("i", (numbers[v] for _, v in self.links)),
            array("d", (link.outgoing for link in links)),
            array("d", (link.incoming for link in links)),
            array("d", (link.shared for link in links)),
            unit=planned.unit,
            title=f"The network of {self._source}",
            source=self._source,
            uploads={numbers[planned.names[n]]: rate for n, rate in planned.uploads.items()},
            downloads={numbers[planned.names[n]]: rate for n, rate in planned.downloads.items()},
        )
        if self._initial:
            network.title = self._initial.title or network.title
            network.positions, network.geographic = (
                self._initial.positions,
                self._initial.geographic,
            )
        return network

    def no_plan(self, unit: str | None) -> Plan:
        """What is drawn until the first epoch has ended."""
        return Plan(self._source, self.receivers, 0.0, 0.0, False, (), None, (), unit=unit)


class Health(NamedTuple):
    """What is down or slow, by name."""

    down_nodes: list[str]
    down_links: list[Pair]  # between nodes that are up
    slow_nodes: list[str]
    slow_links: list[Pair]
    troubles: list[str]

    def faults(self, network: Network, links: Iterable[Pair]) -> Faults:
        numbers, down = network.numbers, set(self.down_nodes)
        broken = [*self.down_links, *(pair for pair in links if not down.isdisjoint(pair))]
        return Faults(
            tuple(numbers[name] for name in self.down_nodes),
            tuple((numbers[u], numbers[v]) for u, v in broken),
            tuple(numbers[name] for name in self.slow_nodes),
            tuple((numbers[u], numbers[v]) for u, v in self.slow_links),
        )


def health_of(
    topology: Topology, status: Status, dead: Collection[str], lines: list[Line], unit: str | None
) -> Health:
    """`dead` and `lines` are known at once, while the nodes take seconds to notice a silence."""
    answering = status.gathered.reports.keys() - set(dead)
    down = [name for name in topology.names if name not in answering]
    troubles = [f"{name} is {'down' if name in dead else 'down or cut off'}." for name in down]
    causes = {frozenset(pair): "is down" for pair in status.links("down", "never seen")}
    causes |= {frozenset(pair): "is disputed by its ends" for pair in status.links("disputed")}
    causes |= {line.ends: "is cut" for line in lines if line.is_cut}
    broken = [pair for pair in topology.links if frozenset(pair) in causes]
    broken = [
        pair for pair in broken if answering >= {*pair} or causes[frozenset(pair)] == "is cut"
    ]
    troubles += (f"{u} – {v} {causes[frozenset((u, v))]}." for u, v in broken)

    slow_nodes, slow_links = [], []
    for found in status.measured():
        if "node" in found:
            slow_nodes.append(found["node"])
            what = f"{found['node']}'s {found['side']}"
        else:
            slow_links.append((found["from"], found["to"]))
            what = f"{found['from']} {'–' if found['kind'] == 'shared' else '→'} {found['to']}"
        stated = "no limit" if found["stated"] is None else format_rate(found["stated"], unit)
        measured = format_rate(float(f"{found['measured']:.3g}"), unit)
        troubles.append(f"{what} is measured at {measured}; {stated} was stated.")
    for line in lines:
        if line.is_shaped and not line.is_cut:
            capacity = format_rate(capacity_of(line.terms), unit)
            troubles.append(f"The line {line.u} – {line.v} is shaped to {capacity}.")
    if status.brief.coordinator == "down":
        troubles.append("The coordinator is down, so the source sets the step sizes.")
    # Why a neighbour cannot be reached is worth saying only if it is not known to be dead.
    explained = [f"no connection to {name}:" for name in dead]
    troubles += (words for words in status.problems() if not any(x in words for x in explained))
    return Health(down, broken, slow_nodes, slow_links, troubles)


def capacity_of(terms: LinkTerms) -> float:
    """The most that a link carries in one direction."""
    return max(terms.outgoing, terms.incoming) + terms.shared


def _links_of(network: Network) -> StatedLinks:
    return {
        (network.names[x.u], network.names[x.v]): LinkTerms.of(x.forward, x.backward, x.shared)
        for x in network.links()
    }
