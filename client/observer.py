"""What a transfer tells its user while it runs."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # `copy` starts its logins before it loads these
    from braidcast.client.receipts import Delivery
    from braidcast.protocol.transfer.session import Standing


def _ignore(_: object) -> None:
    pass


class Observer(NamedTuple):
    # It gets the size of the files, if that is known yet, and each receiver's progress.
    progress: Callable[[int | None, list[Standing]], object] | None = None
    warn: Callable[[str], None] = _ignore
    note: Callable[[str], None] = _ignore  # of what takes a while, though nothing is wrong
    # It gets the result so far if the transfer is cancelled, before the cancellation goes on.
    interrupted: Callable[[Delivery], None] = _ignore
