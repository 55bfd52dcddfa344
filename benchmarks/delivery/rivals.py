"""libtorrent and scp on the same testbed."""

import os
import subprocess
import sys
import time

from benchmarks.delivery import torrent_peer
from benchmarks.delivery.testbed import Result, Testbed


def libtorrent(bed: Testbed) -> Result:
    """Relays join the swarm. The clock runs from the first dial until the receivers are done."""
    torrent, nodes = bed.folder / "file.torrent", bed.scenario.problem.nodes
    torrent_peer.make_torrent(bed.file, torrent)
    os.link(bed.file, bed.inbox(bed.source) / bed.file.name)
    peers = {}
    for node in nodes:
        addresses = map(bed.address, [node, *bed.scenario.neighbours(node)])
        command = sys.executable, "-P", torrent_peer.__file__, torrent, bed.inbox(node), *addresses
        peers[node] = bed.start(node, f"peer-{node}", *command, stdin=subprocess.PIPE, bufsize=0)

    def all_say(word: str, names: list[str]) -> bool:
        return all(word in (bed.logs / f"peer-{name}.log").read_text().split() for name in names)

    bed.wait(lambda: all_say("ready", nodes), "starting libtorrent")
    started = time.monotonic()
    for peer in peers.values():
        peer.stdin.write(b"\n")
    bed.wait(lambda: all_say("done", bed.receivers), "libtorrent")
    seconds = time.monotonic() - started
    for peer in peers.values():  # a peer writes out what it holds as it ends
        peer.stdin.close()
    bed.wait(lambda: all(peer.poll() is not None for peer in peers.values()), "ending libtorrent")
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
