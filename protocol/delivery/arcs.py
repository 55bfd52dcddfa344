"""Sending along a node's arcs under one plan: what the quotas allow, when the paces allow.

Every generation waits for every arc, so one thin arc that falls behind would slow the whole network
in proportion. Once its connection is full, it therefore skips packets and sends only their count.
The receivers ask for what they then lack, and all arcs share the loss.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass

from braidcast.protocol.delivery import pacing
from braidcast.protocol.delivery.forwarding import MAX_ROOM, Batch, Forwarder
from braidcast.protocol.delivery.messages import Shape
from braidcast.protocol.delivery.pacing import FASTEST, Pace
from braidcast.protocol.delivery.ports import Connections
from braidcast.protocol.planning.changeover import InForce
from braidcast.protocol.planning.parts import LinkPart

# An arc's part of an upload may be so thin that one packet takes long. So the connection lets it
# out faster, where the link has room, and the upload's own pace keeps the sum down.
SLACK = 1.25
CATCH_UP = 1.15  # an arc goes no faster than this times its load, whatever its allowance
UNSTATED = 1e14  # bytes a second; a higher capacity stands for none at all
SLOWEST = 1000.0  # a connection's pace: at less, one segment would hold it up long after a replan
BLOCKED_SECONDS = 0.002  # before trying a full connection again, at the least
THIN = 0.35  # an arc's part of the rate
LAG_SECONDS = 0.5  # the most that a thin arc makes up for by skipping
BATCHES_AT_A_TIME = 8  # then the program gets its turn


@dataclass(slots=True)
class _Outlet:
    pace: Pace
    most: float = 0.0  # that the connection may let out
    blocked: bytes | None = None  # a message for which the connection had no room
    blocked_since: float = 0.0
    load: float = 0.0
    due_at: float = 0.0  # of the next message, had the connection kept up with the load
    skippable: int | None = None  # the blocked message's generation, if its packets may be left out
    resting_until: float = 0.0  # after a short batch: a message costs far more than a packet


def connection_rate(
    plan: InForce, link: LinkPart, connections: Connections, bytes_per_unit: float
) -> float:
    """Only an arc that may skip can be held well under its load without slowing the others."""
    allowance, terms = plan.allowances[link.neighbour], link.terms
    if not allowance:
        return 0.0
    own = max(allowance, terms.outgoing + link.share) * bytes_per_unit
    whole = max(own, (terms.outgoing + terms.shared) * bytes_per_unit)
    is_thin = link.load < THIN * plan.part.rate
    segment_seconds = connections.segment_bytes(link.neighbour) / whole * is_thin
    return min(SLACK * allowance * bytes_per_unit, pacing.less_control(own, segment_seconds))


class Arcs:
    def __init__(self, connections: Connections, bytes_per_unit: float) -> None:
        self.rate = 0.0  # the plan's, in bytes a second
        self._connections, self._bytes_per_unit = connections, bytes_per_unit
        self._outlets: dict[str, _Outlet] = {}
        self._upload: Pace | None = None

    def follow(self, plan: InForce, upload: float | None, now: float) -> None:
        """Take the paces of a new plan, or of the same one with other allowances."""
        part, outlets = plan.part, {}
        self.rate = min(part.rate * self._bytes_per_unit, FASTEST)
        allowed = plan.allowances
        for link in part.links:
            useful = CATCH_UP * link.load + MAX_ROOM / 1000 * part.rate
            if link.load and (rate := min(allowed.get(link.neighbour, 0.0), useful)):
                outlet = self._outlets.get(link.neighbour)
                outlet = outlets[link.neighbour] = outlet or _Outlet(
                    Pace(1.0, pacing.BURST_SECONDS, now)
                )
                outlet.most = connection_rate(plan, link, self._connections, self._bytes_per_unit)
                outlet.load = min(link.load, rate) * self._bytes_per_unit
                old, outlet.pace.rate = outlet.pace.rate, rate * self._bytes_per_unit
                if outlet.pace.free_at > now:  # what it owes is bytes, not time
                    outlet.pace.free_at = now + (outlet.pace.free_at - now) * old / outlet.pace.rate
                outlet.resting_until, outlet.due_at = now, min(outlet.due_at, now + LAG_SECONDS)
        self._outlets, self._upload = outlets, None
        if upload:
            self._upload = Pace(upload * self._bytes_per_unit, pacing.UPLOAD_BURST_SECONDS, now)

    def note_control(self, neighbour: str, size: int, *, sent: bool) -> None:
        """Everything on a link counts against it, also what comes back over it."""
        there, back = pacing.on_the_wire(size, self._connections.segment_bytes(neighbour))
        if outlet := self._outlets.get(neighbour):
            outlet.pace.yield_to(there + back)
        if self._upload:
            self._upload.yield_to(there if sent else back)

    def note_arrival(self, neighbour: str, size: int) -> None:
        if self._upload:
            _, back = pacing.on_the_wire(size, self._connections.segment_bytes(neighbour))
            self._upload.yield_to(back)

    def send(
        self,
        forwarder: Forwarder,
        shape_of: Callable[[int], Shape],
        message_for: Callable[[str, int, int, float], bytes],
        now: float,
    ) -> float:
        """Send all that may go now, on the longest idle arc first. Returns when to go on."""
        outlets, upload, deadline = self._outlets, self._upload, math.inf
        waiting = [
            (outlets[n].pace.free_at, n)
            for n, arc in forwarder.outputs.items()
            if n in outlets and (arc.open or outlets[n].blocked)
        ]
        heapq.heapify(waiting)
        for _ in range(BATCHES_AT_A_TIME + len(waiting)):
            if not waiting:
                return deadline
            due, neighbour = heapq.heappop(waiting)
            if upload and upload.free_at > now:
                return min(deadline, max(due, upload.free_at))
            if due > now + pacing.EARLY_SECONDS:
                return min(deadline, due)
            outlet = outlets[neighbour]
            if outlet.resting_until > now:
                deadline = min(deadline, outlet.resting_until)
                continue
            arc = forwarder.outputs[neighbour]
            if outlet.blocked is None:
                batch = forwarder.ready(neighbour, now)
                if not isinstance(batch, Batch):
                    deadline = min(deadline, batch)
                    continue
                shape = shape_of(batch.generation)
                packets = self._cut(outlet, batch, shape, arc.part, now)
                outlet.blocked = message_for(neighbour, batch.generation, packets, now)
                outlet.blocked_since, seconds = now, len(outlet.blocked) / outlet.load
                outlet.due_at = max(outlet.due_at, now - LAG_SECONDS) + seconds
                # What receivers have asked for besides always goes, or they might ask for ever.
                is_asked_for = arc.counts[batch.generation] > math.ceil(shape.packets * arc.part)
                may_skip = arc.part < THIN and seconds > pacing.SLOW_SECONDS and not is_asked_for
                outlet.skippable = batch.generation if may_skip else None
            if not self._transmit(neighbour, outlet, now):
                if outlet.skippable is not None and now >= outlet.due_at:
                    if outlet.skippable in arc.counts:  # it may be done, or of an older plan
                        outlet.blocked = message_for(neighbour, outlet.skippable, 0, now)
                    outlet.skippable = None
                deadline = min(deadline, outlet.resting_until)
            elif arc.open:
                heapq.heappush(waiting, (outlet.pace.free_at, neighbour))
        return now

    def send_at_once(self, neighbour: str, data: bytes) -> bool:
        if (outlet := self._outlets.get(neighbour)) is None:
            return False
        payload = pacing.payload_part(self._connections.segment_bytes(neighbour))
        return self._connections.send_data(neighbour, data, max(SLOWEST, payload * outlet.most))

    def _cut(self, outlet: _Outlet, batch: Batch, shape: Shape, part: float, now: float) -> int:
        full = max(1, math.ceil(shape.batch * part - 1e-6))
        if batch.packets < full:
            outlet.resting_until = now + self._batch_seconds(shape) * batch.packets / full
        return min(full, batch.packets)

    def _batch_seconds(self, shape: Shape) -> float:
        return shape.batch * shape.packet_bytes / self.rate

    def _transmit(self, neighbour: str, outlet: _Outlet, now: float) -> bool:
        assert outlet.blocked is not None
        if not self.send_at_once(neighbour, outlet.blocked):
            waited = min(0.05, (now - outlet.blocked_since) / 2)
            outlet.resting_until = now + max(BLOCKED_SECONDS, waited)
            return False
        size, outlet.blocked = len(outlet.blocked), None
        there, back = pacing.on_the_wire(size, self._connections.segment_bytes(neighbour))
        outlet.pace.spend(there + back, now)
        if self._upload:
            self._upload.spend(there, now)
        return True
