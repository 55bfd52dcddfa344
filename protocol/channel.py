"""One end of a connection that delivers in order and exactly once, or says that it cannot.

A reconnect can lose frames, and one lost push would break flow conservation. So frames that hold
messages are numbered, and kept until they are acknowledged. A heartbeat repeats the last number, so
that the loss of the last frame shows too. The end that sees a gap asks for all that follows it.
Only after a long silence or a restart do the two ends open a new session.

Each end names its session with a random number and echoes the other's. A channel is up once its own
number comes back, which also shows that both directions work.
"""

from collections import deque
from random import Random

from braidcast.protocol.frames import Frame, Message

MAX_UNACKNOWLEDGED = 4096  # frames
QUIET_TICKS = 3  # a heartbeat is overdue after so many
STUCK_TIMEOUTS = 4  # of a peer that shows life, but whose frames or acknowledgements do not come


class Channel:
    def __init__(self, random: Random, timeout_ticks: int) -> None:
        self.up = False
        self.ever_up = False
        self.greeting_due = True  # the next frame must be sent, and must open with a Hello
        self.heartbeat_due = False
        self.slack_ticks = 0  # what a long link adds to the timeout
        self._random = random
        self._timeout_ticks = timeout_ticks
        self._sent_this_tick = False
        self._failure: str | None = None
        self._begin()

    def _begin(self) -> None:
        self._session, self._peer = self._random.randrange(1, 2**32), 0
        self._sent = self._received = 0
        self._kept: deque[Frame] = deque()
        self._gap = self._missed_there = self._repeat = self._repeated_this_tick = False
        self._silent_ticks = self._frameless_ticks = self._unacknowledged_ticks = 0

    @property
    def in_doubt(self) -> bool:
        """Whether either end misses the other's frames."""
        return self.up and (self._missed_there or self._frameless_ticks > QUIET_TICKS)

    @property
    def repeat_due(self) -> bool:
        return self._repeat and bool(self._kept)

    def accept(self, frame: Frame) -> bool:
        """Whether to act on a frame. Ask `take_failure` first: it may have ended a session."""
        if frame.echo and frame.echo != self._session:
            return False
        if frame.session != self._peer:
            if self.up:
                self.reset("it started a new session")
            self._peer, self.greeting_due = frame.session, True
            self._silent_ticks = self._frameless_ticks = 0
        if frame.echo != self._session:
            return False
        was_up = self.up
        if not was_up:
            self.up = self.ever_up = self.greeting_due = True
        self._silent_ticks = self._frameless_ticks = 0
        self._note_acknowledgement(frame)
        if frame.sequence > self._received + bool(frame.messages):
            self.heartbeat_due |= not self._gap
            self._gap = True
            return False
        if frame.messages and frame.sequence <= self._received:
            return not was_up  # a greeting, which has no number; or else a duplicate
        if frame.messages:
            self._received, self._gap = frame.sequence, False
        return True

    @property
    def is_talking(self) -> bool:
        """Whether the peer has missed no heartbeat of late."""
        return self.up and self._silent_ticks <= 3

    def hear(self) -> None:
        """Something other than a frame has come from the peer, so it is alive."""
        self._silent_ticks = 0

    def reconnected(self) -> None:
        """What was sent until now may be lost."""
        self._repeat = self.heartbeat_due = True
        self.greeting_due |= not self.up

    def tick(self) -> None:
        """Silence is counted in this node's own ticks, so its own pauses count against nobody."""
        self._silent_ticks += 1
        self._frameless_ticks += 1
        self._unacknowledged_ticks = self._unacknowledged_ticks + 1 if self._kept else 0
        timeout = self._timeout_ticks + self.slack_ticks
        stuck_ticks = max(self._frameless_ticks, self._unacknowledged_ticks)
        if self._peer and self._silent_ticks > timeout:
            self.reset("it fell silent")
        elif self._peer and stuck_ticks > STUCK_TIMEOUTS * timeout:
            self.reset("messages are not getting through")
        elif len(self._kept) > MAX_UNACKNOWLEDGED:
            self.reset("it does not keep up")
        self.heartbeat_due = not self._sent_this_tick or self._gap or self.in_doubt
        self.greeting_due |= self.heartbeat_due and not self.up
        self._sent_this_tick = self._repeated_this_tick = False

    def reset(self, reason: str) -> None:
        if self.up:
            self._failure = reason
        self.up, self.greeting_due = False, True
        self._begin()

    def take_failure(self) -> str | None:
        """Why the channel went down, once."""
        failure, self._failure = self._failure, None
        return failure

    def take_repeats(self) -> list[Frame]:
        """The frames to send again, ahead of any new one."""
        repeat, self._repeat = self._repeat, False
        return list(self._kept) if repeat else []

    def frame(
        self, messages: list[Message], epoch: int = 0, phase: int = 0, void: int = 0
    ) -> Frame:
        """Frames are numbered only while the channel is up. Before that they just greet."""
        if not messages and self.repeat_due:  # the oldest missing frame serves as a heartbeat
            self.heartbeat_due = False
            return self.take_repeats()[0]
        numbered = self.up and bool(messages)
        self._sent += numbered
        self._sent_this_tick = True
        self.greeting_due = self.heartbeat_due = False
        frame = Frame(
            session=self._session,
            echo=self._peer,
            sequence=self._sent,
            ack=self._received,
            again=self._gap or (self.up and self._frameless_ticks > QUIET_TICKS),
            epoch=epoch,
            phase=phase,
            void=void,
            messages=messages,
        )
        if numbered:
            self._kept.append(frame)
        return frame

    def _note_acknowledgement(self, frame: Frame) -> None:
        while self._kept and self._kept[0].sequence <= frame.ack:
            self._kept.popleft()
            self._unacknowledged_ticks = 0
        self._missed_there = frame.again
        if frame.again and not self._repeated_this_tick:
            self._repeat = self._repeated_this_tick = True
            self.heartbeat_due |= self.repeat_due
