"""`copy --network` from start to end. The logins start before the protocol is loaded."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING

from braidcast.deploy.ssh import reach
from braidcast.deploy.ssh.copying import check_paths
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.lookup import in_daemon_thread
from braidcast.deploy.ssh.planned.roles import Roles
from braidcast.network.spelling import count
from braidcast.node import descriptors

if TYPE_CHECKING:
    from braidcast.client.receipts import Delivery, TransferProgress
    from braidcast.deploy.ssh.planned.transfer import Copy
    from braidcast.files.send.sender import Sender

PER_SESSION = 3  # descriptors: the pipes to its ssh


async def copy_through(
    roles: Roles,
    paths: Sequence[str | os.PathLike[str]],
    open_sender: Callable[[], "Sender"],
    *,
    progress: "TransferProgress | None",
    warn: Callable[[str], None],
    note: Callable[[str], None] = lambda _: None,
) -> "Delivery":
    check_paths(paths)
    _check_descriptors(roles)
    async with Hosts(roles.request, roles.caps, note) as hosts:
        note(f"logging in to {count(len(hosts.sessions), 'host')}")
        with (
            closing(await in_daemon_thread(open_sender)) as sender,
            reach.source_port(roles.request.ports) as port,
        ):
            copy = await in_daemon_thread(_load_protocol)
            delivery = await copy(roles, hosts, sender, port, progress, warn).run()
    given = roles.given_names  # so that a failed host can be given again as it is
    return replace(
        delivery,
        receivers={given[node]: receipt for node, receipt in delivery.receivers.items()},
        finished={given[node]: seconds for node, seconds in delivery.finished.items()},
    )


def _load_protocol() -> type["Copy"]:
    from braidcast.deploy.ssh.planned.transfer import Copy
    from braidcast.node.transfers import load_data_path

    load_data_path()
    return Copy


def _check_descriptors(roles: Roles) -> None:
    multicast, hosts = roles.multicast(roles.receivers), len(roles.request.targets)
    peers = len(multicast.network.incident[multicast.source]) + 2  # and both ends of the operator
    needed = descriptors.open_descriptors() + descriptors.for_node(peers, only_plans=False)
    descriptors.require_descriptors(
        needed + PER_SESSION * hosts, f"a copy through {count(hosts, 'host')}"
    )
