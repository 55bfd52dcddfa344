"""What the source says of a transfer."""

from collections.abc import Iterable
from typing import NamedTuple

from braidcast.files.send.sender import Sender
from braidcast.protocol.transfer.spans import Span


class Summary(NamedTuple):
    """The source's part of a `Delivery`, which explains the fields."""

    names: tuple[str, ...]
    files: int
    size: int
    sent: int
    skipped: tuple[str, ...]
    unreadable: tuple[str, ...]
    warnings: tuple[str, ...]
    dry_run: bool


def summarize(sender: Sender, fetched: Iterable[Span] = ()) -> Summary:
    """`fetched` are the pieces that the receivers say they lacked."""
    return Summary(
        names=tuple(sender.names),
        files=sender.files,
        size=sender.size,
        sent=sender.sent(fetched),
        skipped=tuple(sender.skipped),
        unreadable=tuple(sender.unreadable),
        warnings=tuple(sender.warnings),
        dry_run=sender.choices.dry_run,
    )
