"""The true networks, in Mbit/s with TCP/IP's headers, and their optima."""

import tempfile
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import inf
from pathlib import Path

import braidcast
from tests.reference.seeded import Problem, behind_a_switch, problem
from tests.wan import Wan

MBIT = 1e6
BACKBONE_RATE = 25
TEN = [f"h{i}" for i in range(10)]


@dataclass
class Scenario:
    title: str
    problem: Problem
    delay: float = 0.0  # of each link, one way
    loss: float = 0.0
    mtu: int | None = None  # where it is not the user's choice

    @cached_property
    def plan(self) -> braidcast.Plan:
        with tempfile.TemporaryDirectory() as folder:
            network, _ = self.problem.save(Path(folder))
            plan = braidcast.solve(network, self.problem.source, self.problem.receivers)
            return braidcast.verify(network, plan)

    def host(self, node: str) -> str:
        return node

    def neighbours(self, node: str) -> list[str]:
        return [v if u == node else u for u, v, *_ in self.problem.links if node in (u, v)]

    def lay_out(self, wan: Wan) -> None:
        """Give the emulator these capacities; it may be running."""
        for u, v, capacity, kind in self.problem.links:
            rate = 0 if capacity == inf else capacity * MBIT
            wan.link(u, v, rate, kind=kind, delay=self.delay, loss=self.loss)
        ups, downs = self.problem.uploads, self.problem.downloads
        for node in wan.names:
            wan.limit(node, up=ups.get(node, 0) * MBIT, down=downs.get(node, 0) * MBIT)

    def scaled(self, factor) -> "Scenario":
        """With the capacity of each link multiplied by `factor(u, v)`."""
        links = [(u, v, c * factor(u, v), kind) for u, v, c, kind in self.problem.links]
        return replace(self, problem=replace(self.problem, links=links))

    def without(self, node: str) -> "Scenario":
        return self.scaled(lambda *ends: node not in ends)


class TwoSites(Scenario):
    """Every pair across the sites shares the last link, which stands for the line.

    No receiver at the far site can get more than the line carries, and the one link reaches that.
    """

    def neighbours(self, node: str) -> list[str]:
        return [other for other in TEN if other != node]

    def lay_out(self, wan: Wan) -> None:
        for site in (TEN[:5], TEN[5:]):
            wan.switch(site, delay=0.0005)
        for host in TEN:
            wan.limit(host, up=100 * MBIT, down=100 * MBIT)
        wan.line(TEN[:5], TEN[5:], self.problem.links[-1][2] * MBIT, delay=self.delay)


class OneMachine(Scenario):
    """The nodes share a host, so their packets cross its loopback and never the emulator."""

    def host(self, node: str) -> str:
        return "machine"

    def lay_out(self, wan: Wan) -> None:
        pass


def hosts(title: str, uploads: list[float], download: float = 100) -> Scenario:
    limits = dict(zip(TEN, uploads, strict=True)), dict.fromkeys(TEN, download)
    return Scenario(title, Problem(behind_a_switch(TEN), TEN[0], TEN[1:], *limits), delay=0.005)


def unequal_hosts() -> Scenario:
    return hosts("ten unequal hosts", [60, 40, 40, 20, 20, 20, 10, 10, 10, 10])


def equal_hosts() -> Scenario:
    return hosts("ten equal hosts", [20] * 10)


def two_sites() -> Scenario:
    pairs = [*combinations(TEN[:5], 2), *combinations(TEN[5:], 2)]
    links = [(u, v, 25, "duplex") for u, v in pairs] + [(TEN[0], TEN[5], 20, "duplex")]
    return TwoSites("two sites, one thin line", Problem(links, TEN[0], TEN[1:]), delay=0.02)


def backbone(shape: str) -> Scenario:
    """A shape from TopoHub with seeded shared links and ten receivers."""
    drawn = problem(f"{shape}-10-random")
    scenario = Scenario(f"{shape}, {len(drawn.nodes)} nodes", drawn, delay=0.01)
    return scenario.scaled(lambda *_: round(BACKBONE_RATE / scenario.plan.rate, 4))


def long_line() -> Scenario:
    line = Problem([("near", "far", 20, "duplex")], "near", ["far"])
    return Scenario("a line with a 700 ms round trip", line, delay=0.35, mtu=1500)


def two_on_loopback() -> Scenario:
    return OneMachine("two nodes on loopback", Problem([("a", "b", 1e5, "duplex")], "a", ["b"]))
