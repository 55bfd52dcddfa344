"""A swarm of libtorrent peers on an emulated network."""

import os
import re
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks import torrent_peer
from benchmarks.bed import Bed


@contextmanager
def swarm(
    bed: Bed, neighbours: dict[str, list[str]], python: Path | str
) -> Iterator[Callable[[], dict[str, float]]]:
    """Starts the peers, and yields a function that lets them dial and returns each receiver's
    seconds. The files are whole only after the block: a peer writes out what it holds as it ends.
    """
    torrent = bed.folder / "file.torrent"
    torrent_peer.make_torrent(bed.file, torrent)
    os.link(bed.file, bed.inbox(bed.source) / bed.file.name)
    script = shutil.copy(torrent_peer.__file__, bed.folder)  # where any user can read it
    peers = {}
    for node, others in neighbours.items():
        command = python, "-P", script, torrent, bed.inbox(node), *map(bed.address, [node, *others])
        peers[node] = bed.start(node, f"peer-{node}", *command, stdin=subprocess.PIPE, bufsize=0)

    def said(pattern: str, node: str) -> list[str]:
        return re.findall(pattern, (bed.logs / f"peer-{node}.log").read_text())

    def deliver() -> dict[str, float]:
        started, done = time.monotonic(), r"done (\S+)\n"
        for peer in peers.values():
            peer.stdin.write(b"\n")
        bed.wait(lambda: all(said(done, node) for node in bed.receivers), "libtorrent")
        return {node: float(said(done, node)[0]) - started for node in bed.receivers}

    bed.wait(lambda: all(said("ready\n", node) for node in peers), "starting libtorrent")
    yield deliver
    for peer in peers.values():
        peer.stdin.close()
    bed.wait(lambda: all(peer.poll() is not None for peer in peers.values()), "ending libtorrent")
