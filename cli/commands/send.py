"""`braidcast send`, and what `run --send` shares with it."""

import asyncio
import json
import sys
import time
from argparse import Namespace

from braidcast.cli.signals import tidy_on_termination
from braidcast.cli.terminal import say, warn
from braidcast.client.operator import Operator
from braidcast.client.sending import Delivered, send_file
from braidcast.client.status import read_status
from braidcast.network.plan import Plan
from braidcast.network.spelling import count
from braidcast.network.units import format_rate
from braidcast.node.config import OperatorConfig, bits_per_unit
from braidcast.node.configfile import load_config
from braidcast.protocol.control.sending import Standing

SILENCE_SECONDS = 10.0
RECEIVERS_SHOWN = 12
SHORTEST_SECONDS = 1.0


def send(options: Namespace) -> int:
    config = load_config(options.operator, OperatorConfig)

    async def deliver() -> tuple[Delivered, Plan | None]:
        async with Operator(config, SILENCE_SECONDS) as operator:
            delivered = await send_file(
                operator, options.file, overwrite=options.overwrite, progress=TransferProgress()
            )
            if not options.json:
                return delivered, None
            status = await read_status(operator, wait_seconds=60, flows=True)
            return delivered, status.plan(config.unit, flows=True) if status.settled else None

    with tidy_on_termination():
        delivered, plan = asyncio.run(deliver())
    if options.json:
        stats = {"stats": {"goodput": delivered.goodput}}
        sys.stdout.write(delivered.added_to(plan).to_json() if plan else json.dumps(stats) + "\n")
    return conclude(delivered, options.file.name, quiet=options.json)


def conclude(delivered: Delivered, name: str, *, quiet: bool) -> int:
    """Say how a transfer went, and return the exit status."""
    served = len(delivered.receivers) - len(delivered.failed)
    if served and not quiet:
        what = f"{name} ({count(delivered.size, 'byte')}) to {count(served, 'receiver')}"
        say(f"Delivered    {what} in {delivered.seconds:.3g} s, SHA-256 checked")
        say(f"Goodput      {_goodput(delivered)}")
    for receiver in delivered.failed:
        warn(f"braidcast: {receiver.name} did not get the file: {receiver.error}")
    return 1 if delivered.failed else 0


def _goodput(delivered: Delivered) -> str:
    goodput, planned = (
        format_rate(rate * bits_per_unit(delivered.unit), "bit/s")
        for rate in (delivered.goodput, delivered.planned_rate)
    )
    if delivered.replanned:
        return f"{goodput} achieved; the plan was {planned}, and changed on the way"
    if delivered.seconds < SHORTEST_SECONDS:
        return f"{goodput} achieved; too short a transfer to reach the planned {planned}"
    part = delivered.goodput / delivered.planned_rate
    return f"{goodput} achieved, {part:.1%} of the planned {planned}"


class TransferProgress:
    """Each receiver's part of the file, once a second; the slowest, where there are many."""

    def __init__(self) -> None:
        self._shown_at = time.monotonic()
        self._failed: set[str] = set()

    def __call__(self, size: int, receivers: list[Standing]) -> None:
        if time.monotonic() < self._shown_at + 1:
            return
        self._shown_at = time.monotonic()
        for receiver in receivers:
            if receiver.error and receiver.name not in self._failed:
                self._failed.add(receiver.name)
                warn(f"going on without {receiver.name}: {receiver.error}")
        shown = receivers
        if len(receivers) > RECEIVERS_SHOWN:
            shown = sorted(receivers, key=lambda receiver: receiver.received)[:RECEIVERS_SHOWN]
        parts = [
            f"{r.name} {'failed' if r.error else f'{100 * r.received // max(size, 1)}%'}"
            for r in shown
        ]
        warn("received  " + "  ".join(parts) + "  …" * (len(shown) < len(receivers)))
