"""The operator's side of a transfer: it streams a file to the source, as fast as that asks."""

import asyncio
import hashlib
import os
import secrets
import stat
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from braidcast.client.operator import Operator
from braidcast.network.errors import InputError, RunError
from braidcast.network.plan import Plan
from braidcast.node.config import bits_per_unit
from braidcast.protocol.control.sending import Chunk, Send, Sending, Standing

CHUNK_BYTES = 256 * 1024
CHUNKS_AT_A_TIME = 16
POLL_SECONDS = 0.03
PLAN_WAIT_SECONDS = 300.0
CANCEL_SECONDS = 3.0


@dataclass(frozen=True)
class Delivered:
    size: int
    seconds: float  # from the first packet until the last receiver had checked the file
    planned_rate: float  # in the network's unit
    unit: str | None
    receivers: list[Standing]
    link_bytes: dict[tuple[str, str], int]  # all that each node sent to each neighbour meanwhile
    replanned: bool = False

    @property
    def failed(self) -> list[Standing]:
        return [receiver for receiver in self.receivers if not receiver.stored]

    @property
    def goodput(self) -> float:
        """In the network's unit."""
        return 8 * self.size / self.seconds / bits_per_unit(self.unit) if self.seconds else 0.0

    def added_to(self, plan: Plan) -> Plan:
        transfer = {
            "bytes": self.size,
            "seconds": self.seconds,
            "failed": {receiver.name: receiver.error for receiver in self.failed},
            "links": [{"from": u, "to": v, "bytes": n} for (u, v), n in self.link_bytes.items()],
        }
        return replace(plan, stats=plan.stats | {"goodput": self.goodput, "transfer": transfer})


def open_to_send(path: Path) -> BinaryIO:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"cannot send {path}: it is not a regular file")
        return path.open("rb", buffering=0)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


async def send_file(
    operator: Operator,
    path: Path,
    *,
    overwrite: bool = False,
    progress: Callable[[int, list[Standing]], None] | None = None,
) -> Delivered:
    """`progress` gets the file's size and how far each receiver is."""
    with open_to_send(path) as file:
        upload = _Upload(operator, file, path, overwrite)
        try:
            while (sending := await upload.ask()).state != "finished":
                if progress and sending.receivers:
                    progress(upload.size, sending.receivers)
                if not upload.supply(sending):
                    await asyncio.sleep(POLL_SECONDS)
        except (asyncio.CancelledError, KeyboardInterrupt, InputError):
            with suppress(RunError, TimeoutError):  # the source also gives up by itself, later
                async with asyncio.timeout(CANCEL_SECONDS):
                    await upload.ask(cancel=True)
            raise
    reports = (await operator.inspect()).reports.values()
    sent = {
        (r.name, x.neighbour): x.transfer_bytes
        for r in reports
        for x in r.links
        if x.transfer_bytes
    }
    unit = operator.config.unit
    return Delivered(
        upload.size,
        sending.seconds,
        sending.planned_rate,
        unit,
        sending.receivers,
        sent,
        sending.replanned,
    )


class _Upload:
    def __init__(self, operator: Operator, file: BinaryIO, path: Path, overwrite: bool) -> None:
        self._operator, self._file, self._path, self._overwrite = operator, file, path, overwrite
        self._before = os.fstat(file.fileno())
        self.size = self._before.st_size
        self._transfer = secrets.randbits(31)
        self._hash, self._hashed = hashlib.sha256(), 0
        self._started = False
        self._deadline = asyncio.get_running_loop().time() + PLAN_WAIT_SECONDS

    async def ask(self, *, cancel: bool = False) -> Sending:
        request = Send(
            number=secrets.randbits(62),
            transfer=self._transfer,
            name=os.fsencode(self._path.name),
            size=self.size,
            overwrite=self._overwrite,
            sha256=self._hash.digest() if self._hashed == self.size else b"",
            started=self._started,
            cancel=cancel,
        )
        sending = await self._operator.request(request.number, request)
        assert isinstance(sending, Sending)
        source = self._operator.config.source.name
        if sending.state == "busy":
            raise RunError(
                f"source {source} is sending another file; try again when it has finished"
            )
        if sending.state == "forgotten":
            raise RunError(f"source {source} restarted during the transfer; send the file again")
        if sending.state == "planning" and asyncio.get_running_loop().time() > self._deadline:
            raise RunError(f"source {source} has no plan yet; see `braidcast status`")
        self._started = sending.state != "planning"
        return sending

    def supply(self, sending: Sending) -> bool:
        """Send some of what the source has room for. Returns whether there was any."""
        end = min(sending.room, sending.have + CHUNKS_AT_A_TIME * CHUNK_BYTES)
        for offset in range(sending.have, end, CHUNK_BYTES):
            size = min(CHUNK_BYTES, end - offset)
            try:
                data, now = (
                    os.pread(self._file.fileno(), size, offset),
                    os.fstat(self._file.fileno()),
                )
            except OSError as error:
                raise InputError(f"cannot read {self._path}: {error.strerror}") from None
            if len(data) < size or (now.st_size, now.st_mtime_ns) != (
                self.size,
                self._before.st_mtime_ns,
            ):
                raise InputError(f"{self._path} changed while it was being sent")
            if offset + size > self._hashed:
                self._hash.update(data[self._hashed - offset :])
                self._hashed = offset + size
            self._operator.tell(Chunk(transfer=self._transfer, offset=offset, data=data))
        return end > sending.have
