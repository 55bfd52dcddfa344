"""`copy` from start to end.

Logins take long and need no processor here, so they start before the files are listed, and before
anything is imported that they can do without.
"""

import asyncio
import os
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from braidcast.client.copy.caps import Caps, match_limits
from braidcast.client.copy.election import marker_for
from braidcast.client.copy.remote_files import RemoteFiles
from braidcast.client.observer import Observer
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.login import Launcher
from braidcast.deploy.ssh.lookup import in_daemon_thread
from braidcast.deploy.ssh.request import SOURCE, SSH, Request, Target
from braidcast.files.send.urls.address import is_url
from braidcast.network.errors import InputError
from braidcast.network.spelling import count
from braidcast.node import descriptors
from braidcast.node.agent.channel import Listen

if TYPE_CHECKING:
    from braidcast.client.copy.roles import Roles
    from braidcast.client.copy.source_host import SourceHost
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
    files: Callable[[], "Sender"] | RemoteFiles,
    observer: Observer,
    *,
    timeout: float,
    limits: "LimitTable | None" = None,
    roles: "Roles | None" = None,
) -> "Delivery":
    """With `roles` the hosts are the nodes of a stated network, and otherwise they pull.

    `files` lists the paths, unless those are on another host.
    """
    nodes = request.targets
    if not isinstance(files, RemoteFiles):
        check_paths(paths)
    elif roles:
        raise InputError(
            f"--network cannot send from another host, since its source is this machine; "
            f"run the command on {files.host}, or do without --network"
        )
    else:
        nodes = [files.target, *nodes]
    if roles:
        request, caps, labels = roles.request, roles.caps, roles.given_names
        _check_descriptors(roles)
    else:
        caps = match_limits(limits, nodes, observer.warn) if limits else Caps()
        caps.lower_to(request.bwlimit, nodes)
        labels = {target.name: target.name for target in request.targets}

    def listen(target: Target) -> Listen:
        name = target.name
        folder = os.fsencode(target.folder) if name in labels else None
        marker = "" if request.dry_run else marker_for(request.run, name)
        limits = caps.limits_of(name)
        return Listen(
            *(name, request.ports, timeout, folder, marker, target.error_if_missing, limits),
            link_dest=request.actions.link_dest,
            pipe=request.actions.pipe,
            expands_variables=request.slurm,
        )

    async with AsyncExitStack() as stack:
        try:
            source = None
            if isinstance(files, RemoteFiles):
                source = await _log_in_to_source(stack, files, request, caps, observer, timeout)
                request = files.check(request, found=await source.find())
            launch = await _start_job_step(stack, request) if request.slurm else None
            hosts = Hosts(request, listen, caps.addresses, observer.note, launch)
            await stack.enter_async_context(hosts)
            doing = "starting a job step on" if request.slurm else "logging in to"
            observer.note(f"{doing} {count(len(hosts), 'host')}")
            sending: Sender | SourceHost
            if isinstance(files, RemoteFiles):
                assert source
                await source.list_files(hosts, caps.limits_of(SOURCE), observer.warn)
                sending = source
            else:
                sending = await in_daemon_thread(files)
            open_route = await in_daemon_thread(partial(_load_route, request, caps, roles, source))
        except asyncio.CancelledError:
            from braidcast.client.receipts import never_started

            observer.interrupted(never_started(labels.values(), time.monotonic() - request.made_at))
            raise
        from braidcast.client.transfer import deliver

        return await deliver(
            *(sending, partial(open_route, hosts), observer),
            timeout=timeout,
            shares_stream=roles is not None,
            started_at=request.made_at,
        )


async def _log_in_to_source(
    stack: AsyncExitStack,
    files: RemoteFiles,
    request: Request,
    caps: Caps,
    observer: Observer,
    timeout: float,
) -> "SourceHost":
    """It goes first, so that a mistyped path is refused before any receiver is touched."""
    ports, receivers = request.ports, {target.host for target in request.targets}
    if ports and ports[0] == ports[1] and files.target.host in receivers:
        ports = None  # the receiver on that host needs the one port, and the source can still dial
    listen = Listen(SOURCE, ports, timeout, None, "", "", caps.limits_of(SOURCE))
    request = replace(request, targets=[files.target], rsh=[SSH] if request.slurm else request.rsh)
    login = Hosts(request, lambda _: listen, caps.addresses, observer.note)
    await stack.enter_async_context(login)
    observer.note(f"logging in to {files.host}, the source")
    return (await in_daemon_thread(_load_source_host))(files, login, timeout)


def _load_source_host() -> "type[SourceHost]":
    from braidcast.client.copy.source_host import SourceHost

    return SourceHost


async def _start_job_step(stack: AsyncExitStack, request: Request) -> Launcher:
    from braidcast.deploy.slurm.step import JobStep

    return (await stack.enter_async_context(JobStep(request))).launch


def _load_route(
    request: Request, caps: Caps, roles: "Roles | None", source: "SourceHost | None"
) -> "OpenRoute":
    if roles is None:
        from braidcast.client.copy.mesh import MeshRoute

        return partial(MeshRoute, request, caps, source=source)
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
            raise InputError(f"cannot read {name}: {getattr(error, 'strerror', error)}") from None
