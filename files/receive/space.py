"""Whether a receiver's disks have room for what is still to come."""

import os
from collections import Counter
from collections.abc import Callable

from braidcast.files.listing import TOP, Entry
from braidcast.files.receive.destination import Destination
from braidcast.protocol.transfer.pieces import Refusal

_BLOCK_BYTES = 512  # as `st_blocks` counts


class Space:
    """The bytes and the inodes that are reserved on each device."""

    def __init__(
        self, disk: Destination, entries: list[Entry], shown: Callable[[int], str]
    ) -> None:
        self._disk, self._entries, self._shown = disk, entries, shown
        self._tops: dict[int, int] = {}  # by device, the highest folder on it
        self._units: dict[int, int] = {}  # by device, its block size
        self._bytes: Counter[int] = Counter()  # by device
        self._inodes: Counter[int] = Counter()  # by device
        self._growth: dict[int, int] = {}  # by entry, the bytes for which it still needs room

    def reserve_inode(self, index: int) -> None:
        device = self._device(index)
        if not self._disk.leftover_size(index):
            self._inodes[device] += 1

    def reserve(self, index: int, size: int) -> None:
        """`size` is that of the whole file, without its holes."""
        if leftover := self._disk.staging.leftover(index):
            size -= min(leftover.st_size, _BLOCK_BYTES * leftover.st_blocks)
        if size > 0:
            unit = self._units[device := self._device(index)]
            self._growth[index] = -(-size // unit) * unit
            self._bytes[device] += self._growth[index]

    def release(self, index: int, size: int | None = None) -> None:
        """Note that so much of a file is written, or that none of it needs room any more."""
        if reserved := self._growth.pop(index, 0):
            is_all = size is None or size == self._entries[index].size
            size = reserved if is_all else min(size or 0, reserved)
            self._bytes[self._device(index)] -= size
            if size < reserved:
                self._growth[index] = reserved - size

    def check(self) -> None:
        """Raise Refusal if a disk is too full. One that does not count reports 0 of 0, or -1."""
        inodes, self._inodes = self._inodes, Counter()
        for device, top in self._tops.items():
            room, where = os.fstatvfs(self._disk.folder(top)), self._shown(top)
            needed = self._bytes[device]
            blocks = room.f_bavail if os.geteuid() else max(room.f_bavail, room.f_bfree)
            if room.f_blocks and 0 <= (free := blocks * room.f_frsize) < needed:
                raise Refusal(
                    f"the disk is full: {needed:,} bytes are needed, {where} has {free:,} free"
                )
            if room.f_files and 0 <= room.f_favail < inodes[device]:
                raise Refusal(
                    f"the disk is full: {inodes[device]:,} files are to be made, "
                    f"{where} has room for {room.f_favail:,}"
                )

    def _device(self, index: int) -> int:
        device_of, top = self._disk.staging.device_of, self._entries[index].parent
        if (device := device_of(top)) not in self._tops:
            while top != TOP and device_of(self._entries[top].parent) == device:
                top = self._entries[top].parent
            self._units[device] = os.fstatvfs(self._disk.folder(top)).f_frsize or 1
            self._tops[device] = top
        return device
