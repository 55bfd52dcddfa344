"""`braidcast coordinator CONFIG`. It tells the source each step size, and when to stop."""

from pathlib import Path
from random import Random

from braidcast.network.units import format_rate
from braidcast.node.config import CoordinatorConfig
from braidcast.node.configfile import load_config
from braidcast.node.links.connection import CONTROL, Connection
from braidcast.node.links.handshake import link_secret
from braidcast.node.links.links import OPENING_TRIPS, Links
from braidcast.node.log import EventLog, log
from braidcast.node.planned import FRAMES
from braidcast.node.process import Upkeep, serve
from braidcast.protocol import wire
from braidcast.protocol.coordinator import CoordinatorMachine
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning.epochs import epoch_count
from braidcast.protocol.planning.schedule import Bounds, StepSize, Stop
from braidcast.protocol.schema import COORDINATOR


class Coordinator:
    def __init__(self, config: CoordinatorConfig) -> None:
        self._config = config
        self._event_log = EventLog("the coordinator", config.unit)
        self._machine = CoordinatorMachine(config.timing.patience, Random(), self._log_round)
        source = config.source
        secret = link_secret(config.secret_key, source.public_key)
        self._links = Links(
            COORDINATOR,
            None,
            1,
            config.timing.timeout,
            on_message=self._receive,
            on_change=lambda _: self._machine.channel.reconnected(),
            on_batch=self._flush,
            on_failure=self._failed,
        )
        self._link = self._links.add(source.name, secret, [source.address], first=True)
        self._was_up = False
        self._ticks = 0
        log.info("waiting for source %s at %s", config.source.name, config.source.address)
        self._flush()

    def tick(self) -> None:
        timing, source = self._config.timing, self._config.source.name
        self._machine.channel.slack_ticks = int(OPENING_TRIPS * self._link.rtt / timing.tick)
        self._machine.tick()
        self._ticks += 1
        if self._ticks == timing.patience.grace and self._link.problem:
            log.warning("source %s has not appeared: %s", source, self._link.problem)
        self._flush()

    def close(self) -> None:
        self._links.close()

    def _failed(self, source: str) -> None:
        if self._link.has_wrong_version:
            self._event_log.complain(f"source {source} has the {self._link.problem}")

    def _receive(self, _: Connection, data: memoryview) -> None:
        try:
            self._machine.receive(FRAMES.decode(data))
        except ProtocolError as error:
            self._event_log.complain(f"dropped a message from the source: {error}")

    def _flush(self) -> None:
        machine, source = self._machine, self._config.source.name
        if reason := machine.channel.take_failure():
            log.warning("source %s is down: %s", source, reason)
        elif machine.channel.up and not self._was_up:
            log.info("source %s is up", source)
        self._was_up = machine.channel.up
        if frame := machine.flush():
            self._link.send(CONTROL, wire.encode(frame))

    def _log_round(self, bounds: Bounds, answer: StepSize | Stop) -> None:
        schedule, epoch, unit = (
            self._machine.schedule,
            epoch_count(self._machine.epoch),
            self._config.unit,
        )
        lower, upper = format_rate(bounds.lower, unit), format_rate(bounds.upper, unit)
        found = f"lower bound {lower}, upper bound {upper}"
        if isinstance(answer, Stop):
            ending = "converged" if answer.converged else "stopped"
            log.info("epoch %d %s in round %d: %s", epoch, ending, bounds.round, found)
            return
        if schedule and schedule.settings.rule == "paper":
            size = format_rate(answer.size, unit)
        else:
            size = f"{answer.size:.3g} times each link's own step size"
        k = bounds.round - 1
        log.info("epoch %d, round %d: %s; k = %d, θ = %s", epoch, bounds.round, found, k, size)


def run_coordinator(path: Path, upkeep: Upkeep) -> None:
    config = load_config(path, CoordinatorConfig)
    serve("coordinator", lambda: Coordinator(config), config.timing.tick, upkeep)
