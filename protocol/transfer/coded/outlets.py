"""Whose turn it is among a node's arcs: what the quotas allow, when the controllers allow.

Every generation waits for every arc, so one thin arc that falls behind would slow the whole network
in proportion. Under back-pressure it therefore skips packets, and sends only their count. The
receivers ask for what they then lack, and all arcs share the loss.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from braidcast.protocol.rate.controller import Controllers, Parts
from braidcast.protocol.transfer.coded.forwarding import Batch, Forwarder
from braidcast.protocol.transfer.coded.messages import Shape

EARLY_SECONDS = 0.07  # by which a node that is awake anyway may send, to save a timer
RETRY_SECONDS = 0.02  # under back-pressure
THIN = 0.35  # an arc's part of the rate
LAG_SECONDS = 0.5  # the most that a thin arc makes up for by skipping
MAX_MESSAGE_BYTES = 1536 * 1024  # of packets. With their coefficients they must fit in a frame
BATCHES_AT_A_TIME = 8  # then the program gets its turn


@dataclass(slots=True)
class _Outlet:
    blocked: Parts | None = None  # a message for which the connection had no room
    skippable: int | None = None  # its generation, if its packets may be left out
    is_skipped: bool = False
    due_at: float = 0.0  # of the next message, had the connection kept up with the load
    retry_at: float = 0.0


class Outlets:
    """Under one plan."""

    def __init__(self, controllers: Controllers, forwarder: Forwarder) -> None:
        self._controllers, self._forwarder = controllers, forwarder
        self._outlets: defaultdict[str, _Outlet] = defaultdict(_Outlet)

    def send(
        self,
        shape_of: Callable[[int], Shape],
        message_for: Callable[[str, int, int], Parts],
        now: float,
    ) -> float:
        """Send all that may go now, on the longest idle arc first. Returns when to go on."""
        forwarder, controllers, deadline = self._forwarder, self._controllers, math.inf
        waiting = [
            (controllers.arcs[n].bucket.free_at, n)
            for n, quota in forwarder.outputs.items()
            if n in controllers.arcs and (quota.open or self._outlets[n].blocked)
        ]
        heapq.heapify(waiting)
        for _ in range(BATCHES_AT_A_TIME + len(waiting)):
            if not waiting:
                return deadline
            due, neighbour = heapq.heappop(waiting)
            if due > now + EARLY_SECONDS or controllers.upload.free_at > now:
                return min(deadline, max(due, controllers.upload.free_at))
            outlet, quota = self._outlets[neighbour], forwarder.outputs[neighbour]
            if outlet.retry_at > now:
                deadline = min(deadline, outlet.retry_at)
                continue
            if outlet.blocked is None:
                if not isinstance(batch := forwarder.ready(neighbour, now), Batch):
                    deadline = min(deadline, batch)
                    continue
                shape = shape_of(batch.generation)
                full = max(1, math.ceil(shape.batch * quota.part - 1e-6))
                count = min(full, batch.packets, MAX_MESSAGE_BYTES // shape.packet_bytes)
                outlet.blocked = message_for(neighbour, batch.generation, count)
                seconds = sum(map(len, outlet.blocked)) / controllers.arcs[neighbour].load
                outlet.due_at = max(outlet.due_at, now - LAG_SECONDS) + seconds
                # What receivers have asked for besides always goes, or they might ask for ever.
                is_usual = quota.counts[batch.generation] <= math.ceil(shape.packets * quota.part)
                outlet.skippable = batch.generation if quota.part < THIN and is_usual else None
            if controllers.send(neighbour, outlet.blocked, now, is_header=outlet.is_skipped):
                outlet.blocked, outlet.is_skipped = None, False
                if quota.open:
                    heapq.heappush(waiting, (controllers.arcs[neighbour].bucket.free_at, neighbour))
                continue
            if outlet.skippable in quota.counts and now >= outlet.due_at:
                assert outlet.skippable is not None
                outlet.blocked, outlet.is_skipped = (
                    message_for(neighbour, outlet.skippable, 0),
                    True,
                )
                outlet.skippable = None
            outlet.retry_at = now + RETRY_SECONDS
            deadline = min(deadline, outlet.retry_at)
        return now
