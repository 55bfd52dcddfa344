"""Whole commands that deliver a file, on an emulated network with real TCP, beside their rivals.

A run counts only if every receiver has the file's bytes. "Part" is the file's bits over the
command's seconds, as a part of the true network's optimum. That optimum counts TCP/IP's headers as
data, so nothing can pass 99.4% of it, or 96.5% with 1,500-byte packets. A false alarm is a live
neighbour declared down. libtorrent is not charged for starting its peers or hashing the file.

The networks need root. Braidcast runs without it, from a pip install of this checkout, in the parts
butterfly and crowded, and with --no-root or --braidcast in all but fastest and large_file.
"""

import argparse
import signal
import sys
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.delivery import rivals, runs, scenarios
from benchmarks.delivery.butterfly import butterfly
from benchmarks.delivery.loopback import fastest, large_file
from benchmarks.delivery.measuring import measure
from benchmarks.delivery.table import Table
from tests.wan import lan, ssh, unavailable

BACKBONES = ["janos-us", "nobel-eu", "cost266"]


def hosts(table: Table) -> None:
    """ten unequal hosts with stated limits, beside libtorrent"""
    table.begin()
    scenario = scenarios.unequal_hosts()
    megabits = table.megabits(scenario, 30)
    table.add(scenario, "send", runs.planned, megabits)
    table.add_peer(scenario, "libtorrent", rivals.libtorrent, megabits)


def backbones(table: Table) -> None:
    """backbones at 10 ms a hop, beside libtorrent among the same neighbours"""
    table.begin()
    for shape in table.options.backbones:
        scenario = scenarios.backbone(shape, table.options.rate)
        megabits = table.megabits(scenario, 30)
        table.add(scenario, "send, planned", runs.planned, megabits)
        table.add(scenario, "send, an idle link changes", runs.idle_link_changes, megabits)
        table.add(scenario, "send, as the nodes start", runs.at_once, megabits)
        table.add(scenario, "send, a relay is killed", runs.relay_dies, megabits)
        table.add_peer(scenario, "libtorrent", rivals.libtorrent, megabits)


def bad_lines(table: Table) -> None:
    """a 700 ms round trip with 1,500-byte packets, and a backbone that loses 0.1%"""
    table.begin()
    line = scenarios.long_line()
    table.add(line, "send", runs.planned, table.megabits(line, 60))
    lossy = replace(scenarios.backbone(table.options.backbones[0], table.options.rate), loss=0.001)
    table.add(lossy, "send, with 0.1% loss", runs.planned, table.megabits(lossy, 30))


def loopback(table: Table) -> None:
    """two nodes on loopback beside scp, with a file of so many seconds at 1 Gbit/s"""
    table.begin()
    scenario, megabits = scenarios.two_on_loopback(), 1000 * (table.options.seconds or 16)
    table.add(scenario, "send", runs.planned, megabits)
    usual = partial(rivals.scp, cipher="chacha20-poly1305@openssh.com")
    table.add_peer(scenario, "scp, its default cipher", usual, megabits)
    table.add_peer(scenario, "scp, its fastest cipher", rivals.scp, megabits)


def crowded(table: Table) -> None:
    """a backbone on loopback at 90 Mbit/s, without root"""
    table.begin()
    scenario = scenarios.backbone_on_loopback(table.options.backbones[0], 90)
    table.add(scenario, "send", runs.planned, table.megabits(scenario, 30))


def weak_link(table: Table) -> None:
    """a backbone whose busiest link has a fifth of its stated capacity, and its recovery"""
    table.begin()
    stated = scenarios.backbone(table.options.backbones[0], table.options.rate)
    true = runs.weakened(stated)
    megabits = table.megabits(true, 60)
    table.add(true, "send, one link weak", partial(runs.overstated, stated), megabits)
    table.add(true, "send, the link recovers", partial(runs.link_recovers, stated), 1.5 * megabits)


EMULATED = hosts, backbones, bad_lines, loopback, crowded, butterfly, weak_link, measure
PARTS = {part.__name__: part for part in (*EMULATED, fastest, large_file)}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.delivery",
        description=__doc__,
        epilog="parts:\n" + "".join(f"  {name:12}{part.__doc__}\n" for name, part in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, default=list(PARTS), metavar="PART")
    add("--rows", default="", metavar="REGEX", help="only rows whose network or run matches")
    add("--seconds", type=float, help="that the file needs at the optimum (default: 16 to 60)")
    add("--mtu", type=int, default=9000, help="1500 costs the processors more (default: 9000)")
    add("--rate", type=float, default=25, help="a backbone's optimum in Mbit/s (default: 25)")
    add("--repeats", type=int, default=1, help="runs for each row")
    add("--no-peers", action="store_true", help="leave out libtorrent, scp and the chain")
    add("--backbones", nargs="+", default=BACKBONES, metavar="SHAPE", help="of TopoHub's SNDlib")
    add("--logs", type=Path, metavar="DIR", help="keep every process's log, in a folder a run")
    add("--folder", type=Path, metavar="DIR", help="for scratch files; others must reach it")
    add("--no-root", action="store_true", help="run Braidcast as a user, from a pip install")
    add("--braidcast", type=Path, metavar="PATH", help="the same, with this command")
    return parser.parse_args()


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the namespaces are removed
    with ExitStack() as stack:
        table = Table(parse(), stack)
        for name in table.options.only:
            part = PARTS[name]
            print(f"\n{name}: {part.__doc__}")
            reason = part in EMULATED and unavailable()
            if reason := reason or (part is butterfly and (lan.unavailable() or ssh.unavailable())):
                print(f"skipped: {reason}")
            else:
                part(table)
    return 1 if table.failures else 0


if __name__ == "__main__":
    sys.exit(main())
