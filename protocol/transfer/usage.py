"""How a node has spent its time, from which the sender tells what has limited a transfer."""

from typing import NamedTuple


class Usage(NamedTuple):
    """Sums of milliseconds. Only the difference between two of them says anything."""

    clock: int = 0
    disk: int = 0  # in which its disk had a job
    busiest_thread: int = 0  # in which that thread was running, or waiting for a core
    all_threads: int = 0  # likewise, summed over them
    unseen: int = 0  # in which it was frozen, or its system did not tell of its threads
    awaiting_peers: int = 0  # in which it had a request out to another than the source
