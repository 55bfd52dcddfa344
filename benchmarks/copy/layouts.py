"""The parts in which `copy` has to find its way: two networks, a long line, sites, new hosts."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import combinations
from math import inf
from statistics import median

from benchmarks.common import MBIT
from benchmarks.copy import networks
from benchmarks.copy.meter import Result
from benchmarks.copy.networks import Network
from benchmarks.copy.table import Table
from benchmarks.copy.testbed import Testbed
from benchmarks.copy.tools import TOOLS, braidcast, braidcast_at_once, carry_node
from tests.wan import Wan
from tests.wan.lan import Lan


@dataclass
class TwoNetworks(Network):
    second: float = 0.0  # each host's rate on the network that ssh does not use

    @contextmanager
    def emulated(self) -> Iterator[Lan]:
        with super().emulated() as lan:
            lan.second_network(self.second * MBIT)
            yield lan


@dataclass
class Sites(Network):
    """Each site has a `trunk` to the switch of the hosts that are in no site."""

    sites: dict[str, list[str]] = field(default_factory=dict)

    @contextmanager
    def emulated(self) -> Iterator[Lan | Wan]:
        core = [host for host in self.names if not any(host in s for s in self.sites.values())]
        with self._far_apart(core) if self.delay else self._switched(core) as emulator:
            for host in self.names:
                emulator.limit(host, up=self.uploads[host] * MBIT, down=self.downloads[host] * MBIT)
            yield emulator

    def entered(self, emulator: Lan | Wan) -> int:
        """The most bytes that have entered any site."""
        if isinstance(emulator, Lan):
            return max(emulator.crossed(site)[0] for site in self.sites)
        return max(
            sum(emulator.carried(u, v) for v in hosts for u in self.names if u not in hosts)
            for hosts in self.sites.values()
        )

    @contextmanager
    def _switched(self, core: list[str]) -> Iterator[Lan]:
        with Lan({"core": core} | self.sites) as lan:
            for site in self.sites:
                lan.trunk(site, self.trunk * MBIT)
            yield lan

    @contextmanager
    def _far_apart(self, core: list[str]) -> Iterator[Wan]:
        """Here each pair of sites has a line of its own."""
        groups = list(filter(None, [core, *self.sites.values()]))
        with Wan(self.names) as wan:
            for hosts in groups:
                wan.switch(hosts)
            for left, right in combinations(groups, 2):
                wan.line(left, right, self.trunk * MBIT, delay=self.delay)
            yield wan


def second(table: Table) -> None:
    """4 receivers with ssh on 100 Mbit/s, and a second network of 600; parts are of that"""
    _on_two_networks(table, 600, limit=600)


def both(table: Table) -> None:
    """4 receivers on two networks of 100 Mbit/s; parts are of both"""
    _on_two_networks(table, 100, limit=200)


def distant(table: Table) -> None:
    """one receiver at 600 Mbit/s, with a round trip of 150 ms"""
    network = networks.equal(1, 600, delay=0.075)
    for tool in table.tools("braidcast", "scp"):
        size = table.size(600 if tool == "braidcast" else 100, 30)
        table.show(tool, table.repeat(tool, network, size, TOOLS[tool]), size, 1, network.limit)


def three(table: Table) -> None:
    """three sites of three hosts at 400 Mbit/s, each behind a line of 40"""
    rates = networks.equal(9, 400).uploads
    sites = {f"site{s}": [f"h{3 * s + n}" for n in (1, 2, 3)] for s in range(3)}
    network = Sites(rates, rates, trunk=40, sites=sites)
    without = {name: rates[name] for name in list(rates)[:9]}
    others = {f"site{s}": [f"h{3 * s + n}" for n in (0, 1, 2)] for s in (1, 2)}
    inside = Sites(without, without, trunk=40, sites={"site0": ["h0", "h1", "h2"]} | others)
    for title, layout in (("the source outside", network), ("the source in a site", inside)):

        def run(bed: Testbed, layout: Sites = layout) -> Result:
            carry_node(bed, bed.receivers)
            before = layout.entered(bed.network)
            result = braidcast(bed)
            result.entered = layout.entered(bed.network) - before
            return result

        size = table.size(40, 30)
        results = table.repeat(title, layout, size, run)
        table.show(title, results, size, len(layout.receivers), layout.limit)


def new(table: Table) -> None:
    """1 MB to twelve hosts that have no node yet, at 100 Mbit/s and at 1 Gbit/s"""

    def run(bed: Testbed) -> tuple[Result, float]:
        bed.separate_caches()
        carry_node(bed, [bed.receivers[0]])  # so that the node is packed already
        bed.receivers = bed.receivers[1:]
        [packed] = bed.folder.glob(".cache/braidcast/packed-*")
        before = bed.network.sent(bed.source)
        result = braidcast_at_once(bed)
        return result, (bed.network.sent(bed.source) - before) / packed.stat().st_size

    for rate in (100, 1000):
        title = f"braidcast, {rate} Mbit/s"
        if runs := table.repeat(title, networks.equal(13, rate), 10**6, run):
            results, copies = zip(*runs, strict=True)
            remark = f"the source sent {median(copies):.2f} times the node's size"
            table.show(title, results, 10**6, 12, inf, remark)


PARTS = second, both, distant, three, new


def _on_two_networks(table: Table, rate: float, limit: float) -> None:
    rates = networks.equal(4, 100).uploads
    network, size = TwoNetworks(rates, rates, second=rate), table.size(limit, 20)

    def run(bed: Testbed) -> Result:
        result = braidcast(bed)
        result.sent += sum(bed.network.sent(host, "eth1") for host in network.names)
        return result

    table.show("braidcast", table.repeat("braidcast", network, size, run), size, 4, limit)
