"""Chunks from an operator on the source's own machine pass through memory, and not a cipher.

The operator writes each into a ring, and sends only where it is. That works on Linux, if the source
may open the operator's descriptors; the first question finds out.
"""

import os
import secrets
from contextlib import suppress
from pathlib import Path

from braidcast.protocol.control.sending import Handoff

RING_BYTES = 64 * 1024 * 1024  # twice what an operator is ever ahead of the source
_SERIAL_BYTES = 8


class Ring:
    """OSError or AttributeError if the system has no such thing."""

    def __init__(self) -> None:
        self._name = secrets.token_hex(16)
        self._descriptor = os.memfd_create(f"braidcast-{self._name}")
        self._offset = self._serial = 0

    def put(self, data: bytes) -> Handoff:
        if self._offset + _SERIAL_BYTES + len(data) > RING_BYTES:
            self._offset = 0
        offset, self._serial = self._offset, self._serial + 1
        pieces = [self._serial.to_bytes(_SERIAL_BYTES), data]
        self._offset += os.pwritev(self._descriptor, pieces, offset)
        if self._offset < offset + _SERIAL_BYTES + len(data):
            raise OSError("no room in memory")
        place = {"process": os.getpid(), "descriptor": self._descriptor, "name": self._name}
        return Handoff.model_validate(
            {**place, "offset": offset, "size": len(data), "serial": self._serial}
        )

    def close(self) -> None:
        os.close(self._descriptor)


def fetch(handoff: Handoff) -> bytes | None:
    """None if the ring is not on this machine, or has come round since. Nothing else is opened."""
    path = Path(f"/proc/{handoff.process}/fd/{handoff.descriptor}")
    with suppress(OSError, OverflowError):
        if str(path.readlink()) == f"/memfd:braidcast-{handoff.name} (deleted)":
            with path.open("rb", buffering=0) as ring:
                data = os.pread(ring.fileno(), handoff.size, handoff.offset + _SERIAL_BYTES)
                # The serial lies in front, so it is the first thing that a later lap overwrites.
                serial = os.pread(ring.fileno(), _SERIAL_BYTES, handoff.offset)
            return data if int.from_bytes(serial) == handoff.serial else None
    return None
