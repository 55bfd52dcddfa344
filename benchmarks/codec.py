"""Coding speeds on one core, in MB of packets made a second.

The source makes the originals, and then combinations of them. A relay merges two arcs into one, as
on the butterfly. A receiver gets half of the packets uncoded, as there, or none.
"""

import os
import time
from itertools import cycle
from random import Random

from benchmarks.common import heading, row
from braidcast.coding import field
from braidcast.coding.generation import Coder

SHAPES = (32, 65536, 4), (32, 8192, 8), (128, 4096, 1)  # packets, their bytes, and those of a batch
COLUMNS = "originals", "combinations", "merge", "decode half", "decode all"
SECONDS = 0.3
WINDOW_BYTES = 24 * 2**20  # generations take turns, so that the cache does not hold them


def speed(work, inputs: list, size: int) -> int:
    started = time.process_time()
    for runs, each in enumerate(cycle(inputs), 1):
        work(each)
        if (seconds := time.process_time() - started) > SECONDS:
            return round(runs * size / seconds / 1e6)
    raise ValueError("no inputs")


def measure(backend: field.Backend, packets: int, packet_bytes: int, batch: int) -> None:
    coder, size, batches = Coder(Random(1), backend), packets * packet_bytes, packets // batch
    data, turns = os.urandom(size), range(WINDOW_BYTES // size)

    def make(source) -> list:
        return [source.recode(batch) for _ in range(batches)]

    def merge(arriving: list) -> None:
        relay = coder.empty(size, packet_bytes, decoding=False)
        for number in range(batches // 2):
            relay.add(None, arriving[2 * number])
            relay.add(None, arriving[2 * number + 1])
            relay.recode(batch, number * batch)

    def decode(arriving: list) -> None:
        receiver = coder.empty(size, packet_bytes, decoding=True)
        for payload in arriving:
            receiver.add(None, payload)
        receiver.decode()

    def copies(payloads: list) -> list:
        return [list(map(bytes, payloads)) for _ in turns]

    source = coder.whole([data], packet_bytes)
    plain, coded, spare = make(source), make(source), source.recode(2)
    half = [*(p for pair in zip(plain[::2], coded[::2], strict=True) for p in pair), spare]
    streams = [bytearray(data) for _ in turns]
    row(
        backend.name,
        f"{packets} × {packet_bytes // 1024} KiB, {batch} at a time",
        speed(lambda stream: make(coder.whole([stream], packet_bytes)), streams, size),
        speed(make, [source], size),
        speed(merge, copies(plain), size // 2),
        speed(decode, copies(half), size),
        speed(decode, copies([*coded, spare]), size),
    )


if __name__ == "__main__":
    heading("back end", "generation", *COLUMNS)
    for each in filter(None, (field.isal(), field.NUMPY)):
        for shape in SHAPES:
            measure(each, *shape)
