"""A node for its whole life. Frames and ticks go in; frames and events come out.

Each computation belongs to an **epoch**, in which the set of usable links is fixed. A node whose
links change declares its epoch **void**. Every frame carries the highest void epoch that its sender
knows of, so the news spreads whatever is lost, and the source answers it with a new epoch. Frames
of a void epoch are ignored.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from random import Random

from braidcast.protocol import events as e
from braidcast.protocol import wire
from braidcast.protocol.channel import Channel
from braidcast.protocol.control.questions import Inquiries
from braidcast.protocol.control.reports import LinkReport, LinkState, NodeReport, Outcome, Part
from braidcast.protocol.planning import messages as m
from braidcast.protocol.planning.phases import MAX_EARLY_MESSAGES, Planner
from braidcast.protocol.schema import ProtocolError
from braidcast.protocol.terms import LinkChange, LinkTerms

COORDINATOR = ""  # its name as a peer, which no node can have

# What a well-formed message can raise if its content is impossible: an unknown receiver, say.
IMPOSSIBLE = (ProtocolError, LookupError, ValueError, ArithmeticError)


@dataclass(frozen=True)
class Patience:
    """In ticks."""

    timeout: int = 10  # of silence, before a peer is down
    grace: int = 10  # after starting, before going on without the peers that have not appeared


class NodeMachine:
    def __init__(
        self, name: str, links: Mapping[str, LinkTerms], patience: Patience, random: Random
    ) -> None:
        self.name = name
        self.terms = dict(links)
        self.channels = {neighbour: Channel(random, patience.timeout) for neighbour in links}
        self.epoch = self.void = 0
        self.part: Part | None = None
        self.outcome: Outcome | None = None  # at the source
        self.parent: str | None = None  # in the tree of the plan that `part` belongs to
        self.children: list[str] = []
        self.transfer_bytes: Mapping[str, int] = {}  # kept by the program, for the operator
        self.events: list[e.Event] = []
        self.counters: Counter[str] = Counter()
        self.problems: dict[str, str] = {}  # the program's own, by topic, for the operator
        self._their_terms: dict[str, LinkTerms] = {}
        self._planner: Planner | None = None
        self._fractions: dict[str, float] = {}
        self._inquiries = Inquiries(lambda ask: wire.encode(self.report(ask)))
        self._outbox: defaultdict[str, list[m.Message]] = defaultdict(list)
        self._to_tell: set[str] = set(links)  # peers whose channel may have a frame due
        # Waiting for its peers before it joins an epoch saves one epoch for each that is late.
        self._grace_ticks = patience.grace
        self._held: list[tuple[str, m.Frame]] | None = []

    def receive(self, sender: str, frame: m.Frame) -> None:
        channel = self.channels[sender]
        was_up = channel.up
        accepted = channel.accept(frame)
        if not (was_up and accepted):
            self._note_state(sender, was_up)
        if not accepted:
            return
        if frame.void > self.void:
            self._declare_void(frame.void)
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

    def flush(self) -> list[tuple[str, m.Frame]]:
        """Act on all that has been received. Returns at most one frame for each peer."""
        if self._held is not None:
            self._stop_holding()
        try:
            self._plan()
        except IMPOSSIBLE as error:
            self._violated(None, error)
        phase = self._planner.phase if self._planner else 0
        frames = []
        for peer in sorted({*self._outbox, *self._inquiries.outbox, *self._to_tell}):
            channel = self.channels[peer]
            messages = self._outbox.pop(peer, []) + self._inquiries.outbox.pop(peer, [])
            if channel.greeting_due and peer != COORDINATOR:
                messages.insert(0, m.Hello(terms=self.terms[peer]))
            if messages or channel.greeting_due or channel.heartbeat_due:
                frames.append((peer, channel.frame(messages, self.epoch, phase, self.void)))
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

    def usable_links(self) -> dict[str, LinkTerms]:
        """Those that are up, and whose other end has the same terms or is about to."""
        return {
            neighbour: terms
            for neighbour, terms in self.terms.items()
            if (theirs := self._their_terms.get(neighbour))
            and (theirs == terms or theirs.revision < terms.revision)
        }

    def _dispatch(self, sender: str, frame: m.Frame) -> None:
        for message in frame.messages:
            if message.kind == "hello":
                self._greeted(sender, message.terms.mirrored())
            elif message.kind == "ask":
                self._inquiries.ask(sender, message, self._their_terms)
            elif message.kind == "answer":
                self._inquiries.answer(sender, message)
            elif message.kind in ("begin", "measured", "summed", "measure", "finish"):
                raise ProtocolError(f"{message.kind} from a node")
            elif self._held is None:
                self._take_part(sender, frame, message)
            elif len(self._held) < MAX_EARLY_MESSAGES:
                self._held.append((sender, frame.model_copy(update={"messages": [message]})))

    def _take_part(self, sender: str, frame: m.Frame, message: m.PlanningMessage) -> None:
        if frame.epoch <= self.void or frame.epoch < self.epoch:
            return
        if frame.epoch > self.epoch:
            self._meet_later_epoch(frame.epoch)
        if self._planner and sender in self._planner.links:
            self._planner.receive(sender, frame.phase, message)
        else:
            self._declare_void(self.epoch)

    def _meet_later_epoch(self, epoch: int) -> None:
        self._join(epoch, is_source=False)

    def _join(self, epoch: int, *, is_source: bool) -> Planner:
        self._leave_epoch()
        self.epoch = epoch
        self._planner = Planner(self.name, self.usable_links(), self._fractions, is_source)
        self.counters["epochs"] += 1
        self.events.append(e.EpochStarted(epoch))
        return self._planner

    def _plan(self) -> None:
        if self._planner is None:
            return
        for neighbour, messages in self._planner.flush().items():
            self._outbox[neighbour] += messages
        if self._planner.part and not self.part:
            self.part = self._planner.part
            self.parent, self.children = self._planner.tree_neighbours()
            self._fractions = self._fractions | self._planner.fractions()
            self.events.append(e.PartCommitted(self.epoch, self.part))

    def _leave_epoch(self) -> None:
        if self._planner:
            self.events.append(e.EpochVoided(self.epoch))
        self._planner = self.part = self.outcome = None
        self._outbox.clear()

    def _declare_void(self, epoch: int) -> None:
        if epoch <= self.void:
            return
        self.void = epoch
        if self.epoch <= epoch:
            self._leave_epoch()
        for peer, channel in self.channels.items():
            channel.heartbeat_due |= channel.up
            self._to_tell.add(peer)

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
        self._inquiries.lose(peer)
        if self._held:
            self._held = [(sender, frame) for sender, frame in self._held if sender != peer]
        self._check_links()

    def _greeted(self, neighbour: str, theirs: LinkTerms) -> None:
        ours, known = self.terms[neighbour], self._their_terms.get(neighbour)
        self._their_terms[neighbour] = theirs
        if theirs.revision > ours.revision:
            self._adopt(neighbour, theirs)
        elif theirs.revision == ours.revision and ours != theirs != known:
            self.events.append(e.LinkDisputed(neighbour, ours, theirs))
        self._check_links()

    def _adopt(self, neighbour: str, terms: LinkTerms) -> None:
        self.terms[neighbour] = terms
        self.channels[neighbour].greeting_due = True
        self._to_tell.add(neighbour)
        self.events.append(e.LinkChanged(neighbour, terms))
        self._check_links()

    def _check_links(self) -> None:
        if self._planner and self._planner.links != self.usable_links():
            self._declare_void(self.epoch)

    def _stop_holding(self) -> None:
        missing = [peer for peer, channel in self.channels.items() if not channel.up]
        if missing and self._grace_ticks > 0:
            return
        self.events += map(e.PeerMissing, missing)
        held, self._held = self._held or [], None
        for sender, frame in held:
            try:
                self._dispatch(sender, frame)
            except IMPOSSIBLE as error:
                self._violated(sender, error)

    def _violated(self, peer: str | None, error: Exception) -> None:
        """The planner's state can no longer be trusted, so the epoch ends."""
        reason = str(error) if isinstance(error, ProtocolError) else repr(error)[:200]
        self.counters["dropped"] += 1
        self.events.append(e.Violation(peer, reason))
        self._declare_void(self.epoch)

    def report(self, ask: m.Ask) -> NodeReport:
        """Answer an operator's question, after applying its change if that is for this node."""
        changed, refusal = False, None
        if change := ask.change:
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
        part, usable = self.part, self.usable_links()
        if part:
            left_out: dict[str, object] = {"flows_in": {}} | ({} if ask.flows else {"flows": {}})
            links = [link.model_copy(update=left_out) for link in part.links]
            part = part.model_copy(update={"links": links})
        return NodeReport(
            name=self.name,
            epoch=self.epoch,
            part=part,
            outcome=self.outcome,
            links=[self._link_report(neighbour, neighbour in usable) for neighbour in self.terms],
            counters=dict(self.counters),
            problems=list(self.problems.values()),
            changed=changed,
            refusal=refusal,
        )

    def _link_report(self, neighbour: str, usable: bool) -> LinkReport:
        channel = self.channels[neighbour]
        state: LinkState = "up" if usable else "disputed" if channel.up else "down"
        return LinkReport(
            neighbour=neighbour,
            state=state if channel.ever_up else "never seen",
            terms=self.terms[neighbour],
            transfer_bytes=self.transfer_bytes.get(neighbour, 0),
        )
