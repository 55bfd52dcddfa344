"""`braidcast.send`. docs/api.md describes its options."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from braidcast._blocking import wait_for
from braidcast.client.operator import Operator
from braidcast.client.receipts import Delivery, TransferProgress
from braidcast.client.sending import SILENCE_SECONDS, send_files
from braidcast.files.originals import PathName
from braidcast.files.sender import Sender
from braidcast.node.config import OperatorConfig
from braidcast.node.configfile import load_config

Paths = PathName | Iterable[PathName]
Received = Callable[[dict[str, int], int | None], object]


def send(
    operator: PathName,
    paths: Paths,
    *,
    name: str | None = None,
    overwrite: bool = False,
    progress: Received | None = None,
    copy_links: bool = False,
) -> Delivery:
    """Carry files and folders through the running network whose `operator.toml` is given.

    `progress` is called with the bytes that each receiver has taken, and their total if known.
    A receiver that fails raises nothing: it is in the result's `failed`.
    """
    config = load_config(Path(operator), OperatorConfig)
    sender = Sender(paths_of(paths), name=name, overwrite=overwrite, copy_links=copy_links)

    async def deliver() -> Delivery:
        async with Operator(config, SILENCE_SECONDS) as connected:
            return await send_files(connected, sender, reporting(progress))

    return wait_for(deliver())


def paths_of(paths: Paths) -> list[PathName]:
    return [paths] if isinstance(paths, str | bytes | os.PathLike) else list(paths)


def reporting(progress: Received | None) -> TransferProgress | None:
    if progress is None:
        return None
    return lambda total, receivers: progress({r.name: r.received for r in receivers}, total)
