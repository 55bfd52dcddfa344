"""Resolving host names, and other blocking calls, without holding up the event loop or the exit."""

import asyncio
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

from braidcast.deploy.lan.addresses import parse_address
from braidcast.node.agent.ports import shortlist

T = TypeVar("T")


def in_daemon_thread(work: Callable[[], T]) -> "asyncio.Future[T]":
    """Like `asyncio.to_thread`, except that the process can exit while the work still blocks."""
    result: Future[T] = Future()

    def run() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(work())
            except BaseException as error:
                result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(result)


async def resolve(name: str) -> list[str]:
    """The IP addresses of a host name or address. A name that is unknown has none."""
    with suppress(OSError, ValueError):
        if not shortlist([name]):
            host = parse_address(name)[0]
            found = await in_daemon_thread(
                lambda: socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
            )
            return [str(address[0]) for *_, address in found]
    return shortlist([name])
