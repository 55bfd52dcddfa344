"""libtorrent and scp on the same testbed."""

import sys
import time

from benchmarks.delivery.testbed import Result, Testbed
from benchmarks.swarm import swarm


def libtorrent(bed: Testbed) -> Result:
    """Relays join the swarm. The clock runs from the first dial until the receivers are done."""
    neighbours = {node: bed.scenario.neighbours(node) for node in bed.scenario.problem.nodes}
    with swarm(bed, neighbours, sys.executable) as deliver:
        seconds = max(deliver().values())
    bed.check()
    return Result(seconds)


def scp(bed: Testbed, cipher: str = "aes128-gcm@openssh.com") -> Result:
    """One scp to each receiver, all at once, by default with OpenSSH's fastest cipher."""
    command = "scp", "-F", bed.serve_ssh(), "-c", cipher, bed.file
    started = time.monotonic()
    targets = [f"{bed.address(receiver)}:{bed.inbox(receiver)}" for receiver in bed.receivers]
    for process in [bed.start(bed.source, "scp", *command, target) for target in targets]:
        bed.finish(process, "scp")
    seconds = time.monotonic() - started
    bed.check()
    return Result(seconds)
