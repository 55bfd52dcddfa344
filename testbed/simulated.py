"""A network in the simulator. Its clock runs only while a method of the handle is awaited."""

import asyncio
import time
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from braidcast.client.gather import Gathered
from braidcast.client.observer import Observer
from braidcast.client.status import Change, Status
from braidcast.deploy.filenames import file_name
from braidcast.deploy.simulator.operator import SimulatedOperator
from braidcast.deploy.simulator.simulation import Simulator
from braidcast.files.receive.receiver import Receiver
from braidcast.network.errors import RunError
from braidcast.protocol.control.lines import Line
from braidcast.protocol.control.questions import Ask
from braidcast.protocol.control.requests import Brief
from braidcast.protocol.planning.trace import Span
from braidcast.protocol.schema import COORDINATOR
from braidcast.protocol.terms import Limits
from braidcast.testbed.engine import LINE_ACTIONS, OPERATOR_ACTIONS, PROCESS_ACTIONS, Engine

if TYPE_CHECKING:
    from braidcast.client.receipts import Delivery
    from braidcast.files.send.sender import Sender

PAUSE_SECONDS = 0.05


class DirectInformant:
    """The operator's questions, put to the simulated nodes directly: they take no time."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    def brief(self, known_rounds: int = 0) -> Brief | None:
        """None while the source is dead."""
        simulator = self._simulator
        if not simulator.is_running(simulator.source_name):
            return None
        source = simulator.source
        history, in_force = source.planning.history, source.planning.changeover.in_force
        expected = COORDINATOR in source.channels
        return Brief(
            number=0,
            source=source.name,
            epoch=source.planning.epoch,
            planned=source.planning.outcome is not None,
            seconds=0.0,
            rounds=history[known_rounds:],
            bounds=list(history[-1]) if history else [],
            rate_in_force=simulator.timeline[-1][1] if in_force and simulator.timeline else None,
            coordinator="up" if source.coordinator_is_up else "down" if expected else "none",
            transfer=host.scheduler.brief() if (host := simulator.hosts.get(source.name)) else None,
        )

    async def peek(self, known_rounds: int = 0) -> Brief:
        if brief := self.brief(known_rounds):
            return brief
        raise RunError(f"node {self._simulator.source_name} was killed")

    async def inspect(
        self, *, flows: bool = False, trace: Span | None = None, change: Change | None = None
    ) -> Gathered:
        await self.peek()
        simulator, ask = self._simulator, Ask(number=0, flows=flows, trace=trace, change=change)
        names = simulator.within_reach()
        reports = [simulator.nodes[name].report(ask) for name in names]
        for name in names if change else ():
            simulator.wake(name)
        return Gathered(simulator.source_name, reports)


class Simulated(Engine):
    operator: DirectInformant

    def __init__(self, simulator: Simulator, lines: Sequence[Line], into: Path) -> None:
        self.source, self.unit = simulator.source_name, simulator.multicast.network.unit
        self.actions = OPERATOR_ACTIONS | LINE_ACTIONS | PROCESS_ACTIONS
        self.operator = DirectInformant(simulator)
        self.simulator, self._into = simulator, into
        self.started = {*simulator.nodes, *([COORDINATOR] if simulator.coordinator else [])}
        self._lines = {line.ends: line for line in lines}
        self._started_at = time.perf_counter()
        for line in lines:
            simulator.set_line(line)

    @property
    def seconds(self) -> float:
        return self.simulator.now

    @property
    def dead(self) -> Collection[str]:
        return self.simulator.crashed.keys()

    async def sleep(self, seconds: float) -> None:
        await self.simulator.wait(self.simulator.alarm(seconds))

    async def pause(self) -> None:
        """It ends at the very moment of a proof, so that a plan's counts are exact."""
        simulator, planning = self.simulator, self.simulator.source.planning
        has_rung, outcome = simulator.alarm(PAUSE_SECONDS), planning.outcome
        await simulator.wait(lambda: planning.outcome is not outcome or has_rung())

    def keep_pace(self) -> None:
        self.simulator.keep_pace()

    def stats(self, status: Status) -> dict[str, Any]:
        stats = {
            "messages": self.simulator.messages,
            "bytes": self.simulator.bytes,
            "seconds": time.perf_counter() - self._started_at,
            "timeline": self.simulator.timeline.copy(),
            "method": "simulator",
        }
        return stats | {"measured": measured} if (measured := status.measured()) else stats

    async def adjust(
        self, lines: Sequence[Line] = (), limits: Mapping[str, Limits] = {}
    ) -> list[Line]:
        for line in lines:
            self._lines[line.ends] = line.seen_from(self._lines[line.ends].u)
            self.simulator.set_line(line)
        for node, own in limits.items():
            self.simulator.lines.set_limits(node, own)
        return list(self._lines.values())

    async def send(self, sender: "Sender", observer: Observer, **options: Any) -> "Delivery":
        simulator = self.simulator
        await self.operator.peek()
        source = simulator.source
        operator = SimulatedOperator(
            simulator, sender, lambda name: Receiver(self.inbox(name)), observer, **options
        )
        try:
            await simulator.wait(
                lambda: operator.delivery or simulator.nodes.get(self.source) is not source
            )
            if not operator.delivery:
                raise RunError(f"node {self.source} was killed")
        except asyncio.CancelledError:
            observer.interrupted(operator.interrupt())
            raise
        finally:
            delivery = operator.interrupt()
            for host in simulator.hosts.values():
                host.close()
        return delivery

    async def kill(self, name: str) -> None:
        self.simulator.kill(name)

    async def restart(self, name: str) -> None:
        self.simulator.kill(name)
        self.simulator.restart(name)

    def inbox(self, name: str) -> Path:
        return self._into / file_name(name)
