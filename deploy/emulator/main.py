"""The emulator's process. Only the holder of the operator's key can change its lines."""

import asyncio
import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from pydantic import ValidationError

from braidcast.deploy.emulator.buckets import Buckets
from braidcast.deploy.emulator.config import EmulatorConfig
from braidcast.deploy.emulator.relay import Caller, Direction, Pulse, like_ethernet
from braidcast.network.atomic import write_text
from braidcast.network.units import bits_per_unit
from braidcast.node.configfile import load_config
from braidcast.node.descriptors import require_descriptors
from braidcast.node.links.addresses import listen
from braidcast.node.links.connection import Connection
from braidcast.node.links.handshake import link_secret
from braidcast.node.links.links import Links
from braidcast.node.log import log
from braidcast.node.process import Upkeep, serve
from braidcast.protocol import wire
from braidcast.protocol.control.lines import Adjust, Adjusted, Line
from braidcast.protocol.control.requests import OPERATOR
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.schema import Model
from braidcast.protocol.terms import Limits

TICK_SECONDS, TIMEOUT_SECONDS = 0.5, 5.0

_REQUESTS: wire.Decoder[Adjust] = wire.Decoder(Adjust)


def descriptors_needed(lines: int) -> int:
    """A line has two ports, and two sockets for each of the two lanes that either end may dial."""
    return 64 + 10 * lines


class _Told(Model):
    """A line's terms or a node's limits, as configured and as the nodes have since been told."""

    lines: list[tuple[Line, Line]]
    limits: dict[str, tuple[Limits, Limits]]


class Emulator:
    def __init__(
        self, config: EmulatorConfig, ports: Sequence[socket.socket], state: Path | None
    ) -> None:
        """The first port is the operator's, and the others are the entrances'.

        The nodes keep what `link` and `limit` tell them across a restart. With a `state` file, so
        do their lines. Shapes and cuts are not kept.
        """
        self._config, self._state = config, state
        self._buckets = Buckets(bits_per_unit(config.unit))
        pulse = Pulse()
        self._directions = {
            (x.caller, x.callee): Direction(self._buckets.on_the_way(x.caller, x.callee), pulse)
            for x in config.entrances
        }
        self._configured = {line.ends: line for line in config.lines}
        self._lines, self._told = self._configured.copy(), self._configured.copy()
        self._limits = dict(config.limits)
        self._adjust(config.lines, config.limits)
        self._restore()
        loop, self._servers = asyncio.get_running_loop(), []
        for entrance, port in zip(config.entrances, ports[1:], strict=True):
            there = self._directions[entrance.caller, entrance.callee]
            back = self._directions[entrance.callee, entrance.caller]
            accept = partial(Caller, there, back, entrance.address)
            self._servers.append(
                loop.create_task(loop.create_server(accept, sock=like_ethernet(port)))
            )
        self._links = Links(
            "emulator",
            ports[0],
            1,
            TIMEOUT_SECONDS,
            on_message=self._receive,
            on_change=lambda _: None,
        )
        secret = link_secret(config.secret_key, config.operator_key)
        self._links.add(OPERATOR, secret, [], first=False)
        log.info("relaying %d lines", len(config.lines))

    def tick(self) -> None:
        """Lines keep their own time."""

    def close(self) -> None:
        self._links.close()

    def _receive(self, operator: Connection, data: memoryview) -> None:
        try:
            request = _REQUESTS.decode(data)
        except ProtocolError as error:
            log.warning("dropped a message from the operator: %s", error)
            return
        if request.lines or request.limits:
            self._adjust(request.lines, request.limits)
            self._save()
        answer = Adjusted(number=request.number, lines=list(self._lines.values()))
        operator.send(wire.encode(answer))

    def _adjust(self, lines: Sequence[Line], limits: Mapping[str, Limits]) -> None:
        for line in lines:
            if configured := self._configured.get(line.ends):
                self._set_line(line.seen_from(configured.u), configured)
        for node in limits.keys() & self._limits.keys():
            self._limits[node] = limits[node]
            self._buckets.set_limits(node, limits[node])
        for direction in self._directions.values():
            direction.refit()

    def _set_line(self, line: Line, configured: Line) -> None:
        self._lines[line.ends] = line
        if not line.is_shaped:
            self._told[line.ends] = configured.model_copy(update={"terms": line.terms})
        self._buckets.set_line(line)
        for direction in (self._directions[line.u, line.v], self._directions[line.v, line.u]):
            direction.delay, direction.is_cut = line.delay, line.is_cut
            direction.is_shaped = line.is_shaped

    def _save(self) -> None:
        if self._state:
            told = _Told(
                lines=[(line, self._told[ends]) for ends, line in self._configured.items()],
                limits={n: (limits, self._limits[n]) for n, limits in self._config.limits.items()},
            )
            write_text(self._state, told.model_dump_json())

    def _restore(self) -> None:
        """As at a node, a change holds for as long as the config says what it said then."""
        if not self._state:
            return
        with suppress(FileNotFoundError, ValidationError):
            told, limits = _Told.model_validate_json(self._state.read_bytes()), self._config.limits
            self._adjust(
                [
                    line.model_copy(update={"terms": now.seen_from(line.u).terms})
                    for then, now in told.lines
                    if (line := self._configured.get(then.ends))
                    and line.terms == then.seen_from(line.u).terms
                ],
                {
                    node: now
                    for node, (then, now) in told.limits.items()
                    if limits.get(node) == then
                },
            )


def run_emulator(
    path: Path, upkeep: Upkeep, ports: Sequence[socket.socket] = (), state: Path | None = None
) -> None:
    """A launcher passes `ports` that are already open."""
    config = load_config(path, EmulatorConfig)
    require_descriptors(descriptors_needed(len(config.lines)), "the emulator")
    addresses = [config.listen, *(entrance.listen for entrance in config.entrances)]
    opened = ports or [listen(address) for address in addresses]
    serve("emulator", lambda: Emulator(config, opened, state), TICK_SECONDS, upkeep)
