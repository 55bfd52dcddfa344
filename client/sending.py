"""The operator's side of a transfer: it streams a file to the source, as fast as that asks."""

import stat
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from braidcast.client.operator import Operator
from braidcast.client.stream import carry, link_bytes
from braidcast.files.sender import Sender
from braidcast.network.errors import InputError
from braidcast.network.plan import Plan
from braidcast.node.config import bits_per_unit
from braidcast.protocol.control.sending import Standing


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
    with closing(Sender([path], overwrite=overwrite)) as sender:
        carried = await carry(
            operator, sender, progress and (lambda _, r: progress(sender.size, r))
        )
    if sender.withdrawn:
        raise InputError(sender.withdrawn[0])
    receivers, results = [], sender.results()
    for receiver in carried.receivers:
        result = results[receiver.name]
        error = receiver.error or (result.errors[0] if result.failed else "")
        receivers.append(receiver.model_copy(update={"stored": not error, "error": error}))
    rate, sent = carried.planned_rate, await link_bytes(operator)
    return Delivered(
        sender.size, carried.seconds, rate, carried.unit, receivers, sent, carried.replanned
    )
