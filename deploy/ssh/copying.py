"""`copy` from start to end.

Logins take long and need no processor here, so they start before the files are listed, and before
anything is imported that they can do without.
"""

import os
import stat
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING

from braidcast.deploy.ssh.caps import Caps, match_limits
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.lookup import aside
from braidcast.deploy.ssh.request import Request
from braidcast.deploy.ssh.session import Session
from braidcast.network.errors import InputError, RunError
from braidcast.network.spelling import some

if TYPE_CHECKING:
    from braidcast.client.receipts import Delivery
    from braidcast.client.sending import TransferProgress
    from braidcast.files.sender import Sender
    from braidcast.network.readers import Limits

GRACE_SECONDS = 2.0  # for the next login, before those that are ready go ahead
GRACE_SECONDS_PER_BYTE = 1e-9  # the longer a second transfer would take, the more waiting pays


async def copy_to_hosts(
    request: Request,
    paths: Sequence[str | os.PathLike[str]],
    open_sender: Callable[[], "Sender"],
    *,
    limits: "Limits | None",
    progress: "TransferProgress | None",
    warn: Callable[[str], None],
) -> "Delivery":
    """Hosts that log in late get a transfer of their own, for which `paths` are opened again."""
    caps = match_limits(limits, request.targets, warn) if limits else Caps()
    only_once = [path for path in paths if _is_pipe(path)]
    async with Hosts(request, caps, warn) as hosts:
        sender = await aside(open_sender)
        from braidcast.client.receipts import Delivery
        from braidcast.client.sending import undelivered

        grace = GRACE_SECONDS + GRACE_SECONDS_PER_BYTE * sender.size
        deliveries: list[Delivery] = []
        told: set[str] = set()
        with closing(sender):
            while group := await hosts.next_group(request.login_timeout if only_once else grace):
                for name, failure in hosts.failures.items():
                    if name not in told:
                        warn(f"going on without {name}: {failure}")
                if only_once:
                    hosts.give_up_on_logins()
                elif late := [session.name for session in hosts.waiting]:
                    warn(f"still logging in to {some(late)}; the others go first")
                fresh = await aside(open_sender) if deliveries else sender
                with closing(fresh):
                    deliveries.append(await _deliver(hosts, group, fresh, progress))
                told |= hosts.failures.keys()
        whole = reduce(Delivery.followed_by, deliveries or [undelivered(sender, {})])
        # Why a session ended says more than that its node went missing.
        served = {name for name, receipt in whole.receivers.items() if receipt.delivered}
        whole = whole.with_failures(
            {n: why for n, why in hosts.failures.items() if n not in served}
        )
    return replace(whole, receivers={t.name: whole.receivers[t.name] for t in request.targets})


async def _deliver(
    hosts: Hosts, group: list[Session], sender: "Sender", progress: "TransferProgress | None"
) -> "Delivery":
    from braidcast.client.operator import Operator
    from braidcast.client.sending import SILENCE_SECONDS, send_files, undelivered

    try:
        async with hosts.network(group) as config:
            if not config:
                return undelivered(sender, {})
            async with Operator(config, SILENCE_SECONDS) as operator:
                return await send_files(operator, sender, progress)
    except RunError as error:
        return undelivered(sender, {session.name: str(error) for session in group})


def _is_pipe(path: str | os.PathLike[str]) -> bool:
    """It also refuses a mistyped path, before any host asks for a password."""
    name = os.fsdecode(path)
    try:
        return (
            name == "-" or stat.S_ISFIFO(mode := Path(name).stat().st_mode) or stat.S_ISSOCK(mode)
        )
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {name}: {getattr(error, 'strerror', error)}") from None
