"""A node for its whole life. Frames and ticks go in; frames and events come out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from random import Random
from typing import Protocol

from braidcast.protocol import events as e
from braidcast.protocol import wire
from braidcast.protocol.channel import Channel
from braidcast.protocol.control.questions import Ask, Questions
from braidcast.protocol.control.reports import LinkReport, LinkState, NodeReport
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.frames import Frame, Hello, Message
from braidcast.protocol.planning.epochs import Planning
from braidcast.protocol.planning.local.phases import MAX_EARLY_MESSAGES
from braidcast.protocol.schema import COORDINATOR, Patience
from braidcast.protocol.terms import (
    Estimates,
    Experiment,
    LimitChange,
    Limits,
    LinkChange,
    LinkTerms,
)

# What a well-formed message can raise if its content is impossible: an unknown receiver, say.
IMPOSSIBLE = (ProtocolError, LookupError, ValueError, ArithmeticError)


class Carrier(Protocol):
    """What an operator may ask of the part of a node that sends data."""

    @property
    def carrying(self) -> bool: ...

    @property
    def bytes_sent(self) -> Mapping[str, int]: ...

    @property
    def findings(self) -> dict[str, float] | None: ...

    def conduct(self, experiment: Experiment) -> None: ...


class NodeMachine:
    def __init__(
        self,
        name: str,
        links: Mapping[str, LinkTerms],
        limits: Limits,
        patience: Patience,
        random: Random,
    ) -> None:
        self.name = name
        self.terms = dict(links)
        self.limits = limits
        self.estimates = Estimates()
        self.channels = {neighbour: Channel(random, patience.timeout) for neighbour in links}
        self.carrier: Carrier | None = None
        self.events: list[e.Event] = []
        self.counters: Counter[str] = Counter()
        self.problems: dict[str, str] = {}  # the program's own, by topic, for the operator
        self.planning = Planning(name, self.events.append, self.counters)
        self._told_void = 0
        self._their_terms: dict[str, LinkTerms] = {}
        self._their_estimates: dict[str, float | None] = {}
        self._questions = Questions(lambda ask: wire.encode(self.report(ask)))
        self._to_tell: set[str] = set(links)  # peers whose channel may have a frame due
        # Waiting for its peers before it joins an epoch saves one epoch for each that is late.
        self._grace_ticks = patience.grace
        self._held: list[tuple[str, Frame]] | None = []
        self._describe()

    def receive(self, sender: str, frame: Frame) -> None:
        channel = self.channels[sender]
        was_up = channel.up
        accepted = channel.accept(frame)
        if not (was_up and accepted) or channel.repeat_due:
            self._note_state(sender, was_up)
        if not accepted:
            return
        self.planning.declare_void(frame.void)
        try:
            self._dispatch(sender, frame)
        except IMPOSSIBLE as error:
            self._violated(sender, error)

    def tick(self) -> None:
        self._grace_ticks -= 1
        for peer, channel in self.channels.items():
            was_up = channel.up
            channel.tick()
            self._note_state(peer, was_up)

    def reconnected(self, peer: str) -> None:
        """The connection to this peer is a fresh one."""
        self.channels[peer].reconnected()
        self._to_tell.add(peer)

    def give_up(self, peer: str, reason: str) -> None:
        """The program knows that this peer is gone, so its silence need not be waited for."""
        if self.channels[peer].up:
            self.channels[peer].reset(reason)
            self._note_state(peer, was_up=True)

    def flush(self) -> list[tuple[str, Frame]]:
        """Act on all that has been received. Each peer gets at most one new frame."""
        if self._held is not None:
            self._stop_holding()
        planning, planned = self.planning, self._plan()
        if planning.void > self._told_void:
            self._told_void = planning.void
            for peer, channel in self.channels.items():
                channel.heartbeat_due |= channel.up
                self._to_tell.add(peer)
        stamp = (planning.epoch, planning.phase, planning.void)
        frames: list[tuple[str, Frame]] = []
        for peer in sorted({*planned, *self._questions.outbox, *self._to_tell}):
            channel = self.channels[peer]
            if repeats := channel.take_repeats():
                frames += [(peer, frame) for frame in repeats]
            messages = [*planned.get(peer, ()), *self._questions.outbox.pop(peer, ())]
            if channel.greeting_due and peer != COORDINATOR:
                estimate = self.estimates.links.get(peer)
                messages.insert(0, Hello(terms=self.terms[peer], estimate=estimate))
            if messages or channel.greeting_due or channel.heartbeat_due:
                frames.append((peer, channel.frame(messages, *stamp)))
        self._to_tell.clear()
        return frames

    def change_link(self, neighbour: str, change: LinkChange) -> None:
        """Apply a change at this end. ValueError says why it cannot be."""
        terms = self.terms[neighbour]
        # The two ends draw from odd and even revisions, so changes that cross cannot tie.
        revision = terms.revision // 2 * 2 + 2 + (self.name < neighbour)
        if change.tail == self.name:
            new = terms.changed(change, revision)
        else:
            new = terms.mirrored().changed(change, revision).mirrored()
        agreed = self._their_terms.get(neighbour) == terms
        if not (agreed and new == terms.model_copy(update={"revision": revision})):
            self._adopt(neighbour, new)

    def change_limits(self, change: LimitChange) -> None:
        limits = Limits.model_validate({**self.limits.model_dump(), **change.sides})
        if limits != self.limits:
            self.limits = limits
            self.events.append(e.LimitsChanged(limits))
            self._describe()

    def estimate(self, estimates: Estimates) -> None:
        """Plan with these from now on. They are not saved: a node that restarts measures again."""
        old, self.estimates = self.estimates, estimates
        for neighbour in self.terms:
            if old.links.get(neighbour) != estimates.links.get(neighbour):
                self.channels[neighbour].greeting_due = True
                self._to_tell.add(neighbour)
        self.events.append(e.Measured(estimates))
        self._describe()

    def usable_limits(self) -> Limits:
        return self.limits.within(self.estimates.limits)

    def usable_links(self) -> dict[str, LinkTerms]:
        """As measured: those that are up, and whose ends have the same terms or are about to."""
        ours = self.estimates.links
        return {
            neighbour: terms.within(ours.get(neighbour), self._their_estimates[neighbour])
            for neighbour, terms in self.terms.items()
            if (theirs := self._their_terms.get(neighbour))
            and (theirs == terms or theirs.revision < terms.revision)
        }

    def _dispatch(self, sender: str, frame: Frame) -> None:
        for message in frame.messages:
            if message.kind == "hello":
                self._their_estimates[sender] = message.estimate
                self._greeted(sender, message.terms.mirrored())
            elif message.kind == "ask":
                self._questions.ask(sender, message, self._their_terms)
            elif message.kind == "answer":
                self._questions.answer(sender, message)
            elif message.kind in ("begin", "bounds", "step size", "stop"):
                raise ProtocolError(f"{message.kind} from a node")
            elif self._held is None:
                self.planning.receive(sender, frame.epoch, frame.phase, message)
            elif len(self._held) < MAX_EARLY_MESSAGES:
                self._held.append((sender, frame.model_copy(update={"messages": [message]})))

    def _plan(self) -> Mapping[str, Sequence[Message]]:
        try:
            return self.planning.flush() if self._held is None else {}
        except IMPOSSIBLE as error:
            self._violated(None, error)
            return {}

    def _note_state(self, peer: str, was_up: bool) -> None:
        channel = self.channels[peer]
        self._to_tell.add(peer)
        if reason := channel.take_failure():
            self.events.append(e.PeerDown(peer, reason))
            self._lose(peer)
        elif channel.up and not was_up:
            self.events.append(e.PeerUp(peer))

    def _lose(self, peer: str) -> None:
        self._their_terms.pop(peer, None)
        self._questions.lose(peer)
        if self._held:
            self._held = [(sender, frame) for sender, frame in self._held if sender != peer]
        self._describe()

    def _greeted(self, neighbour: str, theirs: LinkTerms) -> None:
        ours, known = self.terms[neighbour], self._their_terms.get(neighbour)
        self._their_terms[neighbour] = theirs
        if theirs.revision > ours.revision:
            self._adopt(neighbour, theirs)
        elif theirs.revision == ours.revision and ours != theirs != known:
            self.events.append(e.LinkDisputed(neighbour, ours, theirs))
        self._describe()

    def _adopt(self, neighbour: str, terms: LinkTerms) -> None:
        self.terms[neighbour] = terms
        self.channels[neighbour].greeting_due = True
        self._to_tell.add(neighbour)
        self.events.append(e.LinkChanged(neighbour, terms))
        self._describe()

    def _describe(self) -> None:
        self.planning.describe(self.usable_links(), self.usable_limits())

    def _stop_holding(self) -> None:
        missing = [peer for peer, channel in self.channels.items() if not channel.up]
        if any(self._grace_ticks + self.channels[peer].slack_ticks > 0 for peer in missing):
            return
        self.events += map(e.PeerMissing, missing)
        held, self._held = self._held or [], None
        for sender, frame in held:
            try:
                self._dispatch(sender, frame)
            except IMPOSSIBLE as error:
                self._violated(sender, error)

    def _violated(self, peer: str | None, error: Exception) -> None:
        """The planning can no longer be trusted, so the epoch ends."""
        reason = str(error) if isinstance(error, ProtocolError) else repr(error)[:200]
        self.counters["dropped"] += 1
        self.events.append(e.Violation(peer, reason))
        self.planning.declare_void(self.planning.epoch)

    def report(self, ask: Ask) -> NodeReport:
        """Answer an operator's question, after applying its change if that is for this node."""
        changed, refusal, change = False, None, ask.change
        if isinstance(change, Experiment):
            if self.name in change.arcs and self.carrier:
                self.carrier.conduct(change)
        elif isinstance(change, LimitChange):
            if changed := change.node == self.name:
                self.change_limits(change)
        elif change:
            end, other = (
                (change.tail, change.head) if change.at_tail else (change.head, change.tail)
            )
            if end == self.name and other not in self.terms:
                refusal = "there is no such link"
            elif end == self.name:
                try:
                    self.change_link(other, change)
                    changed = True
                except ValueError as error:
                    refusal = str(error)
        part, usable, limits = self.planning.part, self.usable_links(), self.usable_limits()
        if part:
            left_out: dict[str, object] = {"flows_in": {}} | ({} if ask.flows else {"flows": {}})
            links = [link.model_copy(update=left_out) for link in part.links]
            part = part.model_copy(update={"links": links})
        return NodeReport(
            name=self.name,
            epoch=self.planning.epoch,
            part=part,
            outcome=self.planning.outcome,
            trace=self.planning.trace(ask.trace) if ask.trace else None,
            links=[self._link_report(neighbour, usable.get(neighbour)) for neighbour in self.terms],
            limits=self.limits,
            measured_limits=None if limits == self.limits else limits,
            carrying=bool(self.carrier and self.carrier.carrying),
            findings=self.carrier.findings if self.carrier else None,
            counters=dict(self.counters),
            problems=list(self.problems.values()),
            changed=changed,
            refusal=refusal,
        )

    def _link_report(self, neighbour: str, usable: LinkTerms | None) -> LinkReport:
        channel = self.channels[neighbour]
        state: LinkState = "up" if usable else "disputed" if channel.up else "down"
        return LinkReport(
            neighbour=neighbour,
            state=state if channel.ever_up else "never seen",
            terms=self.terms[neighbour],
            measured=None if usable == self.terms[neighbour] else usable,
            transfer_bytes=self.carrier.bytes_sent.get(neighbour, 0) if self.carrier else 0,
        )
