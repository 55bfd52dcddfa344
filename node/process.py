"""What the node and the coordinator have in common as long-lived processes."""

import asyncio
import gc
import logging
import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import uvloop

from braidcast.network.errors import InputError
from braidcast.network.spelling import printable


class Actor(Protocol):
    def tick(self) -> None: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Upkeep:
    log_level: int = logging.INFO
    alive_file: Path | None = None  # touched at each tick, which a frozen event loop cannot do
    lifeline: int | None = None  # a pipe whose closing stops the process


def serve(name: str, start: Callable[[], Actor], tick: float, upkeep: Upkeep) -> None:
    """Run an actor until SIGINT or SIGTERM."""
    try:
        if upkeep.alive_file:
            upkeep.alive_file.touch()
    except OSError as error:
        raise InputError(f"cannot write {upkeep.alive_file}: {error.strerror}") from None
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine(name))
    logging.basicConfig(level=upkeep.log_level, handlers=[handler], force=True)
    uvloop.run(_serve(start, tick, upkeep))  # an eighth less CPU a message than asyncio's loop


class _OneLine(logging.Formatter):
    def __init__(self, name: str) -> None:
        super().__init__(datefmt="%Y-%m-%d %H:%M:%S")
        self._name = name

    def format(self, record: logging.LogRecord) -> str:
        stamp = self.formatTime(record, self.datefmt)
        return printable(f"{stamp} {record.levelname:7} {self._name}: {record.getMessage()}")


async def _serve(start: Callable[[], Actor], tick: float, upkeep: Upkeep) -> None:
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
    if upkeep.lifeline is not None:
        loop.add_reader(upkeep.lifeline, stop)
    actor = start()
    gc.freeze()  # what is loaded by now stays, so collections need not visit it
    try:
        # Ticks that a busy machine makes late are not made up for, which stretches the timeouts.
        while not (await asyncio.wait([stopped], timeout=tick))[0]:
            actor.tick()
            if upkeep.alive_file:
                with suppress(OSError):
                    upkeep.alive_file.touch()
        stopped.result()
    finally:
        actor.close()
