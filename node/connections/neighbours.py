"""A node's connections to its neighbours, kept in step with what its machine knows of them."""

from collections.abc import Callable
from functools import partial

from braidcast.network.units import bits_per_unit
from braidcast.node.config import NodeConfig
from braidcast.node.connections.bulk import BulkDialer
from braidcast.node.connections.dialer import Dialer
from braidcast.node.connections.tcp import FAR_SECONDS
from braidcast.node.sockets import Context
from braidcast.protocol.delivery.pacing import FASTEST
from braidcast.protocol.machine import NodeMachine
from braidcast.protocol.planning.changeover import InForce


class Neighbours:
    def __init__(
        self,
        context: Context,
        config: NodeConfig,
        machine: NodeMachine,
        flush: Callable[[], None],
        is_calling: Callable[[str], bool],
    ) -> None:
        """`is_calling` tells whether a neighbour's own connection to this node stands."""
        self._is_calling, self._bytes_per_unit = is_calling, bits_per_unit(config.unit) / 8
        self._machine, self._timing, self._flush = machine, config.timing, flush
        self.control = {
            link.name: Dialer(
                context,
                link,
                config.secret_key,
                config.timing.timeout,
                on_open=partial(self._opened, link.name),
                on_gone=partial(self._gone, link.name),
            )
            for link in config.links
        }
        self._bulk: dict[str, BulkDialer] = {}
        self._plan: InForce | None = None

    def bulk(self, neighbour: str) -> BulkDialer:
        if neighbour not in self._bulk:
            hear, terms = self._machine.channels[neighbour].hear, self._machine.terms[neighbour]
            capacity = (terms.outgoing + terms.shared) * self._bytes_per_unit
            self._bulk[neighbour] = BulkDialer(self.control[neighbour], hear, capacity or FASTEST)
        return self._bulk[neighbour]

    def segment_bytes(self, neighbour: str) -> int:
        bulk = self._bulk.get(neighbour)
        return (bulk if bulk and bulk.state == "open" else self.control[neighbour]).segment_bytes

    def tick(self) -> None:
        for neighbour, dialer in self.control.items():
            channel = self._machine.channels[neighbour]
            dialer.look_after(channel, self._timing.tick)
            if channel.up and dialer.round_trip > FAR_SECONDS:
                self.bulk(neighbour)  # its handshake is too slow to leave until there is a plan

    def follow_plan(self) -> None:
        """Dial the arcs that the plan loads, so that a transfer need not wait for handshakes."""
        plan = self._machine.planning.changeover.in_force
        if plan and plan is not self._plan:
            self._plan = plan
            for neighbour, allowance in plan.allowances.items():
                if allowance and self._machine.channels[neighbour].up:
                    self.bulk(neighbour)

    def hurry(self, neighbour: str) -> None:
        self.control[neighbour].hurry()

    def lose(self, neighbour: str) -> None:
        if dialer := self._bulk.pop(neighbour, None):
            dialer.close()
        if neighbour in self.control:
            self.control[neighbour].check()

    def problems(self) -> dict[str, str]:
        """By neighbour, why data cannot go where control messages can."""
        return {
            neighbour: f"no connection for data to {neighbour}: {dialer.problem}"
            for neighbour, dialer in self._bulk.items()
            if dialer.failures > 1 and self.control[neighbour].state == "open"
        }

    def close(self) -> None:
        for dialer in (*self.control.values(), *self._bulk.values()):
            dialer.close()

    def _opened(self, neighbour: str) -> None:
        self._machine.reconnected(neighbour)
        self._flush()

    def _gone(self, neighbour: str) -> None:
        if not self._is_calling(neighbour):
            self._machine.give_up(neighbour, "it closed its connection and its port")
            self._flush()
