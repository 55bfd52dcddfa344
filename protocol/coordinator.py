"""The coordinator's machine: a step-size schedule at the far end of a channel from the source."""

from collections.abc import Callable
from random import Random

from braidcast.protocol.channel import Channel
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.frames import Frame, Message
from braidcast.protocol.machine import IMPOSSIBLE
from braidcast.protocol.planning.schedule import Begin, Bounds, Schedule, StepSize, Stop
from braidcast.protocol.schema import Patience


class CoordinatorMachine:
    def __init__(
        self,
        patience: Patience,
        random: Random,
        on_answer: Callable[[Bounds, StepSize | Stop], None] = lambda *_: None,
    ) -> None:
        self.channel = Channel(random, patience.timeout)
        self.epoch = 0
        self.schedule: Schedule | None = None
        self._on_answer = on_answer
        self._outbox: list[Message] = []

    def receive(self, frame: Frame) -> None:
        """Raises ProtocolError for an impossible message, after ending the session over it."""
        if not self.channel.accept(frame):
            return
        try:
            for message in frame.messages:
                self._take(frame.epoch, message)
        except IMPOSSIBLE as error:
            self.channel.reset("it broke the protocol")
            raise ProtocolError(str(error)) from None

    def tick(self) -> None:
        self.channel.tick()

    def flush(self) -> Frame | None:
        channel = self.channel
        messages, self._outbox = self._outbox if channel.up else [], []
        if messages or channel.greeting_due or channel.heartbeat_due:
            return channel.frame(messages, self.epoch)
        return None

    def _take(self, epoch: int, message: Message) -> None:
        if isinstance(message, Begin):
            self.epoch, self.schedule = epoch, Schedule(message)
        elif self.schedule and epoch == self.epoch and isinstance(message, Bounds):
            answer = self.schedule.answer(message)
            self._outbox = [answer]
            self._on_answer(message, answer)
        else:
            raise ProtocolError(f"{message.kind} out of turn")
