"""The public functions that run a network. docs/api.md describes their options."""

import os
import sys
from collections.abc import AsyncIterator, Hashable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from braidcast._blocking import wait_for
from braidcast._functions import Options, prepare
from braidcast._given import NetworkLike, Receivers
from braidcast.network.errors import InputError
from braidcast.network.plan import Plan
from braidcast.network.spelling import quote
from braidcast.node.config import OperatorConfig
from braidcast.node.configfile import load_config
from braidcast.testbed.changes import delay_seconds
from braidcast.testbed.connecting import connected
from braidcast.testbed.handle import RunningNetwork
from braidcast.testbed.launch import Setup, first_plan, launch, plan_of_nothing, started

PATIENCE_SECONDS = 15.0  # long enough for a source that is still starting


class RunOptions(Options, total=False):
    coordinator: bool
    simulate: bool
    seed: int
    emulate: bool
    delay: float | str | None
    watch: bool | int


class StartOptions(RunOptions, total=False):
    measure: bool
    into: str | os.PathLike[str] | None


async def run_async(
    network: NetworkLike,
    source: Hashable = None,
    receivers: Receivers = None,
    **options: Unpack[RunOptions],
) -> Plan:
    """`run`, to be awaited. Cancelling it ends every process that it started."""
    given, multicast, settings = prepare(network, source, receivers, options, RunOptions)
    setup = _setup(options, emulate=options.get("emulate", False))
    if (watch := options.get("watch", False)) is not False:
        async with _watched(
            started(multicast, settings, replace(setup, carries=True, record=True)), watch
        ) as net:
            return given.with_own_nodes(
                plan_of_nothing(multicast, settings, setup) or await first_plan(net)
            )
    return given.with_own_nodes(await launch(multicast, settings, setup))


def run(
    network: NetworkLike,
    source: Hashable = None,
    receivers: Receivers = None,
    **options: Unpack[RunOptions],
) -> Plan:
    """Find and prove the same rate as `solve`, with one process for each node."""
    return wait_for(run_async(network, source, receivers, **options))


@asynccontextmanager
async def start(
    network: NetworkLike,
    source: Hashable = None,
    receivers: Receivers = None,
    **options: Unpack[StartOptions],
) -> AsyncIterator[RunningNetwork]:
    """Start a network for an `async with`: a process for each node, or the simulator.

    However the block is left, no process, port or temporary file remains.
    """
    given, multicast, settings = prepare(network, source, receivers, options, StartOptions)
    setup, into = _setup(options, emulate=options.get("emulate", True)), options.get("into")
    setup = replace(
        setup,
        measure=options.get("measure", setup.emulate or setup.simulate),
        into=None if into is None else Path(into),
        carries=True,
        record=True,
    )
    async with _watched(started(multicast, settings, setup), options.get("watch", False)) as net:
        net.nodes = given.names or {}
        yield net


@asynccontextmanager
async def connect(
    operator: str | os.PathLike[str], *, watch: bool | int = False
) -> AsyncIterator[RunningNetwork]:
    """The same handle as `start` gives, on the deployed network whose `operator.toml` is given."""
    config = load_config(Path(operator), OperatorConfig)
    async with _watched(connected(config, PATIENCE_SECONDS), watch) as net:
        await net.status()
        await net.lines()
        yield net


@asynccontextmanager
async def _watched(
    network: AbstractAsyncContextManager[RunningNetwork], watch: bool | int
) -> AsyncIterator[RunningNetwork]:
    """`watch` is whether it has a live page, or that page's port."""
    if not isinstance(watch, int):
        raise InputError(f"watch= should be True, False or a port, not {quote(watch)}")
    if watch is False:
        async with network as net:
            yield net
        return
    from braidcast.watch.address import invitation, listening
    from braidcast.watch.server import watched

    with listening(0 if watch is True else watch) as address:
        async with watched(network, address) as net:
            print(invitation(address.url), file=sys.stderr, flush=True)
            yield net


def _setup(options: RunOptions, *, emulate: bool) -> Setup:
    simulate, delay = options.get("simulate", False), options.get("delay")
    if delay is not None and not (simulate or emulate):
        raise InputError("delay= applies only with simulate=True or emulate=True")
    return Setup(
        coordinator=options.get("coordinator", True),
        simulate=simulate,
        seed=options.get("seed", 0),
        emulate=emulate,
        delay=None if delay is None else delay_seconds(delay),
        flows=options.get("flows", True),
        trace=bool(options.get("trace")),
        progress=options.get("progress"),
    )
