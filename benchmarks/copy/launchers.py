"""Copies that do not go from this machine over ssh: from another host, and in a Slurm job."""

import subprocess
import sys
from functools import partial

from benchmarks.bed import Failed
from benchmarks.copy import networks
from benchmarks.copy.meter import Result, metered
from benchmarks.copy.table import Table
from benchmarks.copy.testbed import Testbed
from benchmarks.copy.tools import carry_node
from tests.wan import slurm


def remote(table: Table) -> None:
    """from one host to four at 1 Gbit/s, typed on a laptop at 100 Mbit/s"""
    rates = [100] + [1000] * 5
    network, size = networks.hosts(rates, rates), table.size(1000, 16)

    def run(bed: Testbed, *, has_nodes: bool) -> tuple[Result, int]:
        laptop, (source, *receivers) = bed.source, bed.receivers
        if has_nodes:
            carry_node(bed, bed.receivers)
        else:
            bed.separate_caches()
        bed.receivers = receivers
        targets = [f"--to={bed.address(node)}:{bed.inbox(node)}" for node in receivers]
        command = bed.installs.braidcast, "copy", f"{bed.address(source)}:{bed.file}", *targets
        before = bed.network.sent(laptop) + bed.network.received(laptop)
        with metered(bed) as result:
            bed.finish(bed.start(laptop, "copy", *command), "copy")
        return result, bed.network.sent(laptop) + bed.network.received(laptop) - before

    for title, has_nodes in (("braidcast, first", False), ("braidcast", True)):
        if runs := table.repeat(title, network, size, partial(run, has_nodes=has_nodes)):
            results, crossed = zip(*runs, strict=True)
            most = max(crossed)
            remark = f"{most / 1e6:.2f} MB, {most / size:.2%} of a copy, cross the laptop's line"
            table.show(title, list(results), size, 4, 1000, remark)


def job(table: Table) -> None:
    """a Slurm job of 3 nodes at 1 Gbit/s, from its head node; all run as root"""
    if reason := slurm.unavailable():
        print(f"skipped: {reason}", file=sys.stderr)
        return
    network, size = networks.equal(3, 1000), table.size(1000, 16)
    commands = {
        "braidcast": lambda file: [
            *(table.installs.braidcast, "copy", file, "--slurm", "--into", "/mnt")
        ],
        "sbcast": lambda file: ["sbcast", "--force", file, f"/mnt/{file.name}"],
        "sbcast, as a chain": lambda file: [
            *("sbcast", "--force", "--fanout=1", file, f"/mnt/{file.name}")
        ],
    }

    def run(title: str, bed: Testbed) -> Result:
        cluster = slurm.Slurm(bed.network, bed.folder / "slurm")
        for node in bed.receivers:
            bed.inbox(node).rmdir()
            (bed.folder / "inboxes" / node).symlink_to(cluster.folder / node)
        (greeting := bed.folder / "greeting").write_text("hello")

        def in_job(file: object) -> None:
            command = cluster.on(bed.source, "salloc", "-N3", *commands[title](file))
            if (ended := subprocess.run(command, capture_output=True, text=True)).returncode:
                raise Failed(ended.stderr.strip().replace("\n", "; "))

        in_job(greeting)  # after which the nodes have the bundle
        with metered(bed) as result:
            in_job(bed.file)
        return result

    for title in commands:
        table.show(title, table.repeat(title, network, size, partial(run, title)), size, 3, 1000)


PARTS = remote, job
