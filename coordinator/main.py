"""`braidcast coordinator CONFIG`. It talks to the source alone, which relays down the tree."""

from pathlib import Path
from random import Random

from braidcast.network.units import format_rate
from braidcast.node.actor import FRAMES
from braidcast.node.config import CoordinatorConfig
from braidcast.node.configfile import load_config
from braidcast.node.connections.dialer import Dialer
from braidcast.node.log import EventLog, log
from braidcast.node.process import Upkeep, serve
from braidcast.node.sockets import new_context
from braidcast.protocol import wire
from braidcast.protocol.coordinator import CoordinatorMachine
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning.epochs import epoch_count


class Coordinator:
    def __init__(self, config: CoordinatorConfig) -> None:
        self._config = config
        self._event_log = EventLog("the coordinator", config.unit)
        self._machine = CoordinatorMachine(config.timing.patience, Random())
        self._context = new_context(1)
        self._dialer = Dialer(
            self._context,
            config.source,
            config.secret_key,
            config.timing.timeout,
            on_open=self._opened,
            on_message=self._receive,
            on_batch=self._flush,
        )
        self._was_up = False
        self._ticks = self._logged_epoch = 0
        log.info("waiting for source %s at %s", config.source.name, config.source.address)
        self._flush()

    def tick(self) -> None:
        self._machine.tick()
        self._dialer.look_after(self._machine.channel, self._config.timing.tick)
        self._ticks += 1
        if self._ticks == self._config.timing.patience.grace and self._dialer.problem:
            log.warning(
                "source %s has not appeared: %s", self._config.source.name, self._dialer.problem
            )
        self._flush()

    def close(self) -> None:
        self._dialer.close()
        self._context.term()

    def _opened(self) -> None:
        self._machine.channel.reconnected()
        self._flush()

    def _receive(self, data: bytes) -> None:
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
            self._dialer.send(wire.encode(frame))
            finished = any(message.kind == "finish" for message in frame.messages)
            if machine.pacer and finished and machine.epoch != self._logged_epoch:
                self._logged_epoch = machine.epoch  # the frame may be sent again
                pacer, unit = machine.pacer, self._config.unit
                log.info(
                    "epoch %d %s in round %d: lower bound %s, upper bound %s",
                    epoch_count(machine.epoch),
                    "converged" if pacer.converged else "stopped",
                    pacer.rounds,
                    format_rate(pacer.lower * pacer.quantum, unit),
                    format_rate(pacer.upper * pacer.quantum, unit),
                )


def run_coordinator(path: Path, upkeep: Upkeep) -> None:
    config = load_config(path, CoordinatorConfig)
    serve("coordinator", lambda: Coordinator(config), config.timing.tick, upkeep)
