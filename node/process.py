"""What the node and the coordinator have in common as long-lived processes."""

import asyncio
import logging
import signal
from collections.abc import Callable
from typing import Any, Protocol

import uvloop


class Actor(Protocol):
    def tick(self) -> None: ...

    def close(self) -> None: ...


def log_as(name: str, level: int = logging.INFO) -> None:
    label = name.replace("%", "%%")
    pattern = f"%(asctime)s %(levelname)-7s {label}: %(message)s"
    logging.basicConfig(level=level, format=pattern, datefmt="%Y-%m-%d %H:%M:%S", force=True)


def serve(start: Callable[[], Actor], tick: float, lifeline: int | None = None) -> None:
    """Run an actor until SIGINT or SIGTERM, or until the pipe `lifeline` closes."""
    uvloop.run(_serve(start, tick, lifeline))  # an eighth less CPU a message than asyncio's loop


async def _serve(start: Callable[[], Actor], tick: float, lifeline: int | None) -> None:
    loop = asyncio.get_running_loop()
    stopped: asyncio.Future[None] = loop.create_future()

    def stop() -> None:
        if not stopped.done():
            stopped.set_result(None)

    def crash(_: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        # A bug in a callback ends the process. Its neighbours can plan around a node that is gone,
        # but not around one that still sends heartbeats and has stopped making sense.
        if not stopped.done():
            stopped.set_exception(context.get("exception") or RuntimeError(context["message"]))

    loop.set_exception_handler(crash)
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop)
    if lifeline is not None:
        loop.add_reader(lifeline, stop)
    actor = start()
    try:
        # Ticks that a busy machine makes late are not made up for, which stretches the timeouts.
        while not (await asyncio.wait([stopped], timeout=tick))[0]:
            actor.tick()
        stopped.result()
    finally:
        actor.close()
