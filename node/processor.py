"""How much of a processor a node uses, and how long it has to wait for one."""

import time
from contextlib import suppress
from pathlib import Path

from braidcast.protocol.measuring.strain import ProcessorTime

_SCHEDSTAT = Path("/proc/thread-self/schedstat")


def processor_time() -> ProcessorTime:
    """Only Linux tells of waiting, and there only for the calling thread."""
    with suppress(OSError, ValueError), _SCHEDSTAT.open("rb", 0) as file:
        ran, waited, _ = map(int, file.read(100).split())
        return ProcessorTime(time.process_time(), ran / 1e9, waited / 1e9)
    return ProcessorTime(time.process_time())
