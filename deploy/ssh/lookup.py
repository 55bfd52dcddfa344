"""What a host's name stands for on this machine, where it may be an alias of the ssh config."""

import asyncio
import re
import socket
import subprocess
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from braidcast.deploy.lan.addresses import parse_address
from braidcast.deploy.ssh.reach import shortlist
from braidcast.deploy.ssh.request import Target

T = TypeVar("T")

CONFIG_SECONDS = 2.0


def aside(work: Callable[[], T]) -> "asyncio.Future[T]":
    """On a thread that the exit does not wait for, as it would for one of asyncio's."""
    result: Future[T] = Future()

    def run() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(work())
            except BaseException as error:
                result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(result)


async def look_up(rsh: list[str], target: Target) -> list[str]:
    """Behind a cloud's NAT, the address that ssh dials is one that the host itself never sees."""
    name = target.host
    if not shortlist([name]) and Path(rsh[0]).name == "ssh":
        name = await _configured_name(rsh, target.login) or name
    return await resolve(name)


async def resolve(name: str) -> list[str]:
    with suppress(OSError, ValueError):
        if not shortlist([name]):
            host = parse_address(name)[0]
            found = await aside(lambda: socket.getaddrinfo(host, None, type=socket.SOCK_STREAM))
            return [str(place[0]) for *_, place in found]
    return shortlist([name])


async def _configured_name(rsh: list[str], login: str) -> str | None:
    def ask() -> bytes:
        command, nothing = [*rsh, "-G", login], subprocess.DEVNULL
        return subprocess.check_output(
            command, stdin=nothing, stderr=nothing, timeout=CONFIG_SECONDS
        )

    with suppress(OSError, subprocess.SubprocessError):
        if found := re.search(rb"^hostname (\S+)$", await aside(ask), re.MULTILINE):
            return found[1].decode(errors="replace")
    return None
