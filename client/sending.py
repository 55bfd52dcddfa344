"""The operator's side of sending files: a Sender's stream goes out, and a Delivery comes back."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace

from braidcast.client.operator import Operator
from braidcast.client.receipts import Delivery, Receipt
from braidcast.client.stream import Carried, Progress, carry, link_bytes
from braidcast.files.sender import Sender
from braidcast.protocol.control.sending import Standing

SILENCE_SECONDS = 10.0  # of the source, before an operator that sends gives up

TransferProgress = Callable[[int | None, list[Standing]], object]  # of so many bytes, if known


async def send_files(
    operator: Operator,
    sender: Sender,
    progress: TransferProgress | None = None,
    *,
    links: bool = False,
) -> Delivery:
    """With `links`, also ask every node what it sent, which takes a trip across the network."""
    with closing(sender):
        carried = await carry(operator, sender, with_total(sender, progress))
    return delivery_of(sender, carried, await link_bytes(operator) if links else {})


def with_total(sender: Sender, progress: TransferProgress | None) -> Progress:
    def report(_: int, receivers: list[Standing]) -> None:
        if progress:
            progress(sender.expected, receivers)

    return report


def delivery_of(sender: Sender, carried: Carried, links: Mapping[tuple[str, str], int]) -> Delivery:
    return replace(
        undelivered(sender, {}),
        receivers={
            name: Receipt(result.written, result.identical, result.failed, tuple(result.errors))
            for name, result in sender.results().items()
        },
        seconds=carried.seconds,
        planned_rate=carried.planned_rate,
        unit=carried.unit,
        replanned=carried.replanned,
        link_bytes=links,
    )


def undelivered(sender: Sender, reasons: Mapping[str, str]) -> Delivery:
    """The result of a transfer in which no receiver could take part."""
    names, notes = tuple(sender.names), (tuple(sender.skipped), tuple(sender.withdrawn))
    delivery = Delivery(names, sender.files, sender.size, sender.sent, {}, *notes)
    return delivery.with_failures(reasons)
