"""What the page's buttons do. No request names a file: the only thing sent is a random sample."""

import asyncio
import os
import tempfile
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict

from braidcast.network.errors import InputError, RunError
from braidcast.network.model import Kind
from braidcast.network.spelling import count
from braidcast.network.units import bits_per_unit, format_rate
from braidcast.testbed.changes import UNCHANGED
from braidcast.watch.monitor import Monitor

SAMPLE_NAME = "braidcast-sample.bin"
SAMPLE_SECONDS = 20  # long enough to break something meanwhile
MAX_SAMPLE_BYTES = 100_000_000


class Command(BaseModel):
    """A button, with the fields of its form as they were typed."""

    model_config = ConfigDict(extra="forbid")

    action: Literal["link", "shape", "cut", "heal", "limit", "kill", "restart", "send", "stop"]
    link: tuple[str, str, Kind | None] = ("", "", None)
    node: str = ""
    capacity: str = ""
    delay: str = ""
    upload: str = ""
    download: str = ""


class Controls:
    def __init__(self, monitor: Monitor) -> None:
        self.outcome = ""  # of the last sample
        self._monitor, self._net = monitor, monitor.net
        self._sample: asyncio.Task[None] | None = None

    @property
    def is_sending(self) -> bool:
        return bool(self._sample and not self._sample.done())

    async def perform(self, command: Command) -> str:
        """Returns a sentence on what was done. InputError or RunError says why it was not."""
        net, node, (u, v, kind) = self._net, command.node, command.link
        match command.action:
            case "link":
                if not command.capacity:
                    raise InputError("type a capacity first")
                await net.link(u, v, command.capacity, kind=kind)
                return f"{u} and {v} have been told."
            case "shape":
                await net.shape(
                    u, v, command.capacity or None, delay=command.delay or None, kind=kind
                )
                return f"The line has changed. {u} and {v} can find that out only while data flows."
            case "cut":
                await net.cut(u, v)
                return f"The line is cut. {u} and {v} notice the silence within a few seconds."
            case "heal":
                await net.heal(u, v)
                return "The line carries data again."
            case "limit":
                upload, download = command.upload or UNCHANGED, command.download or UNCHANGED
                await net.limit(node, upload=upload, download=download)
                return f"{node} has been told."
            case "kill":
                await net.kill(node)
                return f"{node} was killed."
            case "restart":
                await net.restart(node)
                return f"{node} is starting."
            case "send":
                self._start_sample()
                return ""
            case "stop":
                await self.stop_sample()
                return ""

    async def stop_sample(self) -> None:
        if self._sample and self._sample.cancel():
            await asyncio.wait([self._sample])
            self._conclude("The sample was stopped")

    def _start_sample(self) -> None:
        brief = self._monitor.brief
        if self.is_sending or self._net.transfer:
            raise RunError("a transfer is under way already")
        if not (brief and brief.rate_in_force):
            raise RunError("nothing can be sent while the rate is 0")
        size = SAMPLE_SECONDS * brief.rate_in_force * bits_per_unit(self._net.unit) / 8
        self.outcome = ""
        self._sample = asyncio.create_task(self._send(int(min(size, MAX_SAMPLE_BYTES)) + 1))

    async def _send(self, size: int) -> None:
        try:
            with tempfile.TemporaryDirectory(prefix="braidcast-") as folder:
                sample = Path(folder, SAMPLE_NAME)
                sample.write_bytes(await asyncio.to_thread(os.urandom, size))
                delivery = await self._net.send(sample, overwrite=True)
        except (InputError, RunError, OSError) as error:
            self._conclude(f"The sample failed: {error}")
            return
        served = len(delivery.receivers) - len(delivery.failed)
        goodput = format_rate(float(f"{delivery.goodput:.3g}"), self._net.unit)
        words = f"The sample reached {count(served, 'receiver')} at {goodput}"
        for name, reason in list(delivery.failed.items())[:3]:
            words += f"; not {name}: {reason}"
        self._conclude(words)

    def _conclude(self, words: str) -> None:
        self.outcome = f"{words}."
        self._monitor.journal.note(words)
