"""Whether a receiver's disks have room for what is still to come."""

import os
from collections import Counter
from collections.abc import Callable

from braidcast.files.receive.destination import Destination
from braidcast.files.receive.staging import StagingArea
from braidcast.protocol.transfer.pieces import Refusal


class Space:
    def __init__(self, disk: Destination, shown: Callable[[int], str]) -> None:
        self._disk, self._shown = disk, shown
        self._areas: dict[int, StagingArea] = {}  # one on each device
        self._units: dict[int, int] = {}
        self._growth: dict[int, int] = {}  # the bytes for which each file still needs room
        self._bytes: Counter[int] = Counter()  # by device, as are
        self._names: Counter[int] = Counter()

    def reserve_name(self, index: int) -> None:
        self._names[self._device(index)] += not self._disk.partial_size(index)

    def reserve(self, index: int, size: int) -> None:
        """`size` is without holes."""
        if (size := size - self._disk.partial_room(index)) > 0:
            unit = self._units[device := self._device(index)]
            self._growth[index] = -(-size // unit) * unit
            self._bytes[device] += self._growth[index]

    def release(self, index: int, size: int | None = None) -> None:
        """So much of a file is written, or none of it needs room any more."""
        if reserved := self._growth.pop(index, 0):
            size = reserved if size is None else min(size, reserved)
            self._bytes[self._disk.area(index).device] -= size
            if size < reserved:
                self._growth[index] = reserved - size

    def check(self) -> None:
        """A file system that does not count says that it has nothing at all, or -1 free."""
        names, self._names = self._names, Counter()
        for device, area in self._areas.items():
            room, where, needed = (
                self._disk.room(area),
                self._shown(area.index),
                self._bytes[device],
            )
            blocks = room.f_bavail if os.geteuid() else max(room.f_bavail, room.f_bfree)
            if room.f_blocks and 0 <= (free := blocks * room.f_frsize) < needed:
                raise Refusal(
                    f"the disk is full: {needed:,} bytes are needed, {where} has {free:,} free"
                )
            if room.f_files and 0 <= room.f_favail < names[device]:
                raise Refusal(
                    f"the disk is full: {names[device]:,} files are to be made, "
                    f"{where} has room for {room.f_favail:,}"
                )

    def _device(self, index: int) -> int:
        area = self._disk.area(index)
        if area.device not in self._areas:
            self._units[area.device] = self._disk.room(area).f_frsize or 1
            self._areas[area.device] = area
        return area.device
