"""A network of processes that were started here, and so can be killed and restarted."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from pathlib import Path
from typing import Any

from braidcast.client.operator import Operator
from braidcast.client.status import Status
from braidcast.deploy.filenames import file_name
from braidcast.deploy.local.processes import LocalNetwork
from braidcast.network.errors import RunError
from braidcast.testbed.deployed import Deployed
from braidcast.testbed.engine import PROCESS_ACTIONS, T

POLL_SECONDS_PER_NODE = 0.003  # the more processes, the less the launcher may take from them


class Processes(Deployed):
    def __init__(
        self, local: LocalNetwork, operator: Operator, emulator: Operator | None, into: Path
    ) -> None:
        super().__init__(operator, emulator)
        self.actions |= PROCESS_ACTIONS
        self.local, self.started = local, local.pids.keys()
        self.needs_all = False  # otherwise only the source's death is the end
        self._into = local.folder / into

    @property
    def dead(self) -> Collection[str]:
        return self.local.dead.keys()

    async def pause(self) -> None:
        await asyncio.sleep(POLL_SECONDS_PER_NODE * max(10, len(self.local.pids)))

    def stats(self, status: Status) -> dict[str, Any]:
        stats = {"seconds": self.seconds, "method": "processes"}
        return stats | {"measured": measured} if (measured := status.measured()) else stats

    async def guard(self, work: Awaitable[T]) -> T:
        tasks = [asyncio.ensure_future(work), asyncio.ensure_future(self._fatal_death())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            return (tasks[1] if tasks[1] in done else tasks[0]).result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def on_death(self, tell: Callable[[str], None]) -> None:
        self.local.on_death = tell

    async def kill(self, name: str) -> None:
        await self.local.kill(name)

    async def restart(self, name: str) -> None:
        await self.local.restart(name)

    def inbox(self, name: str) -> Path:
        return self._into / file_name(name)

    async def _fatal_death(self) -> T:
        def fatal() -> list[str]:
            dead = self.local.dead
            return [dead[name] for name in dead if self.needs_all or name == self.source]

        await self.local.wait(fatal)
        raise RunError(fatal()[0])
