"""The system's limit on a process's open files, and how many Braidcast needs."""

import os
import resource
from contextlib import suppress

from braidcast.network.errors import InputError

PER_NODE = 24  # the standard streams, its event loop, ZeroMQ's threads and its port
FOR_DATA = 14  # the files and folders in work, and pyzmq's collector of large messages
# For a peer. It has two lanes, and one that this end dials has three ZeroMQ sockets as well.
PER_DIALLED, PER_ACCEPTED = 8, 2


def for_node(neighbours: int, *, only_plans: bool) -> int:
    """It dials every neighbour that is not there yet. A source's operator and coordinator call."""
    return PER_NODE + (2 * PER_ACCEPTED if only_plans else FOR_DATA) + PER_DIALLED * neighbours


def open_descriptors() -> int:
    try:
        return len(os.listdir("/dev/fd")) - 1  # noqa: PTH208
    except OSError:
        return 3


def has_spare(descriptors: int) -> bool:
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return limit < 0 or open_descriptors() + descriptors <= limit


def require_descriptors(needed: int, who: str) -> None:
    allow_descriptors(needed)
    if 0 <= (limit := resource.getrlimit(resource.RLIMIT_NOFILE)[0]) < needed:
        raise InputError(
            f"the limit on open files is {limit}, and {who} needs at least {needed}; "
            "raise it with `ulimit -n`"
        )


def allow_descriptors(wanted: int) -> None:
    """As far as the hard limit lets it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:
        with suppress(OSError, ValueError):
            most = wanted if hard < 0 else min(wanted, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))
