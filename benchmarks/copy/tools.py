"""Braidcast, told nothing, and its rivals at their best settings.

The hosts share a disk, so each has a folder of its own.
"""

import json
import shlex
from collections.abc import Callable

from benchmarks.copy.meter import Result, metered
from benchmarks.copy.networks import Network
from benchmarks.copy.testbed import Testbed
from benchmarks.swarm import swarm

# OpenSSH's quickest cipher and key exchange.
QUICK = "-c", "aes128-gcm@openssh.com", "-oKexAlgorithms=curve25519-sha256"


def braidcast(bed: Testbed, watch=lambda: None, *options: str) -> Result:
    """To hosts that have been copied to before, and so keep a node."""
    if not bed.has_nodes:
        carry_node(bed, bed.layout.receivers)
    return braidcast_at_once(bed, watch, *options)


def carry_node(bed: Testbed, hosts: list[str]) -> None:
    (greeting := bed.folder / "greeting").write_text("hello")
    targets = [f"--to={bed.address(node)}:{bed.cache(node)}" for node in hosts]
    command = bed.installs.braidcast, "copy", greeting, *targets
    bed.finish(bed.start(bed.source, "carrying", *command), "carrying")
    bed.has_nodes = True


def braidcast_at_once(bed: Testbed, watch=lambda: None, *options: str) -> Result:
    bed.has_nodes, targets = True, [f"--to={_target(bed, node)}" for node in bed.receivers]
    command = bed.installs.braidcast, "copy", bed.file, *targets, *options, "--json"
    with (bed.logs / "copy.json").open("w") as output, metered(bed) as result:
        bed.finish(bed.start(bed.source, "copy", *command, stdout=output), "copy", watch)
    transfer = json.loads((bed.logs / "copy.json").read_text())["stats"]["transfer"]
    for node in bed.receivers:
        if seconds := transfer.get("finished", {}).get(bed.address(node)):
            result.reported[node] = seconds
    return result


def libtorrent(bed: Testbed) -> Result:
    """Every peer knows every other."""
    names = bed.layout.names
    neighbours = {node: [other for other in names if other != node] for node in names}
    peers = swarm(bed, neighbours, bed.installs.torrent_python)
    with peers as deliver, metered(bed) as result:
        finished = deliver()
    result.finished, result.seconds = finished, max(finished.values())
    return result


def chain(bed: Testbed) -> Result:
    """Each host's part is a script, since the quoting of one nested command grows exponentially."""
    onward = None
    for node in reversed(bed.layout.chain):
        copy = shlex.quote(str(bed.inbox(node) / bed.file.name))
        script = bed.folder / f"{node}.sh"
        script.write_text(f"tee {copy} | {shlex.join(onward)}" if onward else f"cat > {copy}")
        onward = "ssh", *QUICK, bed.address(node), f"sh {script.name}"
    with bed.file.open("rb") as file, metered(bed) as result:
        bed.finish(bed.start(bed.source, "chain", *onward, stdin=file), "chain")
    return result


def rsync(bed: Testbed) -> Result:
    return rsync_with(bed, "--whole-file", "--inplace", "--times")


def rsync_with(bed: Testbed, *options: str, watch=lambda: None) -> Result:
    rsh = shlex.join(["ssh", *QUICK])
    return _to_all_at_once(bed, "rsync", *options, "--rsh", rsh, watch=watch)


def scp(bed: Testbed) -> Result:
    return _to_all_at_once(bed, "scp", *QUICK)


TOOLS: dict[str, Callable[[Testbed], Result]] = {
    tool.__name__: tool for tool in (braidcast, libtorrent, chain, rsync, scp)
}


def best_rate(tool: str, network: Network) -> float:
    """The most that the tool's way of sending can reach."""
    rates = {"chain": network.chain_rate, "rsync": network.star_rate, "scp": network.star_rate}
    return rates.get(tool, network.limit)


def _to_all_at_once(bed: Testbed, tool: str, *options: str, watch=lambda: None) -> Result:
    commands = [(tool, *options, bed.file, _target(bed, node)) for node in bed.receivers]
    with metered(bed) as result:
        for process in [bed.start(bed.source, tool, *command) for command in commands]:
            bed.finish(process, tool, watch)
    return result


def _target(bed: Testbed, node: str) -> str:
    return f"{bed.address(node)}:{bed.inbox(node)}"
