"""A command that a task of the job step runs, on the two connections that the task has made."""

import asyncio
import os
import re
import socket
from collections.abc import Callable
from contextlib import suppress

from braidcast.deploy.ssh.login import ENDING_SECONDS, STDERR_BYTES
from braidcast.node.agent.channel import HEARTBEAT_SECONDS, ControlChannel

STATUS = "braidcast status "  # after the command's errors, the task adds this and its exit status


class TaskShell:
    """A `RemoteShell`. It owns both connections."""

    def __init__(
        self,
        channel: socket.socket,
        errors: socket.socket,
        on_message: Callable[..., None],
        on_problem: Callable[[str], None],
    ) -> None:
        def ended(problem: str | None) -> None:
            self._ended.set()
            if problem:
                on_problem(problem)

        channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._ended, self._stderr = asyncio.Event(), b""
        ends = os.dup(channel.fileno()), channel.detach()
        self.channel = ControlChannel(*ends, on_message, ended, awaits_greeting=True)
        self._reading = asyncio.create_task(self._read_errors(errors))
        self._reading.add_done_callback(lambda _: errors.close())

    async def wait(self, meanwhile: Callable[[], None]) -> tuple[int, str, str]:
        while not self._ended.is_set():
            meanwhile()
            with suppress(TimeoutError):
                async with asyncio.timeout(HEARTBEAT_SECONDS):
                    await self._ended.wait()
        await asyncio.wait([self._reading], timeout=ENDING_SECONDS)
        self.close()
        stderr, output = (
            data.decode(errors="replace") for data in (self._stderr, self.channel.noise)
        )
        if ending := re.search(rf"{STATUS}(\d+)\n\Z", stderr):
            return int(ending[1]), stderr[: ending.start()], output
        return 1, "its task of the job step is gone", output

    def clear_stderr(self) -> None:
        self._stderr = b""

    def close(self) -> None:
        self.channel.close()
        self._reading.cancel()

    async def _read_errors(self, errors: socket.socket) -> None:
        with suppress(OSError):
            while data := await asyncio.get_running_loop().sock_recv(errors, STDERR_BYTES):
                self._stderr = (self._stderr + data)[-STDERR_BYTES:]
