"""`braidcast copy`."""

import asyncio
import json
from argparse import Namespace
from typing import TYPE_CHECKING

from braidcast.cli.signals import tidy_on_termination
from braidcast.cli.terminal import warn
from braidcast.network.spelling import count

if TYPE_CHECKING:
    from braidcast.files.sender import Sender


def copy(options: Namespace) -> int:
    from braidcast.cli.progress import showing_progress
    from braidcast.deploy.ssh.copying import copy_to_hosts
    from braidcast.deploy.ssh.request import make_request

    timeouts = options.login_timeout, options.timeout
    request = make_request(options.to, options.rsh, options.remote_command, options.port, *timeouts)
    limits = None
    if options.limits:
        from braidcast.network.readers import read_limits

        limits = read_limits(options.limits)

    warn(f"logging in to {count(len(request.targets), 'host')}")

    def sender() -> "Sender":
        from braidcast.cli.sending import open_sender

        return open_sender(options.paths, options)

    with tidy_on_termination(), showing_progress() as progress:
        delivery = asyncio.run(
            copy_to_hosts(
                request, options.paths, sender, limits=limits, progress=progress, warn=warn
            )
        )
    from braidcast.cli.sending import conclude

    if options.json:
        print(json.dumps({"stats": delivery.stats()}))
    return conclude(delivery, quiet=options.json)
