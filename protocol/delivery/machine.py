"""Delivery at one node for its whole life: one transfer after another.

Messages go in with `receive`. `flush` sends what may go, and names the time at which to call it
again. At a receiver, the program empties `transfer.receiving.ready` onto its disk.
"""

import math
from collections.abc import Callable
from typing import Literal

from braidcast.protocol.control.sending import Send, Sending
from braidcast.protocol.delivery import messages as m
from braidcast.protocol.delivery.source import SourceTransfer
from braidcast.protocol.delivery.transfer import Host, Transfer
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning.epochs import epoch_count
from braidcast.protocol.planning.source import SourcePlanning

ORPHAN_TIMEOUTS = 12  # a transfer of which nothing is heard for so long has lost its source
RIVAL_SECONDS = 2.0  # of an operator's silence, after which another may take its place
HOLD_SECONDS = 0.25  # the longest that the operator's question waits for news


class Delivery:
    def __init__(self, host: Host) -> None:
        self.transfer: Transfer | None = None
        self._host = host

    def receive(self, neighbour: str, message: m.Message, payload: memoryview, now: float) -> None:
        """ProtocolError says why a message was dropped."""
        if isinstance(message, m.Chunk):
            raise ProtocolError("a chunk from a node")
        # The source numbers transfers upwards, so a straggler cannot displace the current one.
        if not self.transfer or message.transfer > self.transfer.number:
            self._meet(message.transfer, now)
        transfer = self.transfer
        if transfer and transfer.number == message.transfer and not transfer.closed:
            transfer.receive(neighbour, message, payload, now)

    def note_control(self, neighbour: str, size: int, *, sent: bool) -> None:
        """Count a message that is not data against its link."""
        if self.transfer:
            self.transfer.note_control(neighbour, size, sent=sent)

    def flush(self, now: float) -> float:
        transfer = self.transfer
        if transfer is None or transfer.closed:
            return math.inf
        orphaned_at = transfer.heard_at + ORPHAN_TIMEOUTS * self._host.timeout
        if now >= orphaned_at:
            transfer.close()
        return min(orphaned_at, transfer.flush(now))

    def _meet(self, number: int, now: float) -> None:
        self._begin(Transfer(self._host, number, now))

    def _begin(self, transfer: Transfer) -> None:
        if self.transfer:
            self.transfer.close()
        self.transfer, self._host.machine.transfer_bytes = transfer, transfer.bytes_sent


class SourceDelivery(Delivery):
    transfer: SourceTransfer | None

    def __init__(self, host: Host, planning: SourcePlanning) -> None:
        super().__init__(host)
        self._planning = planning
        self._unreachable_since: dict[str, float] = {}
        self._told_of_end = False
        self._rival = -1, 0.0  # the ticket of another operator, and since when it has waited
        self._question: tuple[Send, Callable[[Sending], object], float] | None = None

    def take(self, data: memoryview, now: float) -> None:
        chunk, payload = m.decode(data)
        if not isinstance(chunk, m.Chunk):
            raise ProtocolError("malformed message: the operator sends only chunks")
        if self.transfer and self.transfer.ticket == chunk.ticket and not self.transfer.closed:
            self.transfer.take(chunk, payload, now)

    def serve(self, request: Send, respond: Callable[[Sending], object], now: float) -> None:
        """The answer comes once there is news, or after a moment."""
        old = self.transfer
        if not (old and old.ticket == request.transfer):
            if request.started or request.cancel:
                respond(Sending(number=request.number, state="forgotten"))
                return
            if old and (state := self._why_not(old, request, now)):
                respond(Sending(number=request.number, state=state))
                return
            if not self._planning.changeover.in_force:
                respond(Sending(number=request.number, state="planning"))
                return
            # Epochs rise even across a restart of the source, and so these numbers do too.
            number = max(old.number + 1 if old else 0, epoch_count(self._planning.epoch) << 20)
            self._begin(SourceTransfer(self._host, number, request.transfer, now))
            self._told_of_end = False
        assert self.transfer
        self.transfer.operator_heard_at, self.transfer.operator_round_trip = now, request.round_trip
        if request.cancel:
            self.transfer.give_up("the transfer was cancelled")
        self._question = request, respond, now + HOLD_SECONDS

    def flush(self, now: float) -> float:
        since = self._unreachable_since
        if since.keys() != set(self._planning.unreachable):
            since = self._unreachable_since = {
                name: since.get(name, now) for name in self._planning.unreachable
            }
        transfer = self.transfer
        if transfer is None:
            return math.inf
        for recipient in () if transfer.closed else transfer.recipients:
            name = recipient.name
            is_lost = recipient.waiting and name in since and not self._planning.may_yet_serve(name)
            recipient.check(now - since[name] if is_lost else 0.0, self._host.timeout, now)
        deadline = transfer.flush(now)
        if self._question:
            request, respond, due = self._question
            if now < due and not transfer.has_news(request):
                return min(deadline, due)
            self._question, answer = None, transfer.describe(request)
            self._told_of_end = answer.state == "finished"
            respond(answer)
        return deadline

    def _why_not(
        self, old: SourceTransfer, request: Send, now: float
    ) -> Literal["busy", "planning"] | None:
        """A newcomer waits to see whether the last operator still asks, or was killed."""
        if old.closed and self._told_of_end:
            return None
        if now > old.operator_heard_at + RIVAL_SECONDS + 4 * old.operator_round_trip:
            old.give_up("the sender went away")
            return None if old.closed else "planning"
        if self._rival[0] != request.transfer:
            self._rival = request.transfer, now
        is_alive = old.operator_heard_at > self._rival[1] + old.operator_round_trip
        return "busy" if is_alive and not old.closed else "planning"

    def _meet(self, number: int, now: float) -> None:
        """Such a message belongs to an earlier life of this source."""
