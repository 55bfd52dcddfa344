"""Coding speeds on one core, in MB of packets made a second, for generations of 32 × 8 KiB."""

import os
import time
from random import Random

import numpy as np

from benchmarks.common import heading, row
from braidcast.coding import field
from braidcast.coding.generation import Generation

PACKETS, PACKET_BYTES, BATCH = 32, 8192, 8


def speed(work) -> int:
    started, runs = time.perf_counter(), 0
    while (seconds := time.perf_counter() - started) < 1:
        work()
        runs += 1
    return round(runs * PACKETS * PACKET_BYTES / seconds / 1e6)


def measure(backend: field.Backend) -> None:
    random = Random(1)
    source = Generation.of(backend, os.urandom(PACKETS * PACKET_BYTES), PACKET_BYTES)
    coded, out = np.empty((2, PACKETS, source.row_bytes), np.uint8)
    source.recode(random, coded)

    def recode() -> None:
        relay = Generation(backend, PACKETS, PACKET_BYTES, decoding=False)
        for start in range(0, PACKETS, BATCH):
            relay.add(coded[start : start + BATCH])
            relay.recode(random, out[:BATCH])

    def decode() -> None:
        receiver = Generation(backend, PACKETS, PACKET_BYTES, decoding=True)
        for start in range(0, PACKETS, BATCH):
            receiver.add(coded[start : start + BATCH])
        receiver.decode()

    row(backend.name, speed(lambda: source.recode(random, out)), speed(recode), speed(decode))


if __name__ == "__main__":
    heading("back end", "encode", f"recode, {BATCH} in and {BATCH} out", "decode")
    for each in filter(None, (field.isal(), field.NUMPY)):
        measure(each)
