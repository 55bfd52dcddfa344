"""Planning at one node for its whole life: one computation after another.

Each computation belongs to an **epoch**, in which the usable links and the limits are fixed. A node
at which they change declares its epoch **void**. Every frame carries the highest void epoch that
its sender knows of, so the news spreads whatever is lost, and the source answers it with a new
epoch. Messages of a void epoch are ignored.

The exception is a change that leaves a proved plan as good as it was. The epoch then goes on.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping

from braidcast.protocol.planning import events as e
from braidcast.protocol.planning import messages as m
from braidcast.protocol.planning.changeover import Changeover
from braidcast.protocol.planning.local.computation import Computation
from braidcast.protocol.planning.parts import Outcome, Part
from braidcast.protocol.planning.schedule import ScheduleMessage
from braidcast.protocol.planning.trace import NodeTrace, Span
from braidcast.protocol.terms import Limits, LinkTerms

# An epoch is a count followed by random bits, so that a source that has restarted and forgotten
# its count does not reuse a number whose messages are still about.
EPOCH_RANDOM_BITS = 24


def epoch_count(epoch: int) -> int:
    """The number that people see."""
    return epoch >> EPOCH_RANDOM_BITS


class Planning:
    def __init__(
        self, name: str, tell: Callable[[e.PlanningEvent], None], counters: Counter[str]
    ) -> None:
        self.name = name
        self.epoch = self.void = 0
        self.part: Part | None = None  # of the proved plan, while that holds
        self.outcome: Outcome | None = None  # at the source
        self.changeover = Changeover()
        self.parent: str | None = None  # in the latest tree that stood
        self.children: list[str] = []
        self._tell, self._counters = tell, counters
        self._links: dict[str, LinkTerms] = {}
        self._limits = Limits()
        self._computation: Computation | None = None
        self._has_tree = False
        self._passed_on = 0  # the latest plan whose enactment the children have been told of
        self._outbox: defaultdict[str, list[m.PlanningMessage | ScheduleMessage]] = defaultdict(
            list
        )
        self._notices: list[tuple[str, m.Enact | m.Grant]] = []  # these outlast an epoch

    @property
    def phase(self) -> int:
        return self._computation.rounds.phase if self._computation else 0

    def trace(self, span: Span) -> NodeTrace | None:
        """This node's part of those rounds of the epoch, unless the epoch is void."""
        computation = self._computation
        return NodeTrace(shares=computation.rounds.trace.rows(span)) if computation else None

    def describe(self, links: Mapping[str, LinkTerms], limits: Limits) -> None:
        """The links that are usable now, and the node's limits."""
        if (links, limits) == (self._links, self._limits):
            return
        self._links, self._limits = dict(links), limits
        self.changeover.narrow(links, limits)
        self._notices += self.changeover.grants(limits.download)
        if self._computation:
            self.part = self.part and self._computation.proved_part(links, limits)
            if not self.part:
                self.declare_void(self.epoch)

    def receive(self, sender: str, epoch: int, phase: int, message: m.PlanningMessage) -> None:
        if message.kind == "enact":
            self._enact(message.plan)
        elif message.kind == "grant":
            known = self.changeover.take_grant(sender, message)
            if not known and message.plan > self.changeover.number:
                self.declare_void(epoch)  # or it would be proposed here without the grant
        elif epoch > self.void and epoch >= self.epoch:
            if epoch > self.epoch:
                self._meet_later_epoch(epoch)
            if self._computation and sender in self._computation.numbers:
                self._computation.receive(sender, phase, message)
            else:
                self.declare_void(self.epoch)

    def declare_void(self, epoch: int) -> None:
        if epoch > self.void:
            self.void = epoch
            if self.epoch <= epoch:
                self._leave_epoch()

    def flush(self) -> Mapping[str, list[m.PlanningMessage | ScheduleMessage]]:
        """Act on all that has been received. Returns what to send, by peer."""
        self._advance()
        outbox, self._outbox = self._outbox, defaultdict(list)
        while self._notices:
            neighbour, notice = self._notices.pop()
            if neighbour in self._links:
                outbox[neighbour].insert(0, notice)
        return outbox

    def _advance(self) -> None:
        computation = self._computation
        if computation is None:
            return
        for neighbour, messages in computation.flush().items():
            self._outbox[neighbour] += messages
        if computation.rounds.phase and not self._has_tree:
            self._has_tree = True
            self.parent, self.children = computation.tree_neighbours()
        if not self.part and (part := computation.proved_part(self._links, self._limits)):
            self.part = part
            self._tell(e.PartCommitted(self.epoch, part))

    def _enact(self, number: int) -> None:
        self.changeover.enact(number)
        if number == self.changeover.number > self._passed_on:
            self._passed_on = number
            self._notices += [(child, m.Enact(plan=number)) for child in self.children]

    def _meet_later_epoch(self, epoch: int) -> None:
        self._join(epoch, is_source=False)

    def _join(self, epoch: int, *, is_source: bool) -> None:
        self._leave_epoch()
        self.epoch = epoch
        self._computation = Computation(
            self.name,
            self._links,
            self._limits,
            self.changeover,
            self._tell_round,
            is_source=is_source,
        )
        self._counters["epochs"] += 1
        self._tell(e.EpochStarted(epoch))

    def _tell_round(self, number: int, shares: dict[str, float]) -> None:
        self._tell(e.RoundMeasured(self.epoch, number, shares))

    def _leave_epoch(self) -> None:
        if self._computation:
            self._tell(e.EpochVoided(self.epoch))
        self._computation = self.part = self.outcome = None
        self._has_tree = False
        self._outbox.clear()
