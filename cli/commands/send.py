"""`braidcast send`, and what the other commands that send share with it."""

import asyncio
import json
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace

from braidcast.cli.progress import showing_progress
from braidcast.cli.signals import tidy_on_termination
from braidcast.cli.terminal import say, warn
from braidcast.client.operator import Operator
from braidcast.client.receipts import Delivery
from braidcast.client.sending import SILENCE_SECONDS, send_files
from braidcast.client.stream import link_bytes
from braidcast.files.sender import Sender
from braidcast.network.model import UNLIMITED
from braidcast.network.spelling import count, some
from braidcast.network.units import format_rate
from braidcast.node.config import OperatorConfig, bits_per_unit
from braidcast.node.configfile import load_config
from braidcast.node.memory import keep_freed_memory

SHORTEST_SECONDS = 1.0
PLAN_WAIT_SECONDS = 60.0
ERRORS_SHOWN = 3  # for each receiver


def send(options: Namespace) -> int:
    config = load_config(options.operator, OperatorConfig)
    sender = open_sender(options.paths, options)

    async def deliver() -> Delivery:
        async with Operator(config, SILENCE_SECONDS) as operator:
            with showing_progress() as progress:
                delivery = await send_files(operator, sender, progress)
            if options.json:
                sys.stdout.write(await _plan_with(delivery, operator))
            return delivery

    with tidy_on_termination():
        return conclude(asyncio.run(deliver()), quiet=options.json)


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


def open_sender(paths: Sequence[str], options: Namespace) -> Sender:
    keep_freed_memory()
    sender = Sender(paths, name=options.name, overwrite=options.overwrite)
    for note in sender.skipped:
        warn(f"skipped {note}")
    return sender


def conclude(delivery: Delivery, *, quiet: bool) -> int:
    """Say how a transfer went, and return the exit status."""
    served = len(delivery.receivers) - len(delivery.failed)
    if served and not quiet:
        files = f"{count(delivery.files, 'file')}, " * (delivery.files != 1)
        what = f"{some(delivery.names, 3)} ({files}{count(delivery.size, 'byte')})"
        whom = count(served, "receiver")
        say(f"Delivered    {what} to {whom} in {delivery.seconds:.3g} s, SHA-256 checked")
        if delivery.sent < delivery.size:
            rest = f"{count(delivery.sent, 'byte')}; the rest" if delivery.sent else "nothing; all"
            say(f"Sent         {rest} was there already")
        if delivery.sent or not delivery.size:
            say(f"Goodput      {_goodput(delivery)}")
    for name, receipt in delivery.receivers.items():
        errors = [error for error in receipt.errors if error not in delivery.unreadable]
        if errors:
            lacking = "the file" if delivery.files == 1 else "the files"
            if receipt.written or receipt.identical:
                lacking = f"{receipt.failed:,} of the files"
            warn(f"braidcast: {name} did not get {lacking}: {errors[0]}")
        for error in errors[1:ERRORS_SHOWN]:
            warn(f"  {error}")
    for error in delivery.unreadable:
        warn(f"braidcast: {error}")
    return 2 if delivery.unreadable else 1 if delivery.failed else 0


def _goodput(delivery: Delivery) -> str:
    goodput, planned = (
        format_rate(rate * bits_per_unit(delivery.unit), "bit/s")
        for rate in (delivery.goodput, delivery.planned_rate)
    )
    if delivery.planned_rate >= UNLIMITED / 1000:  # nothing was stated, or measured yet
        return f"{goodput} achieved"
    if delivery.replanned:
        return f"{goodput} achieved; the plan changed on the way, and ended at {planned}"
    if delivery.seconds < SHORTEST_SECONDS or not delivery.planned_rate:
        return f"{goodput} achieved; too short a transfer to reach the planned {planned}"
    part = delivery.goodput / delivery.planned_rate
    return f"{goodput} achieved, {part:.1%} of the planned {planned}"
