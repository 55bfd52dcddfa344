"""`copy` from start to end.

Logins take long and need no processor here, so they start before the files are listed, and before
anything is imported that they can do without.
"""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from braidcast.deploy.ssh.caps import Caps, match_limits
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.lookup import in_daemon_thread
from braidcast.deploy.ssh.request import Request, looks_remote
from braidcast.network.errors import InputError
from braidcast.network.spelling import count, quote

if TYPE_CHECKING:
    from braidcast.client.receipts import Delivery, TransferProgress
    from braidcast.files.send.sender import Sender
    from braidcast.network.readers import LimitTable


async def copy_to_hosts(
    request: Request,
    paths: Sequence[str | os.PathLike[str]],
    open_sender: Callable[[], "Sender"],
    *,
    limits: "LimitTable | None",
    progress: "TransferProgress | None",
    warn: Callable[[str], None],
    note: Callable[[str], None] = lambda _: None,
) -> "Delivery":
    caps = match_limits(limits, request.targets, warn) if limits else Caps()
    caps.lower_to(request.bwlimit, request.targets)
    check_paths(paths)
    async with Hosts(request, caps, note) as hosts:
        note(f"logging in to {count(len(hosts.sessions), 'host')}")
        sender = await in_daemon_thread(open_sender)
        from braidcast.deploy.ssh.transfer import Copy

        with closing(Copy(request, caps, hosts, sender, warn)) as transfer:
            delivery = await transfer.run(progress)
    return replace(delivery, seconds=time.monotonic() - request.made_at)


def check_paths(paths: Sequence[str | os.PathLike[str]]) -> None:
    """Refuse a mistyped path, before any host asks for a password."""
    for name in map(os.fsdecode, paths):
        try:
            if name != "-":
                Path(name).stat()
        except (OSError, ValueError) as error:
            if looks_remote(name) and not os.path.lexists(name):
                raise InputError(
                    f"cannot read {quote(name)}: there is no such file here, and copy takes no "
                    "remote source; run it on the machine that has the files "
                    "(see `braidcast copy --help`)"
                ) from None
            raise InputError(f"cannot read {name}: {getattr(error, 'strerror', error)}") from None
