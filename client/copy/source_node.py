"""The source's node, as the route of a plain `copy` directs it."""

import time
from collections.abc import Mapping, Sequence
from random import Random
from typing import Any, Protocol

from braidcast.client.copy import addresses
from braidcast.client.receipts import Delivery
from braidcast.deploy.ssh.host import Host
from braidcast.deploy.ssh.request import SOURCE
from braidcast.node.actor import Node
from braidcast.node.agent.channel import Listening
from braidcast.node.agent.ports import source_port
from braidcast.node.outbox import Outbox
from braidcast.node.worker import Worker
from braidcast.protocol.transfer.pull.scheduler import PullScheduler


class SourceNode(Protocol):
    """A `LocalNode`, or a `SourceHost`."""

    @property
    def listening(self) -> Listening: ...

    @property
    def problem(self) -> str | None:
        """Why it cannot send just now, if it cannot."""

    @property
    def is_lost(self) -> bool:
        """Whether that problem is for good."""

    @property
    def received_bytes(self) -> Mapping[str, int]: ...

    def link(
        self, name: str, secret: bytes, ways: Sequence[str], networks: Sequence[str]
    ) -> None: ...

    def link_through_ssh(self, host: Host, secret: bytes) -> None: ...

    def unlink(self, name: str) -> None: ...

    def is_connected(self, name: str) -> bool: ...

    async def conclude(self, delivery: Delivery, *, in_haste: bool) -> Delivery:
        """Add to the result what only the source knows."""

    def close(self) -> None: ...


class LocalNode:
    """The node of a source in this very process."""

    problem, is_lost = None, False

    def __init__(
        self,
        outbox: Outbox,
        worker: Worker,
        ports: tuple[int, int] | None,
        peers: int,
        limits: tuple[float, float],
    ) -> None:
        def pulling(node: Node[Any]) -> PullScheduler:
            return PullScheduler(node, outbox, Random(), time.monotonic(), *limits)

        port = source_port(ports)
        self.listening = addresses.here(port)
        self._node = Node(SOURCE, port, peers, worker, pulling)
        self.received_bytes = self._node.links.received_bytes

    def link(self, name: str, secret: bytes, ways: Sequence[str], networks: Sequence[str]) -> None:
        self._node.scheduler.add_peer(name)
        self._node.links.add(name, secret, ways, networks, first=True)

    def link_through_ssh(self, host: Host, secret: bytes) -> None:
        self._node.links.add(host.name, secret, [host.tunnel.entrance()], first=True)

    def unlink(self, name: str) -> None:
        self._node.links.remove(name)
        self._node.scheduler.remove_peer(name)

    def is_connected(self, name: str) -> bool:
        return self._node.links.is_connected(name)

    async def conclude(self, delivery: Delivery, *, in_haste: bool) -> Delivery:
        return delivery

    def close(self) -> None:
        self._node.close()
