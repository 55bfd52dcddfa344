"""`braidcast.copy`. docs/copy.md describes its options."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from braidcast._blocking import wait_for
from braidcast._given import Given, NetworkLike, ReadOptions, limits_of
from braidcast._send import Paths, Received, paths_of, reporting
from braidcast.client.receipts import Delivery
from braidcast.deploy.ssh.copying import copy_to_hosts
from braidcast.deploy.ssh.request import LOGIN_SECONDS, make_request
from braidcast.files.sender import Sender
from braidcast.network.errors import InputError
from braidcast.network.model import Kind
from braidcast.network.readers.common.options import Repeats
from braidcast.protocol.delivery.members import TIMEOUT_SECONDS


def copy(
    paths: Paths,
    to: str | Iterable[str],
    *,
    rsh: str | Sequence[str] = "ssh",
    remote_command: str | None = None,
    port: int | str | None = None,
    login_timeout: float = LOGIN_SECONDS,
    limits: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    name: str | None = None,
    overwrite: bool = False,
    progress: Received | None = None,
    timeout: float = TIMEOUT_SECONDS,
    copy_links: bool = False,
    network: NetworkLike | None = None,
    capacity: str | None = None,
    default_capacity: float | str | None = None,
    links: Kind | None = None,
    all_links: Kind | None = None,
    repeats: Repeats | None = None,
    unit: str | None = None,
    format: str | None = None,
    columns: str | Sequence[str] | None = None,
    table: str | int | None = None,
) -> Delivery:
    """Copy files and folders to many hosts over ssh. `to` is `[USER@]HOST[,HOST…]:DIR`, or several.

    A host that fails raises nothing: it is in the result's `failed`. With a `network`, which the
    keywords after it help to read, the hosts run the paper's protocol, and the result has a `plan`.
    """
    texts, listed = [to] if isinstance(to, str) else to, paths_of(paths)
    request = make_request(texts, rsh, remote_command, port, login_timeout, timeout)
    sender = partial(Sender, listed, name=name, overwrite=overwrite, copy_links=copy_links)
    report, warn = reporting(progress), partial(logging.getLogger("braidcast").warning, "%s")
    reading = ReadOptions(
        capacity=capacity,
        default_capacity=default_capacity,
        links=links,
        all_links=all_links,
        repeats=repeats,
        unit=unit,
        format=format,
        columns=columns,
        table=table,
    )
    if network is None:
        for keyword, value in reading.items():
            if value is not None:
                raise InputError(f"{keyword}= applies only with network=")
        caps = limits_of(limits)
        return wait_for(
            copy_to_hosts(request, listed, sender, limits=caps, progress=report, warn=warn)
        )
    from braidcast.deploy.ssh.planned.copying import copy_through
    from braidcast.deploy.ssh.planned.roles import assign_roles

    given = Given(network, reading | {"limits": limits})
    roles = assign_roles(given.network, request)
    delivery = wait_for(copy_through(roles, listed, sender, progress=report, warn=warn))
    return replace(delivery, plan=delivery.plan and given.with_own_nodes(delivery.plan))
