"""What a host's name stands for on this machine, where it may be an alias of the ssh config."""

import asyncio
import os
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

T = TypeVar("T")

CONFIG_SECONDS = 10.0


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


async def resolve(name: str) -> list[str]:
    with suppress(OSError, ValueError):
        if not shortlist([name]):
            host = parse_address(name)[0]
            found = await aside(lambda: socket.getaddrinfo(host, None, type=socket.SOCK_STREAM))
            return [str(place[0]) for *_, place in found]
    return shortlist([name])


async def settings_of(command: list[str]) -> dict[str, str]:
    """What the ssh config makes of this login. Nothing, for another remote shell."""

    def ask() -> bytes:
        words, nothing = [command[0], "-G", *command[1:]], subprocess.DEVNULL
        return subprocess.check_output(words, stdin=nothing, stderr=nothing, timeout=CONFIG_SECONDS)

    if Path(command[0]).name == "ssh":
        with suppress(OSError, subprocess.SubprocessError):
            return dict(re.findall(r"(?m)^(\S+) (.+)$", os.fsdecode(await aside(ask))))
    return {}
