"""`braidcast watch`."""

import asyncio
from argparse import Namespace
from contextlib import suppress

from braidcast.cli.signals import tidy_on_termination
from braidcast.node.config import OperatorConfig
from braidcast.node.configfile import load_config
from braidcast.testbed.connecting import connected
from braidcast.watch.address import Address, invitation, listening
from braidcast.watch.server import keep_running, watched


def watch(options: Namespace) -> int:
    config = load_config(options.operator, OperatorConfig)
    with (
        listening(options.port, options.host, secret=config.secret_key) as address,
        suppress(KeyboardInterrupt),  # the usual end
        tidy_on_termination(),
    ):
        asyncio.run(_watch(config, address))
    return 0


async def _watch(config: OperatorConfig, address: Address) -> None:
    async with watched(connected(config), address, owns_timeline=True) as net:
        print(invitation(address.url), flush=True)
        await keep_running(net)
