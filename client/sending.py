"""The operator's side of sending files: a Sender's stream goes out, and a Delivery comes back."""

import math
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace

from braidcast.client.operator import Operator
from braidcast.client.receipts import Delivery, TransferProgress, receipt_of, undelivered
from braidcast.client.stream import Progress, StreamResult, carry, link_bytes
from braidcast.files.send.sender import Sender
from braidcast.files.stream import Outgoing
from braidcast.protocol.transfer.members import Standing

SILENCE_SECONDS = 10.0  # of the source, before an operator that sends gives up


async def send_files(
    operator: Operator,
    sender: Sender,
    progress: TransferProgress | None = None,
    *,
    links: bool = False,
    bwlimit: float = math.inf,
) -> Delivery:
    """With `links`, also ask every node what it sent, which takes a trip across the network."""
    stream = Outgoing(sender)
    with closing(sender):
        carried = await carry(operator, stream, with_total(stream, progress), bwlimit)
    return delivery_of(sender, stream, carried, await link_bytes(operator) if links else {})


def with_total(stream: Outgoing, progress: TransferProgress | None) -> Progress:
    def report(_: int, receivers: list[Standing]) -> None:
        if progress:
            progress(stream.expected, receivers)

    return report


def delivery_of(
    sender: Sender, stream: Outgoing, carried: StreamResult, links: Mapping[tuple[str, str], int]
) -> Delivery:
    return replace(
        undelivered(sender, {}),
        receivers={name: receipt_of(result) for name, result in stream.results().items()},
        seconds=carried.seconds,
        planned_rate=carried.planned_rate,
        unit=carried.unit,
        replanned=carried.replanned,
        link_bytes=links,
        warnings=(*sender.warnings, *stream.warnings),
        finished={r.name: r.seconds for r in carried.receivers if r.stored},
    )
