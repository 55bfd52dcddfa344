"""The true networks, in Mbit/s with TCP/IP's headers, and their optima."""

import tempfile
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from pathlib import Path

import braidcast
from benchmarks.common import MBIT
from benchmarks.copy import networks
from tests.reference.seeded import Problem, behind_a_switch, problem
from tests.wan import Wan
from tests.wan.lan import Lan

ETHERNET = 1514 / 1500  # the kernel's queues count that header too


@dataclass
class Scenario:
    title: str
    problem: Problem
    delay: float = 0.0  # of each link, one way
    loss: float = 0.0
    mtu: int | None = None  # where it is not the user's choice
    no_root: bool = False  # whatever the user chose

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

    def emulator(self, mtu: int) -> Wan | Lan:
        return Wan(dict.fromkeys(map(self.host, self.problem.nodes)), mtu=self.mtu or mtu)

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


class OneMachine(Scenario):
    """The nodes share a host, so their packets cross its loopback and never the emulator."""

    def host(self, node: str) -> str:
        return "machine"

    def lay_out(self, wan: Wan) -> None:
        pass


class InKernel(Scenario):
    """Lines with no delay and 1,500-byte packets, which cost the processors almost nothing.

    A shared link has its capacity each way, so acknowledgements are free.
    """

    def emulator(self, mtu: int) -> Lan:
        return Lan(self.problem.nodes)

    def lay_out(self, lan: Lan) -> None:
        for u, v, capacity, _ in self.problem.links:
            lan.link(u, v, capacity * MBIT * ETHERNET)


def butterfly(rate: int) -> Scenario:
    scenario = InKernel(f"butterfly at {rate} Mbit/s", problem("butterfly"), no_root=True)
    return scenario.scaled(lambda *_: rate / 20)


def unequal_hosts() -> Scenario:
    hosts = networks.unequal()
    links = behind_a_switch(hosts.names)
    limited = Problem(links, hosts.source, hosts.receivers, hosts.uploads, hosts.downloads)
    return Scenario("ten unequal hosts", limited, delay=hosts.delay)


def backbone(shape: str, rate: float) -> Scenario:
    """A shape from TopoHub with seeded shared links and ten receivers."""
    drawn = problem(f"{shape}-10-random")
    scenario = Scenario(f"{shape}, {len(drawn.nodes)} nodes", drawn, delay=0.01)
    return scenario.scaled(lambda *_: round(rate / scenario.plan.rate, 4))


def backbone_on_loopback(shape: str, rate: float) -> Scenario:
    """Only the nodes themselves keep to the capacities."""
    emulated = backbone(shape, rate)
    return OneMachine(f"{emulated.title}, on loopback", emulated.problem, no_root=True)


def long_line() -> Scenario:
    line = Problem([("near", "far", 20, "duplex")], "near", ["far"])
    return Scenario("a line with a 700 ms round trip", line, delay=0.35, mtu=1500)


def two_on_loopback() -> Scenario:
    return OneMachine("two nodes on loopback", Problem([("a", "b", 1e5, "duplex")], "a", ["b"]))
