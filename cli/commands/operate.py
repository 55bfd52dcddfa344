"""`braidcast status`, `link` and `limit`."""

import asyncio
import json
from argparse import Namespace
from collections.abc import Awaitable, Callable
from typing import Any, get_args

from braidcast._settings import rate_of
from braidcast.cli.outputs import check_outputs
from braidcast.cli.terminal import say, warn
from braidcast.client.operator import Operator
from braidcast.client.status import Status, change_limits, change_link, read_status
from braidcast.client.trace import with_trace
from braidcast.deploy.configs import check_names
from braidcast.network.errors import InputError, RunError
from braidcast.network.model import check_capacity
from braidcast.network.plan import Plan
from braidcast.network.spelling import count, some, table
from braidcast.network.units import format_rate
from braidcast.node.config import OperatorConfig
from braidcast.node.configfile import load_config
from braidcast.node.log import describe_rate
from braidcast.protocol.terms import LimitChange, LinkChange, Side
from braidcast.report.summary import summarise

SILENCE_SECONDS = 5.0
WAITING_SILENCE_SECONDS = 15.0  # long enough for a source that is still starting
WAIT_SECONDS = 300.0
GLANCE_SECONDS = 1.0  # replanning is usually over so soon that even a plain `status` waits for it
LAST_QUESTION_SECONDS = 2.0  # past --timeout, to ask how things stand by then
MEASURED_SHOWN = 12
NO_LIMIT = ("none", "unlimited")


def status(options: Namespace) -> int:
    config = load_config(options.operator, OperatorConfig)
    if options.timeout is not None and not 0 < options.timeout < 1e9:
        raise InputError(f"--timeout should be a positive number of seconds, not {options.timeout}")
    check_outputs(options)
    flows = bool(options.json or options.out) and not options.no_flows
    found, plan = asyncio.run(_read(config, options, flows))
    if plan and options.out:
        plan.save(options.out)
    if options.json:
        print(json.dumps((plan.to_dict() if plan else {"converged": False}) | _facts(found)))
    else:
        say(
            *(summarise(plan, f"Epoch {found.epoch}") if plan else []),
            _in_force(found, config.unit),
            *_measured(found, config.unit),
            *_describe(found),
        )
    if not plan:
        missing = "no plan" if found.brief.rate_in_force is None else "no proof"
        warn(f"braidcast: there is {missing} yet: source {config.source.name} is still planning")
    return 0 if plan else 1


def link(options: Namespace) -> int:
    config = load_config(options.operator, OperatorConfig)
    check_names([options.u, options.v])
    capacity = check_capacity(rate_of(options.capacity, "CAPACITY", config.unit))
    change = LinkChange(tail=options.u, head=options.v, capacity=capacity, kind=options.kind)
    done = f"The link from {options.u} to {options.v} now has {format_rate(capacity, config.unit)}."
    return asyncio.run(_change(config, lambda operator: change_link(operator, change), done))


def limit(options: Namespace) -> int:
    config = load_config(options.operator, OperatorConfig)
    check_names([options.node])
    sides = {
        side: _limit_of(text, f"--{side}", config.unit)
        for side in get_args(Side)
        if (text := getattr(options, side)) is not None
    }
    if not sides:
        raise InputError("give --upload, --download or both")
    change = LimitChange(node=options.node, sides=sides)
    said = ", ".join(f"{side} {describe_rate(rate, config.unit)}" for side, rate in sides.items())
    done = f"{options.node} now has: {said}."
    return asyncio.run(_change(config, lambda operator: change_limits(operator, change), done))


def _limit_of(text: str, option: str, unit: str | None) -> float | None:
    if text.strip().lower() in NO_LIMIT:
        return None
    rate = rate_of(text, option, unit)
    try:
        return check_capacity(rate)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


async def _change(
    config: OperatorConfig, apply: Callable[[Operator], Awaitable[None]], done: str
) -> int:
    async with Operator(config, SILENCE_SECONDS) as operator:
        await apply(operator)
        say(done)
        for problem in Status(await operator.inspect(), await operator.peek()).problems():
            warn(f"warning: {problem}")
    return 0


async def _read(
    config: OperatorConfig, options: Namespace, flows: bool
) -> tuple[Status, Plan | None]:
    timeout: float | None = options.timeout
    silence = timeout or (WAITING_SILENCE_SECONDS if options.wait else SILENCE_SECONDS)
    wait = (timeout or WAIT_SECONDS) if options.wait else min(GLANCE_SECONDS, silence)
    async with Operator(config, silence) as operator:
        try:
            async with asyncio.timeout(timeout and timeout + LAST_QUESTION_SECONDS):
                found = await read_status(operator, wait_seconds=wait, flows=flows)
                plan = found.plan(config.unit, flows=flows) if found.settled else None
                return found, await with_trace(operator, plan) if plan and options.trace else plan
        except TimeoutError:
            if not operator.connected:
                raise operator.silent() from None
            late = f"source {config.source.name} or one of its nodes"
            raise RunError(f"{late} has not answered within {timeout:g} s") from None


def _facts(found: Status) -> dict[str, Any]:
    return {
        "epoch": found.epoch,
        "rate_in_force": found.brief.rate_in_force,
        "measured": found.measured(),
        "bounds": found.brief.bounds or None,
        "coordinator": found.brief.coordinator,
        "down": found.down(),
        "links_down": found.links("down", "never seen"),
        "links_disputed": found.links("disputed"),
        "problems": found.problems(),
        "counters": found.counters(),
    }


def _in_force(found: Status, unit: str | None) -> str:
    rate = found.brief.rate_in_force
    line = f"In force     {'no plan' if rate is None else format_rate(rate, unit)}"
    if found.settled:
        return line
    if not found.brief.bounds:
        return f"{line}; epoch {found.epoch} is in its first round"
    lower, upper = (format_rate(bound, unit) for bound in found.brief.bounds)
    return f"{line}; epoch {found.epoch} has the optimum between {lower} and {upper} so far"


def _measured(found: Status, unit: str | None) -> list[str]:
    rows = []
    for x in found.measured():
        arrow = "--" if x.get("kind") == "shared" else "->"
        what = f"{x['node']} {x['side']}" if "node" in x else f"{x['from']} {arrow} {x['to']}"
        stated = f"stated: {describe_rate(x['stated'], unit)}"
        rows.append([what, format_rate(x["measured"], unit), stated])
    if not rows:
        return []
    capacities = count(len(rows), "capacity", "capacities")
    lines = [f"Measured     {capacities}; the proof holds for these figures and the stated rest"]
    more = [f"{'':15}and {len(rows) - MEASURED_SHOWN:,} more"] * (len(rows) > MEASURED_SHOWN)
    return [*lines, *table(rows[:MEASURED_SHOWN], " " * 15), *more]


def _describe(found: Status) -> list[str]:
    coordinator = {
        "up": "the coordinator is up",
        "down": "the coordinator is down, so the source sets the step sizes",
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
