"""Coding speeds on one core, in MB of packets made a second, for generations of 32 × 8 KiB."""

import os
import time
from random import Random

from benchmarks.common import heading, row
from braidcast.coding import field
from braidcast.coding.generation import Coder

PACKETS, PACKET_BYTES, BATCH = 32, 8192, 8


def speed(work) -> int:
    started, runs = time.perf_counter(), 0
    while (seconds := time.perf_counter() - started) < 1:
        work()
        runs += 1
    return round(runs * PACKETS * PACKET_BYTES / seconds / 1e6)


def measure(backend: field.Backend) -> None:
    coder, size = Coder(Random(1), backend), PACKETS * PACKET_BYTES
    source = coder.whole([os.urandom(size)], PACKET_BYTES)
    batches = [source.recode(BATCH) for _ in range(PACKETS // BATCH)]

    def recode() -> None:
        relay = coder.empty(size, PACKET_BYTES, decoding=False)
        for batch in batches:
            relay.add(None, batch)
            relay.recode(BATCH)

    def decode() -> None:
        receiver = coder.empty(size, PACKET_BYTES, decoding=True)
        for batch in batches:
            receiver.add(None, batch)
        receiver.decode()

    row(backend.name, speed(lambda: source.recode(PACKETS)), speed(recode), speed(decode))


if __name__ == "__main__":
    heading("back end", "encode", f"recode, {BATCH} in and {BATCH} out", "decode")
    for each in filter(None, (field.isal(), field.NUMPY)):
        measure(each)
