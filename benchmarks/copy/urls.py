"""The part about a URL as the source."""

import sys
from statistics import median

from benchmarks.copy import networks
from benchmarks.copy.installs import CHECKOUT
from benchmarks.copy.meter import Peaks, Result, metered
from benchmarks.copy.table import Table
from benchmarks.copy.testbed import Testbed
from benchmarks.copy.tools import carry_node

HOSTS, RATE, THIN_RATE, PORT = 4, 1000, 100, 8080
SERVER = f"h{HOSTS + 1}"


def url(table: Table) -> None:
    """from a web server behind 100 Mbit/s to 4 receivers at 1 Gbit/s, beside one curl"""
    table.installs.add_extra("urls")
    size = table.size(THIN_RATE, 20)
    network = networks.equal(HOSTS + 1, RATE, far=[SERVER], trunk=THIN_RATE)
    if runs := table.repeat("braidcast", network, size, _download_and_copy):
        downloads, copies, ratios, fetched, held = zip(*runs, strict=True)
        table.show("curl, to this machine", list(downloads), size, 1, THIN_RATE)
        remarks = (
            f"{median(ratios):.3f} times curl's seconds",
            f"{median(fetched):.3f} copies fetched",
            f"the sender held {max(held):.0f} MB",
        )
        table.show("braidcast", list(copies), size, HOSTS + 1, THIN_RATE, *remarks)


def _download_and_copy(bed: Testbed) -> tuple[Result, Result, float, float, float]:
    """Both results, the ratios of their times and of what crossed the line, and the memory."""
    bed.receivers = [host for host in bed.receivers if host != SERVER]
    website = CHECKOUT / "tests/files/urls/website.py"
    bed.network.start(SERVER, sys.executable, website, bed.address(SERVER), PORT, bed.file)
    carry_node(bed, bed.receivers)
    address = f"http://{bed.address(SERVER)}:{PORT}/{bed.file.name}"
    curl = "curl", "--silent", "--show-error", "--fail", "--output", "/dev/null", address
    probe = *curl, "--range", "0-0", "--retry", "10", "--retry-connrefused"
    bed.finish(bed.start(bed.source, "probe", *probe), "probe")

    targets = [f"--to={bed.address(host)}:{bed.inbox(host)}" for host in bed.receivers]
    copy = bed.installs.braidcast, "copy", address, *targets
    results, sent, peaks = [], [], Peaks(bed)
    for name, command in (("curl", curl), ("copy", copy)):
        before = bed.network.crossed("far")[1]
        with metered(bed) as result:
            bed.finish(bed.start(bed.source, name, *command), name, peaks)
        results.append(result)
        sent.append(bed.network.crossed("far")[1] - before)
        result.entered = 0  # only acknowledgements do
    ratio = results[1].seconds / results[0].seconds
    return results[0], results[1], ratio, sent[1] / sent[0], peaks.megabytes[bed.source]
