"""`braidcast send`."""

import asyncio
import json
import sys
from argparse import Namespace
from dataclasses import replace

from braidcast._choices import parse_bwlimit, sender_keywords
from braidcast.cli.progress import showing_progress
from braidcast.cli.sending import conclude, open_sender
from braidcast.cli.signals import tidy_on_termination
from braidcast.client.operator import Operator
from braidcast.client.receipts import Delivery
from braidcast.client.sending import SILENCE_SECONDS, send_files
from braidcast.client.stream import link_bytes
from braidcast.node.config import OperatorConfig
from braidcast.node.configfile import load_config

PLAN_WAIT_SECONDS = 60.0


def send(options: Namespace) -> int:
    choices, bwlimit = (
        sender_keywords(vars(options), options.patterns),
        parse_bwlimit(options.bwlimit),
    )
    config = load_config(options.operator, OperatorConfig)
    sender = open_sender(options.paths, choices, quiet=options.quiet)

    async def deliver() -> Delivery:
        async with Operator(config, SILENCE_SECONDS) as operator:
            with showing_progress(quiet=options.quiet) as progress:
                delivery = await send_files(operator, sender, progress, bwlimit=bwlimit)
            if options.json:
                sys.stdout.write(await _plan_with(delivery, operator))
            return delivery

    with tidy_on_termination():
        delivery = asyncio.run(deliver())
    return conclude(delivery, quiet=options.quiet, as_json=options.json)


async def _plan_with(delivery: Delivery, operator: Operator) -> str:
    """JSON. If the network does not settle on a plan, it has only the stats."""
    from braidcast.client.status import read_status

    links, status = await asyncio.gather(  # each is a trip across the network
        link_bytes(operator), read_status(operator, wait_seconds=PLAN_WAIT_SECONDS, flows=True)
    )
    delivery = replace(delivery, link_bytes=links)
    if not status.settled:
        return json.dumps({"stats": delivery.stats()}) + "\n"
    return delivery.added_to(status.plan(operator.config.unit, flows=True)).to_json()
