"""One end of a connection that delivers in order and exactly once, or says that it has not.

ZeroMQ can lose messages when it reconnects, and one lost push would break flow conservation.
Nothing is sent again, so nothing is kept: after a gap, a silence or a restart the two ends open a
new session, and the node starts a new epoch.

Each end names its session with a random number and echoes the other's. A channel is up once its own
number comes back, which also shows that both directions work.
"""

from random import Random

from braidcast.protocol.frames import Frame, Message


class Channel:
    def __init__(self, random: Random, timeout_ticks: int) -> None:
        self.up = False
        self.ever_up = False
        self.greeting_due = True  # the next frame must be sent, and must open with a Hello
        self.heartbeat_due = False
        self._random = random
        self._timeout_ticks = timeout_ticks
        self._session = self._new_session()
        self._peer = 0
        self._sent = self._received = 0
        self._silent_ticks = 0
        self._sent_this_tick = False
        self._failure: str | None = None

    def accept(self, frame: Frame) -> bool:
        """Whether to act on a frame. Ask `take_failure` first: it may have ended a session."""
        if frame.echo and frame.echo != self._session:
            return False
        if frame.session != self._peer:
            if self.up:
                self.reset("it started a new session")
            self._peer, self.greeting_due = frame.session, True
        if frame.echo != self._session or (self.up and frame.sequence <= self._received):
            return False
        if frame.sequence > self._received + 1:
            self.reset("messages were lost")
            return False
        if not self.up:
            self.up = self.ever_up = self.greeting_due = True
        self._received, self._silent_ticks = frame.sequence, 0
        return True

    def tick(self) -> None:
        """Silence is counted in this node's own ticks, so its own pauses count against nobody."""
        self._silent_ticks += 1
        if self._peer and self._silent_ticks > self._timeout_ticks:
            self.reset("it fell silent")
        self.heartbeat_due = not self._sent_this_tick
        self.greeting_due |= self.heartbeat_due and not self.up
        self._sent_this_tick = False

    def reset(self, reason: str) -> None:
        if self.up:
            self._failure = reason
        self.up, self.greeting_due = False, True
        self._session, self._peer = self._new_session(), 0
        self._sent = self._received = self._silent_ticks = 0

    def take_failure(self) -> str | None:
        """Why the channel went down, once."""
        failure, self._failure = self._failure, None
        return failure

    def frame(
        self, messages: list[Message], epoch: int = 0, phase: int = 0, void: int = 0
    ) -> Frame:
        """Frames are numbered only while the channel is up. Before that they just greet."""
        self._sent += self.up
        self._sent_this_tick = True
        self.greeting_due = self.heartbeat_due = False
        return Frame(
            session=self._session,
            echo=self._peer,
            sequence=self._sent,
            epoch=epoch,
            phase=phase,
            void=void,
            messages=messages,
        )

    def _new_session(self) -> int:
        return self._random.randrange(1, 2**32)
