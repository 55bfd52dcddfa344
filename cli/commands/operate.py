"""`braidcast status`, `link` and `limit`."""

import asyncio
import json
from argparse import Namespace
from collections.abc import Awaitable, Callable
from typing import Any, get_args

from braidcast.cli.outputs import check_network_output, check_outputs
from braidcast.cli.terminal import say, warn
from braidcast.client.operator import Operator
from braidcast.client.status import Status
from braidcast.network.errors import InputError, RunError
from braidcast.network.plan import Plan
from braidcast.network.spelling import count, some, table
from braidcast.network.units import format_rate
from braidcast.node.config import OperatorConfig
from braidcast.node.configfile import load_config
from braidcast.node.log import describe_rate
from braidcast.protocol.control.lines import Line
from braidcast.protocol.terms import Side
from braidcast.report.summary import summarise
from braidcast.testbed.changes import limit_of, link_change
from braidcast.testbed.connecting import connected
from braidcast.testbed.handle import RunningNetwork

SILENCE_SECONDS = 5.0
WAITING_SILENCE_SECONDS = 15.0  # long enough for a source that is still starting
WAIT_SECONDS = 300.0
GLANCE_SECONDS = 1.0  # replanning is usually over so soon that even a plain `status` waits for it
LAST_QUESTION_SECONDS = 2.0  # past --timeout, to ask how things stand by then
MEASURED_SHOWN = 12


def status(options: Namespace) -> int:
    config = load_config(options.operator, OperatorConfig)
    if options.timeout is not None and not 0 < options.timeout < 1e9:
        raise InputError(f"--timeout should be a positive number of seconds, not {options.timeout}")
    check_outputs(options)
    if options.network_out:
        check_network_output("--network-out", options.network_out)
    flows = bool(options.json or options.out) and not options.no_flows
    found, plan, lines = asyncio.run(_read(config, options, flows))
    if plan and options.out:
        plan.save(options.out)
    if options.json:
        print(json.dumps((plan.to_dict() if plan else {"converged": False}) | _facts(found)))
    else:
        say(
            *(summarise(plan, f"Epoch {found.epoch}") if plan else []),
            _in_force(found, config.unit),
            *_transfer(found),
            *_measured(found, config.unit),
            *_describe(found),
            *_altered(lines, config.unit),
        )
    if not plan:
        missing = "no plan" if found.brief.rate_in_force is None else "no proof"
        warn(f"braidcast: there is {missing} yet: source {config.source.name} is still planning")
    return 0 if plan else 1


def link(options: Namespace) -> int:
    config = load_config(options.operator, OperatorConfig)
    u, v, kind = options.u, options.v, options.kind
    capacity = link_change(u, v, options.capacity, kind, config.unit).capacity
    done = f"The link from {u} to {v} now has {format_rate(capacity, config.unit)}."
    return asyncio.run(_change(config, lambda net: net.link(u, v, capacity, kind=kind), done))


def limit(options: Namespace) -> int:
    config = load_config(options.operator, OperatorConfig)
    sides = {
        side: limit_of(text, f"--{side}", config.unit)
        for side in get_args(Side)
        if (text := getattr(options, side)) is not None
    }
    if not sides:
        raise InputError("give --upload, --download or both")
    said = ", ".join(f"{side} {describe_rate(rate, config.unit)}" for side, rate in sides.items())
    done = f"{options.node} now has: {said}."
    return asyncio.run(_change(config, lambda net: net.limit(options.node, **sides), done))


async def _change(
    config: OperatorConfig, apply: Callable[[RunningNetwork], Awaitable[None]], done: str
) -> int:
    async with connected(config, SILENCE_SECONDS, record=False) as net:
        await apply(net)
        say(done)
        for problem in (await net.status()).problems():
            warn(f"warning: {problem}")
    return 0


async def _read(
    config: OperatorConfig, options: Namespace, flows: bool
) -> tuple[Status, Plan | None, list[Line]]:
    timeout: float | None = options.timeout
    silence = timeout or (WAITING_SILENCE_SECONDS if options.wait else SILENCE_SECONDS)
    wait = (timeout or WAIT_SECONDS) if options.wait else min(GLANCE_SECONDS, silence)
    async with connected(config, silence, record=False) as net:
        try:
            lines = await net.lines()
        except RunError as error:
            lines = []
            warn(f"warning: {error}")
        try:
            async with asyncio.timeout(timeout and timeout + LAST_QUESTION_SECONDS):
                found, plan = await net.settled(flows=flows, wait_seconds=wait), None
                if found.settled:
                    plan = await net.read_plan(found, flows=flows, trace=options.trace)
        except TimeoutError:
            if isinstance(operator := net.engine.operator, Operator) and not operator.connected:
                raise operator.silent() from None
            late = f"source {config.source.name} or one of its nodes"
            raise RunError(f"{late} has not answered within {timeout:g} s") from None
        if options.network_out:
            net.save_network(options.network_out)
        return found, plan, lines


def _facts(found: Status) -> dict[str, Any]:
    return {
        "epoch": found.epoch,
        "rate_in_force": found.brief.rate_in_force,
        "transfer": found.brief.transfer and found.brief.transfer.model_dump(),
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


def _transfer(found: Status) -> list[str]:
    """The receivers that are furthest behind come first, since a long list is cut."""
    if not (transfer := found.brief.transfer):
        return []
    size, behind = transfer.size, sorted(transfer.received.items(), key=lambda item: item[1])
    what = "a pipe" if size is None else count(size, "byte")
    parts = [f"{name} {100 * n // size}%" if size else f"{name} {n:,}" for name, n in behind]
    return [f"Transfer     of {what} is under way: {some(parts, 12)}"]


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


def _altered(lines: list[Line], unit: str | None) -> list[str]:
    """The emulated lines that do not carry what their ends were told."""
    told = []
    if cut := [f"{line.u} -- {line.v}" for line in lines if line.is_cut]:
        told.append(f"Lines cut    {some(cut, 20)}")
    for line in (line for line in lines if line.is_shaped):
        rate = format_rate(line.terms.shared + max(line.terms.outgoing, line.terms.incoming), unit)
        told.append(f"Shaped       {line.u} -- {line.v} carries {rate}")
    return told
