"""The coordinator's machine: a pacer at the far end of a channel from the source."""

from random import Random

from braidcast.protocol.channel import Channel
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.frames import Frame, Message
from braidcast.protocol.machine import IMPOSSIBLE
from braidcast.protocol.planning.instructions import Begin, Finish, Instruction, Reply
from braidcast.protocol.planning.pacer import Instructions, Pacer, new_pacer
from braidcast.protocol.schema import Patience


class CoordinatorMachine:
    def __init__(self, patience: Patience, random: Random) -> None:
        self.channel = Channel(random, patience.timeout)
        self.epoch = 0
        self.pacer: Pacer | None = None
        self._pacing: Instructions | None = None
        self._outbox: list[Message] = []

    def receive(self, frame: Frame) -> None:
        """Raises ProtocolError for an impossible message, after ending the session over it."""
        if not self.channel.accept(frame):
            return
        try:
            for message in frame.messages:
                self._outbox = [self._pace(frame.epoch, message)]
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

    def _pace(self, epoch: int, message: Message) -> Instruction:
        if isinstance(message, Begin):
            self.epoch, self.pacer = epoch, new_pacer(message)
            self._pacing = self.pacer.run()
            instruction = next(self._pacing)
        elif self._pacing and epoch == self.epoch and isinstance(message, Reply):
            instruction = self._pacing.send(message)
        else:
            raise ProtocolError(f"{message.kind} out of turn")
        if isinstance(instruction, Finish):
            self._pacing = None
        return instruction
