"""`braidcast.copy`. docs/copy.md describes its options."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from braidcast._actions import check_actions, stream_keywords
from braidcast._blocking import wait_for
from braidcast._choices import (
    Words,
    as_list,
    check_timeout,
    parse_bwlimit,
    sender_keywords_from_python,
)
from braidcast._destinations import check_destinations
from braidcast._given import Given, NetworkLike, ReadOptions, limits_of
from braidcast._options import RuleOptions, refuse_unknown
from braidcast._send import Received, observer_for
from braidcast.client.copy.command import copy_to_hosts
from braidcast.client.copy.remote_files import remote_files
from braidcast.client.receipts import Delivery
from braidcast.deploy.slurm.job import job_nodes, request_in_job
from braidcast.deploy.ssh.hostfile import read_hosts
from braidcast.deploy.ssh.request import LOGIN_SECONDS, Target, make_request
from braidcast.files.send.sender import Sender
from braidcast.network.errors import InputError
from braidcast.network.model import Kind
from braidcast.network.readers.common.options import Repeats
from braidcast.protocol.transfer.session import TIMEOUT_SECONDS


def copy(
    paths: Words,
    to: str | Iterable[str] = (),
    *,
    hosts: str | os.PathLike[str] | None = None,
    into: str | os.PathLike[str] | None = None,
    slurm: bool = False,
    rsh: str | Sequence[str] | None = None,
    remote_command: str | None = None,
    port: int | str | None = None,
    login_timeout: float = LOGIN_SECONDS,
    limits: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    name: str | None = None,
    overwrite: bool = False,
    progress: Received | None = None,
    timeout: float = TIMEOUT_SECONDS,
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
    link_dest: Words | None = None,
    then: str | None = None,
    pipe: str | None = None,
    stdin_from: str | None = None,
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
    **algorithm: Unpack[RuleOptions],
) -> Delivery:
    """Copy files and folders to many hosts over ssh. `to` is `[USER@]HOST[,HOST…]:DIR`, or several.

    `hosts` is a file that names hosts, and `into` the folder on those. With `slurm`, a job step
    takes the place of ssh, and `into` alone means all the job's nodes. `paths` may be `HOST:PATH`.
    A host that fails raises nothing: it is in the result's `failed`. With a `network`, which the
    keywords after it help to read, the hosts run the paper's protocol, and the result has a `plan`.
    The keywords that choose its algorithm are those of `run`.
    """
    refuse_unknown(algorithm, RuleOptions)
    choices, sources = sender_keywords_from_python(locals()), as_list(paths)
    actions = check_actions(locals(), sources)
    choices |= stream_keywords(locals(), sources)
    targets: list[str | Target] = [to] if isinstance(to, str) else list(to)
    if slurm and hosts is None and into is not None:
        targets += job_nodes(os.fspath(into))
    elif (hosts is None) != (into is None):
        raise InputError("hosts= and into= go together")
    if hosts is not None and into is not None:
        if not isinstance(hosts, str | os.PathLike):
            raise InputError("hosts= is the path of a file; give names as to='HOST,HOST:DIR'")
        targets += read_hosts(hosts, os.fspath(into))
    new_request = request_in_job if slurm else make_request
    request = new_request(targets, rsh, remote_command, port, login_timeout)
    request = replace(request, dry_run=dry_run, bwlimit=parse_bwlimit(bwlimit), actions=actions)
    check = partial(check_destinations, paths=sources, name=name, delete=delete, like_rsync=False)
    request = check(request)
    files = remote_files(sources, choices, check) or partial(Sender, sources, **choices)
    observer = observer_for(progress)
    copying = partial(
        copy_to_hosts, request, sources, files, observer, timeout=check_timeout(timeout)
    )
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
        for keyword, value in {**reading, **algorithm}.items():
            if value is not None:
                raise InputError(f"{keyword}= applies only with network=")
        return wait_for(copying(limits=limits_of(limits)))
    from braidcast._settings import make_settings
    from braidcast.client.copy.roles import assign_roles

    given = Given(network, reading | {"limits": limits})
    roles = assign_roles(given.network, request, make_settings(given.network.unit, algorithm))
    delivery = wait_for(copying(roles=roles))
    return replace(delivery, plan=delivery.plan and given.with_own_nodes(delivery.plan))
