"""`braidcast status` and `braidcast link`."""

import asyncio
import json
from argparse import Namespace
from typing import Any

from braidcast._settings import rate_of
from braidcast.cli.outputs import check_outputs
from braidcast.cli.terminal import say, warn
from braidcast.client.operator import Operator
from braidcast.client.status import Status, change_link, read_status
from braidcast.deploy.configs import check_names
from braidcast.network.errors import InputError
from braidcast.network.model import check_capacity
from braidcast.network.spelling import count, some
from braidcast.network.units import format_rate
from braidcast.node.config import OperatorConfig
from braidcast.node.configfile import load_config
from braidcast.protocol.terms import LinkChange
from braidcast.report.summary import summarise

SILENCE_SECONDS = 5.0
WAITING_SILENCE_SECONDS = 15.0  # long enough for a source that is still starting
WAIT_SECONDS = 300.0
GLANCE_SECONDS = 1.0  # replanning is usually over so soon that even a plain `status` waits for it


def status(options: Namespace) -> int:
    config = load_config(options.operator, OperatorConfig)
    if options.timeout is not None and not 0 < options.timeout < 1e9:
        raise InputError(f"--timeout should be a positive number of seconds, not {options.timeout}")
    check_outputs(options)
    flows = bool(options.json or options.out) and not options.no_flows
    found = asyncio.run(_read(config, options, flows))
    plan = found.plan(config.unit, flows=flows) if found.settled else None
    if plan and options.out:
        plan.save(options.out)
    if options.json:
        print(json.dumps((plan.to_dict() if plan else {"converged": False}) | _facts(found)))
    else:
        say(*(summarise(plan, f"Epoch {found.epoch}") if plan else []), *_describe(found))
    if not plan:
        warn(f"braidcast: there is no plan yet: source {config.source.name} is still planning")
    return 0 if plan and plan.converged else 1


def link(options: Namespace) -> int:
    config = load_config(options.operator, OperatorConfig)
    check_names([options.u, options.v])
    capacity = check_capacity(rate_of(options.capacity, "CAPACITY", config.unit))
    change = LinkChange(tail=options.u, head=options.v, capacity=capacity, kind=options.kind)

    async def apply() -> list[str]:
        async with Operator(config, SILENCE_SECONDS) as operator:
            await change_link(operator, change)
            return Status(await operator.inspect(), await operator.peek()).problems()

    problems = asyncio.run(apply())
    say(f"The link from {options.u} to {options.v} now has {format_rate(capacity, config.unit)}.")
    for problem in problems:
        warn(f"warning: {problem}")
    return 0


async def _read(config: OperatorConfig, options: Namespace, flows: bool) -> Status:
    silence = options.timeout or (WAITING_SILENCE_SECONDS if options.wait else SILENCE_SECONDS)
    wait = (options.timeout or WAIT_SECONDS) if options.wait else GLANCE_SECONDS
    async with Operator(config, silence) as operator:
        return await read_status(operator, wait_seconds=wait, flows=flows)


def _facts(found: Status) -> dict[str, Any]:
    return {
        "epoch": found.epoch,
        "coordinator": found.brief.coordinator,
        "down": found.down(),
        "links_down": found.links("down", "never seen"),
        "links_disputed": found.links("disputed"),
        "problems": found.problems(),
        "counters": found.counters(),
    }


def _describe(found: Status) -> list[str]:
    coordinator = {
        "up": "the coordinator is up",
        "down": "the coordinator is down, so the source paces",
        "none": "there is no coordinator",
    }[found.brief.coordinator]
    lines = [f"Nodes        {len(found.gathered.reports):,} up; {coordinator}"]
    if down := found.down():
        lines.append(f"Down         {some(down, 20)}")
    if cut := found.links("down", "never seen"):
        lines.append(f"Links down   {some([f'{u} -- {v}' for u, v in cut], 20)}")
    for u, v in found.links("disputed"):
        lines.append(f"Disputed     {u} and {v} disagree about their link; `link` settles it")
    lines += [f"Problem      {problem}" for problem in found.problems()]
    counters = found.counters()
    totals = [count(counters[f"{noun}s"], noun) for noun in ("epoch", "round", "message", "byte")]
    lines.append(f"Counters     {', '.join(totals)}, {counters['dropped']:,} dropped")
    return lines
