"""`braidcast copy`."""

import json
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from braidcast._actions import check_actions, stream_keywords
from braidcast._choices import check_timeout, parse_bwlimit, sender_keywords
from braidcast.files.send.urls.address import is_url
from braidcast.network.errors import InputError

if TYPE_CHECKING:
    from braidcast.client.copy.roles import Roles
    from braidcast.client.receipts import Delivery
    from braidcast.deploy.ssh.request import Request, Target
    from braidcast.files.send.sender import Sender
    from braidcast.network.readers import LimitTable

READING = "links all_links repeats default_capacity unit capacity_attribute columns format table"
ALGORITHM = "gap rule max_rounds step_a step_b step_c projection"


def copy(options: Namespace) -> int:
    from braidcast.deploy.ssh.request import make_request

    options.paths, to = _paths_and_hosts(options)
    how = options.remote_command, options.port, options.login_timeout
    if options.slurm:
        from braidcast.deploy.slurm.job import request_in_job

        request = request_in_job(to, options.rsh, *how)
    else:
        request = make_request(to, options.rsh, *how)
    request = replace(request, dry_run=options.dry_run, bwlimit=parse_bwlimit(options.bwlimit))
    request = replace(request, actions=check_actions(vars(options), options.paths))
    request = _destination_check(options)(request)
    delivery = _through_network(request, options) if options.network else _plainly(request, options)
    from braidcast.cli.sending import conclude

    if options.json and not delivery.plan:
        print(json.dumps({"stats": delivery.stats()}))
    return conclude(delivery, quiet=options.quiet, as_json=options.json, verbose=options.verbose)


def _destination_check(options: Namespace) -> Callable[..., "Request"]:
    from braidcast._destinations import check_destinations

    ends_in_hosts = not options.to and options.into is None
    return partial(
        check_destinations,
        paths=options.paths,
        name=options.name,
        delete=options.delete,
        like_rsync=options.archive or options.recursive or ends_in_hosts,
    )


def _paths_and_hosts(options: Namespace) -> tuple[list[str], "Sequence[str | Target]"]:
    """The last argument names the hosts only where no option does."""
    from braidcast.deploy.ssh.request import looks_remote, parse_destination

    if options.slurm and options.into is not None and not options.hosts:
        from braidcast.deploy.slurm.job import job_nodes

        return options.paths, [*options.to, *job_nodes(options.into)]
    if bool(options.hosts) != (options.into is not None):
        raise InputError(
            "--into DIR and --hosts FILE or --slurm go together; --into '~' is the home folder"
        )
    if options.hosts:
        from braidcast.deploy.ssh.hostfile import read_hosts

        listed = (target for file in options.hosts for target in read_hosts(file, options.into))
        return options.paths, [*options.to, *listed]
    if options.to:
        return options.paths, options.to
    *paths, last = options.paths
    if paths and looks_remote(last) and not is_url(last):
        return paths, parse_destination(last, "the destination")
    raise InputError(
        "no hosts: end with HOST[,HOST…]:DIR, or give --to, --hosts or --slurm with --into; "
        "copy puts nothing on this machine (see `braidcast copy --help`)"
    )


def _plainly(request: "Request", options: Namespace) -> "Delivery":
    for name in (*READING.split(), *ALGORITHM.split()):
        if getattr(options, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} applies only to --network")
    limits = None
    if options.limits:
        from braidcast.network.readers import read_limits

        limits = read_limits(options.limits)
    return _run(request, options, limits=limits)


def _through_network(request: "Request", options: Namespace) -> "Delivery":
    from braidcast.cli.inputs import network_of, settings_of, show_notes
    from braidcast.cli.outputs import present
    from braidcast.client.copy.roles import assign_roles

    network = network_of(options)
    roles = assign_roles(network, request, settings_of(options, network))
    if not options.quiet:
        show_notes(roles.network)
    delivery = _run(request, options, roles=roles)
    if delivery.plan:
        present(delivery.plan, roles.multicast(roles.receivers), options, quiet=options.quiet)
    return delivery


def _run(
    request: "Request",
    options: Namespace,
    *,
    limits: "LimitTable | None" = None,
    roles: "Roles | None" = None,
) -> "Delivery":
    from braidcast.cli.progress import run_transfer
    from braidcast.client.copy.command import copy_to_hosts
    from braidcast.client.copy.remote_files import remote_files

    choices, timeout = (
        sender_keywords(vars(options), options.patterns)
        | stream_keywords(vars(options), options.paths),
        check_timeout(options.timeout),
    )

    def sender() -> "Sender":
        from braidcast.cli.sending import open_sender

        return open_sender(options.paths, choices, quiet=options.quiet)

    files = remote_files(options.paths, choices, _destination_check(options)) or sender
    return run_transfer(
        lambda observer: copy_to_hosts(
            request, options.paths, files, observer, timeout=timeout, limits=limits, roles=roles
        ),
        quiet=options.quiet,
    )
