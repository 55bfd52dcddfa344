"""What is measured. Each part prints one table."""

from functools import partial
from math import inf
from statistics import median

from benchmarks.copy import launchers, layouts, networks
from benchmarks.copy.meter import Peaks, Result, Threads
from benchmarks.copy.networks import Network
from benchmarks.copy.release import release
from benchmarks.copy.table import Table
from benchmarks.copy.testbed import Testbed
from benchmarks.copy.tools import TOOLS, braidcast, braidcast_at_once
from benchmarks.copy.updates import changed, edited, growth, tree
from benchmarks.copy.urls import url

USUAL = "braidcast", "libtorrent", "chain", "rsync"


def gigabit(table: Table) -> None:
    """4 receivers at 1 Gbit/s"""
    _compare(table, networks.equal(4, 1000), 16)


def eight(table: Table) -> None:
    """8 receivers at 250 Mbit/s"""
    _compare(table, networks.equal(8, 250), 30)


def many(table: Table) -> None:
    """32 receivers at 50 Mbit/s"""
    _compare(table, networks.equal(32, 50), 45)


def unequal(table: Table) -> None:
    """ten unequal hosts, 5 ms apart; the processor time includes the emulator's"""
    _compare(table, networks.unequal(), 60)


def sites(table: Table) -> None:
    """two sites of four at 200 Mbit/s, with 50 Mbit/s between them"""
    _compare(table, networks.equal(7, 200, far=["h4", "h5", "h6", "h7"], trunk=50), 30)


def uploads(table: Table) -> None:
    """8 receivers that download 250 Mbit/s, of which four upload 10 and four 500"""
    _compare(table, networks.hosts([250, *[10, 500] * 4], [250] * 9), 30)


def slow(table: Table) -> None:
    """6 receivers at 250 Mbit/s but for one at 50, and the five without it"""
    rates = [250] * 6 + [50]
    five, six = networks.equal(5, 250), networks.hosts(rates, rates)
    for tool in table.tools(*USUAL):
        size, shorter = table.fitted(tool, six, five.limit, 15)
        without = table.repeat(title := f"{tool}, without it", five, size, TOOLS[tool])
        table.show(title, without, size, 5, five.limit, shorter)
        results = table.repeat(title := f"{tool}, with it", six, size, TOOLS[tool])
        remarks = []
        for words, how in (("the others had it", "finished"), ("by its own account", "reported")):
            before, after = (_last(runs, how, five.receivers) for runs in (without, results))
            if before and after:
                remarks.append(f"{words} after {after:.2f} s, {after / before:.2f} times as long")
        table.show(title, results, size, 6, six.limit, shorter, *remarks)


def single(table: Table) -> None:
    """one receiver and no limit, with 5 GB or so many seconds at 1 Gbit/s"""
    network, size = networks.equal(1), table.size(1000, 40)

    def watched(bed: Testbed) -> tuple[Result, float, float]:
        result = braidcast(bed, threads := Threads(bed))
        return result, threads.busiest(main=True), threads.busiest(main=False)

    for tool in table.tools("braidcast", "scp"):
        if tool != "braidcast":
            table.show(tool, table.repeat(tool, network, size, TOOLS[tool]), size, 1, inf)
        elif runs := table.repeat(tool, network, size, watched):
            results, *seconds = zip(*runs, strict=True)
            loop, other = (median(each) / size * 1e9 for each in seconds)
            remark = f"s/GB of the busiest event loop {loop:.2f}, and other thread {other:.2f}"
            table.show(tool, results, size, 1, inf, remark)


def memory(table: Table) -> None:
    """peak memory with 3 receivers and no limit, at 500 MB and 5 GB; watching it costs time"""
    network, large = networks.equal(3), table.size(1000, 40)

    def watched(bed: Testbed) -> tuple[Result, float, float]:
        result = braidcast(bed, peaks := Peaks(bed))
        return result, peaks.megabytes[bed.source], max(map(peaks.megabytes.get, bed.receivers))

    for tool in table.tools("braidcast", only=True):
        for title, size in ((f"{tool}, small", large // 10), (f"{tool}, large", large)):
            if runs := table.repeat(title, network, size, watched):
                results, senders, hosts = zip(*runs, strict=True)
                remark = f"the sender held {max(senders):.0f} MB, a host {max(hosts):.0f} MB"
                table.show(title, results, size, 3, network.limit, remark)


def again(table: Table) -> None:
    """4 receivers at 250 Mbit/s, then the same command with a fifth, and then once more"""
    network, size = networks.equal(5, 250), table.size(250, 15)
    steps = {"four hosts": (4, 4), "a fifth is added": (5, 1), "nothing has changed": (5, 0)}

    def in_turn(tool: str, bed: Testbed) -> dict[str, Result]:
        results, logs = {}, bed.logs
        for step, (hosts, _) in steps.items():
            bed.receivers, bed.logs = network.receivers[:hosts], logs / step.replace(" ", "-")
            bed.clear_logs()
            results[step] = TOOLS[tool](bed)
            bed.check()
        return results

    for tool in table.tools("braidcast", "rsync", only=True):
        runs = table.repeat(tool, network, size, partial(in_turn, tool))
        for step, (_, lacking) in steps.items():
            table.show(f"{tool}, {step}", [run[step] for run in runs], size, lacking, network.limit)


def small(table: Table) -> None:
    """1 MB to 4 and to 64 hosts at 1 Gbit/s; the first time, a node is packed and carried"""

    def in_turn(share: bool, bed: Testbed) -> dict[str, Result]:
        results = {}
        if not share:
            bed.separate_caches()
        for title, tool in steps.items():
            bed.empty_inboxes()
            results[title] = tool(bed)
            bed.check()
        return results

    steps = {"braidcast, first": braidcast_at_once, "braidcast": braidcast, "rsync": TOOLS["rsync"]}
    for hosts, share in ((4, False), (64, False), (64, True)):
        who = f"{hosts} hosts{' with one home' * share}"
        runs = table.repeat(who, networks.equal(hosts, 1000), 10**6, partial(in_turn, share))
        for title in steps:
            table.show(f"{who}, {title}", [run[title] for run in runs], 10**6, hosts, inf)


PARTS = {
    part.__name__: part
    for part in (gigabit, eight, many, unequal, sites, slow, single, memory, again, uploads, small)
} | {
    part.__name__: part
    for part in (tree, edited, changed, release, growth, url, *layouts.PARTS, *launchers.PARTS)
}


def _compare(table: Table, network: Network, seconds: float) -> None:
    for tool in table.tools(*USUAL):
        size, shorter = table.fitted(tool, network, network.limit, seconds)
        results = table.repeat(tool, network, size, TOOLS[tool])
        table.show(tool, results, size, len(network.receivers), network.limit, shorter)


def _last(results: list[Result], how: str, hosts: list[str]) -> float | None:
    """The median of when the last of these hosts had the file, if the runs tell."""
    told = [times for result in results if set(hosts) <= set(times := getattr(result, how))]
    return median(max(times[host] for host in hosts) for times in told) if told else None
