"""`braidcast copy`."""

import asyncio
import json
from argparse import Namespace
from collections.abc import Callable, Coroutine
from functools import partial
from typing import TYPE_CHECKING, Any

from braidcast.cli.signals import tidy_on_termination
from braidcast.cli.terminal import warn
from braidcast.network.errors import InputError

if TYPE_CHECKING:
    from braidcast.client.receipts import Delivery
    from braidcast.deploy.ssh.request import Request
    from braidcast.files.sender import Sender

READING = "links all_links repeats default_capacity unit capacity_attribute columns format table"


def copy(options: Namespace) -> int:
    from braidcast.deploy.ssh.request import make_request

    timeouts = options.login_timeout, options.timeout
    request = make_request(options.to, options.rsh, options.remote_command, options.port, *timeouts)
    delivery = _through_network(request, options) if options.network else _plainly(request, options)
    from braidcast.cli.sending import conclude

    if options.json and not delivery.plan:
        print(json.dumps({"stats": delivery.stats()}))
    return conclude(delivery, quiet=options.json)


def _plainly(request: "Request", options: Namespace) -> "Delivery":
    from braidcast.deploy.ssh.copying import copy_to_hosts

    for name in READING.split():
        if getattr(options, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} applies only to --network")
    limits = None
    if options.limits:
        from braidcast.network.readers import read_limits

        limits = read_limits(options.limits)
    return _run(partial(copy_to_hosts, request, limits=limits), options)


def _through_network(request: "Request", options: Namespace) -> "Delivery":
    from braidcast.cli.inputs import network_of, show_notes
    from braidcast.cli.outputs import present
    from braidcast.deploy.ssh.planned.copying import copy_through
    from braidcast.deploy.ssh.planned.roles import assign_roles

    roles = assign_roles(network_of(options), request)
    show_notes(roles.network)
    delivery = _run(partial(copy_through, roles), options)
    if delivery.plan:
        present(delivery.plan, roles.multicast(roles.receivers), options)
    return delivery


def _run(copying: Callable[..., Coroutine[Any, Any, "Delivery"]], options: Namespace) -> "Delivery":
    from braidcast.cli.progress import showing_progress

    def sender() -> "Sender":
        from braidcast.cli.sending import open_sender

        return open_sender(options.paths, options)

    with tidy_on_termination(), showing_progress() as progress:
        return asyncio.run(copying(options.paths, sender, progress=progress, warn=warn, note=warn))
