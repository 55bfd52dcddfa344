"""A handle on a network that is running already, and the clock that keeps a real timeline."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from braidcast.client.operator import Operator
from braidcast.network.errors import RunError
from braidcast.node.config import OperatorConfig
from braidcast.testbed.deployed import Deployed
from braidcast.testbed.handle import RunningNetwork
from braidcast.testbed.timeline import LOOK_SECONDS

STALE_SECONDS = 3.0  # without an answer, after which the timeline shows the source as silent
ALL_ROUNDS = 2**62  # as the rounds that are known, so that an answer lists none


@asynccontextmanager
async def connected(
    config: OperatorConfig, patience: float = 5.0, *, record: bool = True
) -> AsyncIterator[RunningNetwork]:
    """It asks nothing on entry, so the source may be down. `patience` is the Operator's."""
    async with AsyncExitStack() as stack:
        net = RunningNetwork(Deployed(*await operators(config, patience, stack)))
        if record:
            await stack.enter_async_context(recording(net))
        yield net


async def operators(
    config: OperatorConfig, patience: float, stack: AsyncExitStack
) -> tuple[Operator, Operator | None]:
    """The channels to the source and, if there is one, to the emulator."""
    source = await stack.enter_async_context(Operator(config, patience))
    if not config.emulator:
        return source, None
    return source, await stack.enter_async_context(Operator(config, patience, of_emulator=True))


@asynccontextmanager
async def recording(net: RunningNetwork) -> AsyncIterator[None]:
    """Rows keep their pace while the source is slow to answer, so two tasks share the work."""
    recorder = net.recorder

    async def ask() -> None:
        while True:
            with suppress(RunError):
                await net.peek(ALL_ROUNDS)
            await asyncio.sleep(LOOK_SECONDS)

    async def record() -> None:
        while True:
            if net.seconds > (recorder.heard_at or 0) + STALE_SECONDS or net.source in net.dead:
                recorder.hear(net.seconds, None)
            if recorder.heard_at is not None:  # the first row waits a moment for the first answer
                recorder.look(net.seconds)
            await asyncio.sleep(LOOK_SECONDS)

    tasks = [asyncio.create_task(ask()), asyncio.create_task(record())]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
