"""`copy` from start to end.

Logins take long and need no processor here, so they start before the files are listed, and before
anything is imported that they can do without.
"""

import asyncio
import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from braidcast.client.copy.caps import Caps, match_limits
from braidcast.client.copy.election import marker_for
from braidcast.client.observer import Observer
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.lookup import in_daemon_thread
from braidcast.deploy.ssh.request import Request, Target, looks_remote
from braidcast.files.send.urls.address import is_url
from braidcast.network.errors import InputError
from braidcast.network.spelling import count, quote
from braidcast.node import descriptors
from braidcast.node.agent.channel import Listen

if TYPE_CHECKING:
    from braidcast.client.copy.roles import Roles
    from braidcast.client.receipts import Delivery
    from braidcast.client.transfer import LiveRoute, Transfer
    from braidcast.files.send.sender import Sender
    from braidcast.network.readers import LimitTable
    from braidcast.node.worker import Worker

    OpenRoute = Callable[[Hosts, Transfer, Worker], LiveRoute]

PIPES_PER_HOST = 3  # to its ssh


async def copy_to_hosts(
    request: Request,
    paths: Sequence[str | os.PathLike[str]],
    open_sender: Callable[[], "Sender"],
    observer: Observer,
    *,
    timeout: float,
    limits: "LimitTable | None" = None,
    roles: "Roles | None" = None,
) -> "Delivery":
    """With `roles` the hosts are the nodes of a stated network, and otherwise they pull."""
    if roles:
        request, caps, labels = roles.request, roles.caps, roles.given_names
        _check_descriptors(roles)
    else:
        caps = match_limits(limits, request.targets, observer.warn) if limits else Caps()
        caps.lower_to(request.bwlimit, request.targets)
        labels = {target.name: target.name for target in request.targets}
    check_paths(paths)

    def listen(target: Target) -> Listen:
        name = target.name
        folder = os.fsencode(target.folder) if name in labels else None
        marker = "" if request.dry_run else marker_for(request.run, name)
        limits = caps.limits_of(name)
        return Listen(
            *(name, request.ports, timeout, folder, marker, target.error_if_missing, limits),
            link_dest=request.actions.link_dest,
            pipe=request.actions.pipe,
        )

    async with Hosts(request, listen, caps.addresses, observer.note) as hosts:
        observer.note(f"logging in to {count(len(hosts), 'host')}")
        try:
            sender = await in_daemon_thread(open_sender)
            open_route = await in_daemon_thread(partial(_load_route, request, caps, roles))
        except asyncio.CancelledError:
            from braidcast.client.receipts import never_started

            observer.interrupted(never_started(labels.values(), time.monotonic() - request.made_at))
            raise
        from braidcast.client.transfer import deliver

        return await deliver(
            *(sender, partial(open_route, hosts), observer),
            timeout=timeout,
            shares_stream=roles is not None,
            started_at=request.made_at,
        )


def _load_route(request: Request, caps: Caps, roles: "Roles | None") -> "OpenRoute":
    if roles is None:
        from braidcast.client.copy.mesh import MeshRoute

        return partial(MeshRoute, request, caps)
    from braidcast.client.copy.planned import PlannedRoute
    from braidcast.node.datapath import load_data_path

    load_data_path()
    return partial(PlannedRoute, roles)


def _check_descriptors(roles: "Roles") -> None:
    multicast, hosts = roles.multicast(roles.receivers), len(roles.request.targets)
    peers = len(multicast.network.incident[multicast.source]) + 2  # and both ends of the operator
    needed = descriptors.open_descriptors() + descriptors.for_node(peers, only_plans=False)
    descriptors.require_descriptors(
        needed + PIPES_PER_HOST * hosts, f"a copy through {count(hosts, 'host')}"
    )


def check_paths(paths: Sequence[str | os.PathLike[str]]) -> None:
    """Refuse a mistyped path, before any host asks for a password."""
    if any(map(is_url, paths)):
        from braidcast.files.send.urls.checks import check_urls

        check_urls(paths)
        return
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
