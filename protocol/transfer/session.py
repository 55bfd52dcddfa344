"""One transfer as its sender sees it: who takes part, how far each is, and who is given up.

The session is told each member's status, and does not know how that travelled. Its timeout is the
only limit on silence and on a transfer that stands still, and `Session.review` is the only place
that applies it.

A member's time runs from its last progress. There are three exceptions, and each ends:

- A member is *excused* while it waits for something that has a limit of its own (a login, or
  another member that writes its folder), for more of a pipe, or for a long job of the sender's.
- On a planned network all receivers share one stream, so one that *keeps up* with it may be waiting
  for the others. Its time runs from the last progress of the stream, or of any member.
- There a member may also be starved by one that is stuck. It then gets one more timeout.

A member that has finished may run a command of the user's as a last step. That may take any time,
so then only its silence is timed.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from braidcast.protocol.transfer.usage import Usage

TIMEOUT_SECONDS = 60.0  # by default
WARNING_SECONDS = 8.0  # without progress, after which a member is named
STUCK_SECONDS = 3.0  # of a member's or a disk's silence, from which on that is taken for the cause
MAX_STEP_SECONDS = 1.0  # between two reviews. Beyond it, this process was the one that stood still
# A node waits this much longer than the timeout for a silent sender, which thus decides first.
GRACE_SECONDS = 5.0

NO_DATA = "no data reaches it"
LINES_SHOWN = 5  # of a failed command's output
NEXT_LINE = "\n    "  # before each of them, within an error


class Status(NamedTuple):
    """What a member says of itself."""

    received: int = 0  # bytes of the files
    steps: int = 0  # rises with any work on its disk
    arriving: int = 0  # bytes that have come, but make no whole piece yet
    lacks_files: bool = True  # anything but the pieces of pipes
    needed_from: int = 0  # the first piece of a pipe that it has not got
    disk_seconds: float = 0.0  # that its disk has spent on the present job
    result_bytes: int = 0  # the size of its result, once it has finished
    error: str = ""  # why it has given up
    notices: Sequence[str] = ()  # warnings that cannot wait for the result
    bad_peers: Sequence[str] = ()  # neighbours that sent a piece which failed its check
    unconnected: Sequence[str] = ()  # neighbours that it has failed to dial
    link_bytes: Mapping[str, int] | None = None  # all that has come from each neighbour
    usage: Usage | None = None


class Outcome(NamedTuple):
    """How a member's command has ended."""

    error: str = ""  # empty if it has succeeded
    output: str = ""  # the last of it

    @property
    def explained(self) -> str:
        lines = self.output.splitlines()[-LINES_SHOWN:]
        return (": " if len(lines) == 1 else NEXT_LINE).join([self.error, *lines])


class Standing(NamedTuple):
    """A receiver's progress, for showing."""

    name: str
    received: int  # bytes of the files
    stored: bool  # all that it could take is on its disk
    error: str


class Event(NamedTuple):
    """Something about a member that the user should hear at once."""

    kind: Literal["stalled", "failed", "notice"]
    name: str
    text: str


@dataclass
class Member:
    """A receiver or a relay. Its times are by the session's clock, but for `finished_at`."""

    name: str
    is_relay: bool = False
    has_joined: bool = False  # until then it is being started, and its time does not run
    is_held_back: bool = False  # it has been told to wait
    status: Status | None = None
    result: bytes = b""
    finished_at: float | None = None
    error: str = ""
    runs_command: bool = False
    outcome: Outcome | None = None  # of its last command
    silence: str = "it does not answer"  # the cause, if it is silent
    heard_at: float = 0.0
    moved_at: float = 0.0
    kept_up_at: float = -math.inf
    failed_at: float = -math.inf
    furthest: tuple[int, int] = (0, 0)  # the most steps, and bytes arriving after them
    was_named: bool = False  # since its last progress
    was_reprieved: bool = False  # likewise

    @property
    def is_active(self) -> bool:
        return self.finished_at is None and not self.error


