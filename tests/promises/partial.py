"""The sources of the transfers that were interrupted, as they were then and as they are now."""

import random

FOLDER = ".braidcast-partial"
MIB = 2**20
CHANGES = {
    "same": lambda data: data,
    "edited": lambda data: data[:40_000] + bytes([data[40_000] ^ 1]) + data[40_001:],
    "shorter": lambda data: data[:50_000],
    "longer": lambda data: data * 3,
}
NAMES = [f"{kind}-{change}" for kind in ("file", "pipe") for change in CHANGES]


def original(name):
    """It repeats, so that it packs small, but with a prime period, so that no blocks are alike."""
    size = 2 * MIB + 1000 if name.startswith("pipe") else MIB
    return (random.Random(name).randbytes(251) * (size // 251 + 1))[:size]


def current(name):
    return CHANGES[name.partition("-")[2]](original(name))
