"""`braidcast.send`. docs/api.md describes its options."""

import inspect
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from braidcast._blocking import wait_for
from braidcast._choices import (
    Words,
    as_list,
    check_timeout,
    parse_bwlimit,
    sender_keywords_from_python,
)
from braidcast.client.observer import Observer
from braidcast.client.operator import Operator
from braidcast.client.receipts import Delivery
from braidcast.client.sending import send_files
from braidcast.files.send.scanner import PathName
from braidcast.files.send.sender import Sender
from braidcast.node.config import OperatorConfig
from braidcast.node.configfile import load_config
from braidcast.protocol.transfer.session import TIMEOUT_SECONDS, Standing

Received = Callable[[dict[str, int], int | None], object]


def send(
    operator: PathName,
    paths: Words,
    *,
    name: str | None = None,
    overwrite: bool = False,
    progress: Received | None = None,
    copy_links: bool = False,
    exclude: str | Iterable[str] | None = None,
    include: str | Iterable[str] | None = None,
    exclude_from: Words | None = None,
    include_from: Words | None = None,
    delete: bool = False,
    max_delete: int | None = None,
    perms: bool | None = None,
    dry_run: bool = False,
    verbose: bool = False,
    checksum: bool = False,
    keep_dirlinks: bool = False,
    hard_links: bool = False,
    compress: bool = False,
    bwlimit: float | str | None = None,
    timeout: float = TIMEOUT_SECONDS,
) -> Delivery:
    """Carry files and folders through the running network whose `operator.toml` is given.

    `progress` is called with the bytes that each receiver has taken, and their total if known.
    A receiver that fails raises nothing: it is in the result's `failed`.
    """
    choices, rate = sender_keywords_from_python(locals()), parse_bwlimit(bwlimit)
    started_at, timeout = time.monotonic(), check_timeout(timeout)
    config = load_config(Path(operator), OperatorConfig)
    sender = Sender(as_list(paths), **choices)

    async def deliver() -> Delivery:
        async with Operator(config) as connected:
            return await send_files(
                connected,
                sender,
                observer_for(progress),
                timeout=timeout,
                bwlimit=rate,
                started_at=started_at,
            )

    return wait_for(deliver())


def prepare_sending(paths: Words, options: Mapping[str, Any]) -> tuple[Sender, dict[str, Any]]:
    """From `send`'s keywords: the files to send, and the keywords of `send_files`."""
    call = inspect.signature(send).bind("", paths, **options)
    call.apply_defaults()
    timeout, bwlimit = call.arguments["timeout"], call.arguments["bwlimit"]
    how = {"timeout": check_timeout(timeout), "bwlimit": parse_bwlimit(bwlimit)}
    return Sender(as_list(paths), **sender_keywords_from_python(call.arguments)), how


def observer_for(progress: Received | None) -> Observer:
    """In Python, progress goes to the caller's function, and warnings to the logger `braidcast`."""

    def report(total: int | None, receivers: list[Standing]) -> None:
        if progress:
            progress({receiver.name: receiver.received for receiver in receivers}, total)

    return Observer(report, warn=partial(logging.getLogger("braidcast").warning, "%s"))
