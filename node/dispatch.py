"""The source's courier: it takes the file from the operator, a window at a time, and leads."""

import time

from braidcast.coding.field import backend
from braidcast.coding.generation import Generation
from braidcast.node.courier import Courier, Post
from braidcast.node.log import log
from braidcast.protocol.control.sending import Chunk, Send, Sending, Standing
from braidcast.protocol.delivery.messages import Offer, Report, TransferMessage, Window
from braidcast.protocol.delivery.window import Delivery, choose_shape
from braidcast.protocol.planning.parts import Outcome

# Bytes multiplied a second that decoding may cost all receivers together: about a tenth of what one
# core can do, since every node on the way recodes too, and all may share a machine.
CODING_SPEED = {"ISA-L": 4e9, "NumPy": 4e8}


class Dispatch(Courier):
    def __init__(
        self, post: Post, number: int, request: Send, outcome: Outcome, timeout: float
    ) -> None:
        now, speed = time.monotonic(), CODING_SPEED[backend().name]
        rate = outcome.rate * post.bytes_per_unit or 1.0
        shape = choose_shape(request.size, rate, len(outcome.receivers), speed)
        super().__init__(post, number, shape)
        self.ticket = request.transfer  # the operator's own number for it
        self._told_of_end = False
        self._delivery = Delivery(shape, outcome.receivers, 2 * timeout, now)
        self._offer = Offer(request.name, request.overwrite, b"")
        self._offer_due = True
        self._operator_patience, self._operator_heard_at = 3 * timeout, now
        self._outcome: Outcome | None = None
        self._planned_rate, self._replanned = outcome.rate, False
        self._pending = bytearray()  # of the generation after the window
        self._have = 0
        self._first_packet_at = self._last_check_at = 0.0
        log.info("sending %r (%d bytes)", request.name.decode(errors="replace"), request.size)

    @property
    def may_be_replaced(self) -> bool:
        """Whether it has ended, and its operator knows that or has gone."""
        gone = time.monotonic() - self._operator_heard_at > self._operator_patience
        return self.closed and (self._told_of_end or gone)

    def serve(self, request: Send) -> Sending:
        self._operator_heard_at = time.monotonic()
        if request.sha256 and not self._offer.sha256:
            self._offer, self._offer_due = self._offer._replace(sha256=request.sha256), True
        if request.cancel:
            self._give_up("the transfer was cancelled")
        delivery, shape = self._delivery, self.shape
        self._told_of_end = delivery.finished
        standings = [
            Standing(
                name=recipient.name,
                received=min(shape.size, recipient.rank * shape.packet_bytes),
                stored=recipient.state == "stored",
                error=recipient.error,
            )
            for recipient in delivery.recipients
        ]
        return Sending(
            number=request.number,
            state="finished" if delivery.finished else "running",
            have=self._have,
            room=min(shape.size, delivery.limit * shape.generation_bytes) * delivery.answered,
            receivers=standings,
            planned_rate=self._planned_rate,
            replanned=self._replanned,
            seconds=max(0.0, self._last_check_at - self._first_packet_at)
            * bool(self._first_packet_at),
        )

    def take(self, chunk: Chunk) -> None:
        """A chunk that does not come next is dropped: the operator goes on from `have`."""
        delivery, shape = self._delivery, self.shape
        if self.closed or chunk.transfer != self.ticket or chunk.offset != self._have:
            return
        if self._have + len(chunk.data) > min(shape.size, delivery.limit * shape.generation_bytes):
            return
        self._have += len(chunk.data)
        self._pending += chunk.data
        while (
            0 < (size := shape.bytes_in(delivery.base + len(delivery.levels))) <= len(self._pending)
        ):
            with memoryview(self._pending) as pending:
                generation = Generation.of(self._field, pending[:size], shape.packet_bytes)
            self._generations[delivery.open()] = generation
            del self._pending[:size]
            self._first_packet_at = self._first_packet_at or time.monotonic()

    def receive(self, neighbour: str, message: TransferMessage, packets: memoryview) -> None:
        if not isinstance(message, Window):  # those start here, so no neighbour can end a transfer
            super().receive(neighbour, message, packets)

    def tick(self) -> None:
        now = self.heard_at = time.monotonic()
        self._offer_due = True
        self._delivery.tick(now)
        if now - self._operator_heard_at > self._operator_patience:
            self._give_up("the sender went away")

    def flush(self) -> None:
        if self.closed:
            return
        delivery, outcome = self._delivery, self._machine.planning.outcome
        if outcome and outcome is not self._outcome:
            self._replanned = self._outcome is not None
            self._outcome, self._offer_due = outcome, True
            rate = outcome.rate * self._post.bytes_per_unit
            delivery.replan(rate, outcome.unreachable, time.monotonic())
        if self._reports:
            reports, self._reports = self._reports, {}
            self._pass_up(reports)
        if delivery.finished:
            failed = [r for r in delivery.recipients if r.state == "failed"]
            for recipient in failed:
                log.warning("%s did not get the file: %s", recipient.name, recipient.error)
            log.info("the transfer has ended%s", "" if failed else "; all have the file")
        if delivery.finished or (outcome and (delivery.changed or self._offer_due)):
            offer = self._offer if self._offer_due else None
            delivery.changed = self._offer_due = False
            epoch, levels = self._machine.planning.epoch, list(delivery.levels)
            closed = delivery.finished
            window = Window(self.number, epoch, self.shape, delivery.base, levels, offer, closed)
            (self._end if closed else self._follow)(window)
        super().flush()

    def _pass_up(self, reports: dict[int, Report]) -> None:
        now, recipients = time.monotonic(), self._delivery.recipients
        for receiver, report in reports.items():
            if receiver >= len(recipients):
                continue
            if report.state in ("checked", "stored") and recipients[receiver].state == "receiving":
                self._last_check_at = now
            self._delivery.hear(receiver, report, now)

    def _give_up(self, reason: str) -> None:
        for recipient in self._delivery.recipients:
            recipient.fail(reason)
