"""`braidcast send`."""

import json
import sys
import time
from argparse import Namespace
from asyncio import CancelledError
from contextlib import suppress
from dataclasses import replace

from braidcast._choices import check_timeout, parse_bwlimit, sender_keywords
from braidcast.cli.progress import run_transfer
from braidcast.cli.sending import conclude, open_sender
from braidcast.client.observer import Observer
from braidcast.client.receipts import Delivery
from braidcast.network.errors import RunError
from braidcast.node.config import OperatorConfig
from braidcast.node.configfile import load_config
from braidcast.testbed.connecting import connected
from braidcast.testbed.handle import RunningNetwork


def send(options: Namespace) -> int:
    started_at, timeout = time.monotonic(), check_timeout(options.timeout)
    choices, bwlimit = (
        sender_keywords(vars(options), options.patterns),
        parse_bwlimit(options.bwlimit),
    )
    config = load_config(options.operator, OperatorConfig)
    sender = open_sender(options.paths, choices, quiet=options.quiet)

    async def transfer(observer: Observer) -> Delivery:
        async with connected(config, record=False) as net:
            delivery = await net.deliver(
                sender,
                observer,
                timeout=timeout,
                bwlimit=bwlimit,
                started_at=started_at,
                counts_links=options.json,
            )
            try:
                return await _with_plan(delivery, net, timeout) if options.json else delivery
            except CancelledError:
                observer.interrupted(delivery)
                raise

    delivery = run_transfer(transfer, quiet=options.quiet)
    if options.json and delivery.plan:
        sys.stdout.write(delivery.plan.to_json())
    elif options.json:
        print(json.dumps({"stats": delivery.stats()}))
    return conclude(delivery, quiet=options.quiet, as_json=options.json)


async def _with_plan(delivery: Delivery, net: RunningNetwork, timeout: float) -> Delivery:
    """Add the network's plan, if the source answers and has one within the timeout."""
    with suppress(RunError):
        status = await net.settled(wait_seconds=timeout, flows=True)
        if status.settled:
            plan = net.plan_of(status, flows=True)
            return replace(delivery, plan=delivery.added_to(plan))
    return delivery
