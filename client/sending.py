"""The route of `send`: through the source of a network that is running already."""

import asyncio
import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from random import Random
from typing import Any

from braidcast.client.bottleneck import SHORTEST_SECONDS, rates_of
from braidcast.client.observer import Observer
from braidcast.client.operator import Operator
from braidcast.client.receipts import Delivery
from braidcast.client.transfer import Transfer, deliver, with_plans_rate
from braidcast.files.send.sender import Sender
from braidcast.network.errors import RunError
from braidcast.node.actor import Node
from braidcast.node.links.handshake import link_secret
from braidcast.node.worker import Worker
from braidcast.protocol.control.requests import OPERATOR
from braidcast.protocol.transfer.coded.feeder import Feeder
from braidcast.protocol.transfer.session import TIMEOUT_SECONDS

CONNECTION_SECONDS = 10.0  # of silence, after which a connection to the source is replaced
# For so long a source may refuse the first connection: it may be starting together with the sender.
REFUSAL_SECONDS = 10.0
ENDING_SECONDS, HASTY_SECONDS = 10.0, 2.0  # for telling the source, and asking what links carried


async def send_files(
    operator: Operator,
    sender: Sender,
    observer: Observer,
    *,
    timeout: float = TIMEOUT_SECONDS,
    bwlimit: float = math.inf,
    started_at: float | None = None,
    counts_links: bool = True,
) -> Delivery:
    """Raises RunError if the source never takes the transfer. `bwlimit` is in bytes a second.

    To count what each link carried takes a round trip through the whole network. So does telling
    whether an upload or a download was used up, where the network has such limits.
    """
    route = partial(NetworkRoute, operator, bwlimit, counts_links)
    started_at = started_at or time.monotonic()
    return await deliver(
        sender, route, observer, timeout=timeout, shares_stream=True, started_at=started_at
    )


class NetworkRoute:
    """This process is a node with one link, to the source, and the feeder for its scheduler."""

    def __init__(
        self,
        operator: Operator,
        bwlimit: float,
        counts_links: bool,
        transfer: Transfer,
        worker: Worker,
    ) -> None:
        self._operator, self._source = operator, operator.config.source
        self._counts_links = counts_links
        self._opened_at = time.monotonic()
        self._transfer = transfer

        def feeding(node: Node[Any]) -> Feeder:
            return transfer.new_feeder(self._source.name, node, bwlimit, Random(), self._opened_at)

        self._node = Node(OPERATOR, None, 1, worker, feeding, CONNECTION_SECONDS)
        self._feeder = self._node.scheduler
        self._feeder.on_news = lambda: transfer.wake()
        self._feeder.watch_source()
        secret = link_secret(operator.config.secret_key, self._source.public_key)
        self._link = self._node.links.add(
            self._source.name, secret, [self._source.address], first=True
        )

    @property
    def problem(self) -> str | None:
        source = self._source
        if self._feeder.is_source_silent:
            cause = self._link.problem or "it is frozen, or out of reach"
            return f"source {source.name} does not answer at {source.address}: {cause}"
        if failure := self._link.data_problem:
            return f"source {source.name} answers, but no data gets through to it: {failure}"
        return self._feeder.problem

    def poll(self, now: float) -> None:
        self._feeder.rtt = self._link.rtt
        if self._link.has_wrong_version:
            raise RunError(f"source {self._source.name} has the {self._link.problem}")
        if self._feeder.refusal:
            raise RunError(f"{self._feeder.refusal}; try again when it has finished")
        is_overdue = now > self._opened_at + REFUSAL_SECONDS
        if is_overdue and not self._feeder.latest and self._link.is_refused:
            raise RunError(self.problem)

    def review(self) -> None:
        self._node.wake()

    def dismiss(self, name: str) -> None:
        self._feeder.dismiss(name)

    async def conclude(self, delivery: Delivery, *, in_haste: bool) -> Delivery:
        delivery = with_plans_rate(delivery, self._feeder, self._operator.config.unit)
        ended = asyncio.Event()
        self._feeder.on_news = lambda: ended.set() if self._feeder.has_ended else None
        self._feeder.end()
        self._node.flush()
        if self._feeder.is_source_silent:  # it gives the transfer up by itself, if it is there
            return delivery
        with suppress(TimeoutError, RunError):
            async with asyncio.timeout(HASTY_SECONDS if in_haste else ENDING_SECONDS):
                is_limited = self._feeder.latest and self._feeder.latest.is_limited
                is_clear = delivery.seconds >= SHORTEST_SECONDS and not delivery.failed
                if self._counts_links or (is_limited and is_clear):
                    delivery = await self._with_reports(delivery)
                else:
                    delivery = self._transfer.with_bottleneck(delivery, self._source.name, {})
                if not self._feeder.has_ended:
                    await ended.wait()
        return delivery

    async def _with_reports(self, delivery: Delivery) -> Delivery:
        """Ask the nodes what their links have carried, and for their limits."""
        reports = (await self._operator.inspect()).reports.values()
        sent = {(r.name, x.neighbour): x.transfer_bytes for r in reports for x in r.links}
        counted = replace(delivery, link_bytes={arc: size for arc, size in sent.items() if size})
        unit = self._operator.config.unit
        stated = {r.name: rates_of(r.limits.upload, r.limits.download, unit) for r in reports}
        counted = self._transfer.with_bottleneck(counted, self._source.name, stated)
        return counted if self._counts_links else replace(delivery, limited_by=counted.limited_by)

    def close(self) -> None:
        self._node.close()
