"""Comparing two files at a receiver byte for byte, where no digest can tell."""

import os
import stat

from braidcast.files.listing import Entry
from braidcast.files.receive.destination import Destination

COMPARED_BYTES = 1024 * 1024


def partial_equals_existing(disk: Destination, index: int, entry: Entry) -> bool:
    if not (status := disk.existing(index)):
        return False
    if entry.kind == "link":
        return stat.S_ISLNK(status.st_mode) and disk.existing_target(index) == entry.target
    disk.descriptors.close_file("existing")
    return stat.S_ISREG(status.st_mode) and _are_equal(
        disk.publisher.reopen(index), disk.descriptors.existing(index)
    )


def existing_are_equal(disk: Destination, index: int, other: int) -> bool:
    if not ((status := disk.existing(index)) and stat.S_ISREG(status.st_mode)):
        return False
    with os.fdopen(os.dup(disk.descriptors.existing(index)), "rb", 0) as file:
        return _are_equal(file.fileno(), disk.descriptors.existing(other))


def _are_equal(file: int, other: int) -> bool:
    return (size := os.fstat(file).st_size) == os.fstat(other).st_size and all(
        os.pread(file, COMPARED_BYTES, offset) == os.pread(other, COMPARED_BYTES, offset)
        for offset in range(0, size, COMPARED_BYTES)
    )