class Session:
    def __init__(self, timeout: float, now: float, *, shares_stream: bool) -> None:
        """With `shares_stream`, as on a planned network, one member can hold the others up."""
        self.timeout = timeout
        self.members: dict[str, Member] = {}
        self.events: list[Event] = []  # for the driver to take
        self.pipe_end: int | None = None  # while a pipe is being read: the first piece not read yet
        self.stuck_store = "its disk does not answer"  # the cause, if a member's store is stuck
        self._shares_stream = shares_stream
        self._stuck_seconds = min(STUCK_SECONDS, 0.75 * timeout)
        self._clock, self._reviewed_at = 0.0, now  # the clock skips pauses of this process
        self._moved_at = 0.0  # the last time that any member moved, joined or was given up

    @property
    def receivers(self) -> list[Member]:
        return [member for member in self.members.values() if not member.is_relay]

    @property
    def is_over(self) -> bool:
        receivers = self.receivers
        return bool(receivers) and not any(m.is_active or m.runs_command for m in receivers)

    @property
    def needed_from(self) -> int | None:
        """The first piece of a pipe that the sender must keep, if anyone needs it."""
        takers = (m for m in self.receivers if m.is_active and not m.is_held_back)
        return min((m.status.needed_from if m.status else 0 for m in takers), default=None)

    def add(self, name: str, *, is_relay: bool = False) -> None:
        self.members[name] = Member(name, is_relay)

    def join(self, name: str, silent_seconds: float = 0.0) -> None:
        """Start a member's time. It may be known to have been silent for a while already."""
        member = self.members[name]
        member.has_joined, self._moved_at = True, self._clock
        member.heard_at = member.moved_at = self._clock - silent_seconds

    def hear(self, name: str, status: Status) -> None:
        member = self.members[name]
        known = member.status.notices if member.status else ()
        self.events += [Event("notice", name, text) for text in status.notices if text not in known]
        member.status, member.heard_at = status, self._clock
        if status.error:
            self.fail(name, status.error)
        elif self._has_moved(member, status):
            member.furthest, self._moved_at = (status.steps, status.arriving), self._clock
            self._restart(member)
        elif member.is_relay or member.is_held_back or self._awaits_pipe(status):
            self._restart(member)

    def hear_result_part(self, name: str) -> None:
        """More of the member's result has come, which counts as progress."""
        self._moved_at = self._clock
        self._restart(self.members[name])

    def excuse_the_starved(self) -> None:
        """The sender is at a long job, which gets on, so nobody can have more data just now."""
        for member in self.members.values():
            if self.cause(member) == NO_DATA:
                self._restart(member)

    def hear_stream_move(self) -> None:
        """The shared stream has carried something new, if only for a member that has failed."""
        self._moved_at = self._clock

    def keeps_up(self, name: str) -> None:
        """The member has taken more of the shared stream, or all that there is."""
        self.members[name].kept_up_at = self._clock

    def finish(self, name: str, result: bytes, now: float) -> None:
        if (member := self.members[name]).is_active:
            member.result, member.finished_at, self._moved_at = result, now, self._clock

    def start_command(self, name: str) -> None:
        self.members[name].runs_command = True

    def end_command(self, name: str, outcome: Outcome) -> None:
        if (member := self.members[name]).runs_command:
            member.runs_command, member.outcome = False, outcome

    def fail(self, name: str, error: str) -> None:
        if (member := self.members[name]).is_active:
            member.error, member.failed_at, self._moved_at = error, self._clock, self._clock
            self.events.append(Event("failed", name, error))

    def fail_all(self, error: str) -> None:
        for member in self.receivers:
            self.fail(member.name, error)

    def fail_the_starved(self, error: str) -> None:
        """The source is gone for good, so once nothing moves, waiting for data is of no use.

        But a receiver that has finished can supply those that have yet to start.
        """
        if self._clock - self._moved_at <= self._stuck_seconds:
            return
        if all(member.finished_at is None for member in self.receivers):
            for member in self.receivers:
                if not member.has_joined or self.cause(member) == NO_DATA:
                    self.fail(member.name, error)

    def review(self, now: float, problem: str | None = None) -> None:
        """Name the members that have stalled, and give up those whose time is over.

        A `problem` at the sender's own end is the cause for all of them.
        """
        self._clock += min(now - self._reviewed_at, MAX_STEP_SECONDS)
        self._reviewed_at = now
        for member in self.members.values():
            if member.runs_command and self._clock - member.heard_at > self.timeout:
                silent = f"it was silent for {self.timeout:g} s while its command ran"
                self.end_command(member.name, Outcome(silent))
        timed = [m for m in self.members.values() if m.has_joined and m.is_active]
        behind = [member for member in timed if not self._is_keeping_up(member)]
        waiting = [member for member in timed if self._is_keeping_up(member)]
        for member in (*behind, *waiting):
            is_waiting = self._is_keeping_up(member)
            if is_waiting:
                member.moved_at = max(member.moved_at, self._moved_at)
            stalled = self.stalled_seconds(member)
            if stalled <= min(WARNING_SECONDS, self.timeout):
                continue
            cause = problem or self.cause(member)
            if stalled > self.timeout:
                if not problem and self._may_be_starved_by_another(member, behind):
                    member.was_reprieved, member.moved_at = True, self._clock
                    self._moved_at = self._clock
                else:
                    self.fail(member.name, f"it made no progress for {self.timeout:g} s: {cause}")
            elif not member.was_named and not (is_waiting and behind):
                member.was_named = True
                self.events.append(Event("stalled", member.name, cause))

    def stalled_seconds(self, member: Member) -> float:
        return self._clock - member.moved_at

    def cause(self, member: Member, stuck_seconds: float = math.inf) -> str:
        """Why a member would make no progress: itself or its disk, if stuck so long, or the way."""
        stuck_seconds = min(stuck_seconds, self._stuck_seconds)
        silent_seconds = self._clock - member.heard_at
        if not member.status or silent_seconds > stuck_seconds:
            return member.silence
        disk_seconds = member.status.disk_seconds
        if disk_seconds and disk_seconds + silent_seconds > stuck_seconds:
            return self.stuck_store
        return NO_DATA

    def standings(self, total: int | None) -> Iterator[Standing]:
        """The progress of the receivers that have joined, out of `total` bytes if that is known."""
        for member in self.receivers:
            if member.has_joined:
                received = member.status.received if member.status else 0
                received = received if total is None else min(received, total)
                yield Standing(member.name, received, member.finished_at is not None, member.error)

    def _restart(self, member: Member) -> None:
        member.moved_at, member.was_named, member.was_reprieved = self._clock, False, False

    def _has_moved(self, member: Member, status: Status) -> bool:
        """Bytes that arrive count only up to the next step, and not while they wait for a disk."""
        steps, arriving = member.furthest
        if status.steps != steps:
            return status.steps > steps
        return status.arriving > arriving and status.disk_seconds < MAX_STEP_SECONDS

    def _awaits_pipe(self, status: Status) -> bool:
        if self.pipe_end is None or status.lacks_files:
            return False
        return status.needed_from >= self.pipe_end

    def _is_keeping_up(self, member: Member) -> bool:
        return self._clock - member.kept_up_at <= self._stuck_seconds

    def _may_be_starved_by_another(self, member: Member, behind: list[Member]) -> bool:
        """Whether another member is the likelier cause: it is stuck itself, or got even less."""
        if not self._shares_stream or member.was_reprieved or self.cause(member) != NO_DATA:
            return False
        failed = [m for m in self.members.values() if m.failed_at >= member.moved_at]
        return any(
            self.cause(other) != NO_DATA
            or (not other.is_relay and other.furthest[1] < member.furthest[1])
            for other in (*behind, *failed)
            if other.has_joined
        )
