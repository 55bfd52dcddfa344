"""Planning at one node for its whole life: one computation after another.

Each computation belongs to an **epoch**, in which the usable links and the limits are fixed. A node
at which they change declares its epoch **void**. Every frame carries the highest void epoch that
its sender knows of, so the news spreads whatever is lost, and the source answers it with a new
epoch. Messages of a void epoch are ignored.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping

from braidcast.protocol.planning import events as e
from braidcast.protocol.planning import messages as m
from braidcast.protocol.planning.changeover import Changeover
from braidcast.protocol.planning.parts import Outcome, Part
from braidcast.protocol.planning.phases import Phases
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
        self._phases: Phases | None = None
        self._fractions: dict[str, float] = {}
        self._outbox: defaultdict[str, list[m.PlanningMessage | m.PacerMessage]] = defaultdict(list)

    @property
    def phase(self) -> int:
        return self._phases.phase if self._phases else 0

    def describe(self, links: Mapping[str, LinkTerms], limits: Limits) -> None:
        """The links that are usable now, and the node's limits."""
        if (links, limits) != (self._links, self._limits):
            self._links, self._limits = dict(links), limits
            self.changeover.narrow(links, limits)
            if self._phases:
                self.declare_void(self.epoch)

    def receive(self, sender: str, epoch: int, phase: int, message: m.PlanningMessage) -> None:
        if epoch <= self.void or epoch < self.epoch:
            return
        if epoch > self.epoch:
            self._meet_later_epoch(epoch)
        if self._phases and sender in self._phases.links:
            self._phases.receive(sender, phase, message)
        else:
            self.declare_void(self.epoch)

    def declare_void(self, epoch: int) -> None:
        if epoch > self.void:
            self.void = epoch
            if self.epoch <= epoch:
                self._leave_epoch()

    def flush(self) -> Mapping[str, list[m.PlanningMessage | m.PacerMessage]]:
        """Act on all that has been received. Returns what to send, by peer."""
        self._advance()
        outbox, self._outbox = self._outbox, defaultdict(list)
        return outbox

    def _advance(self) -> None:
        phases = self._phases
        if phases is None:
            return
        for neighbour, messages in phases.flush().items():
            self._outbox[neighbour] += messages
        if phases.phase:
            self.parent, self.children = phases.tree_neighbours()
        if phases.part and not self.part:
            self.part = phases.part
            self._fractions = self._fractions | phases.fractions()
            self.changeover.propose(self.epoch, self.part)
            self._tell(e.PartCommitted(self.epoch, self.part))

    def _meet_later_epoch(self, epoch: int) -> None:
        self._join(epoch, is_source=False)

    def _join(self, epoch: int, *, is_source: bool) -> None:
        self._leave_epoch()
        self.epoch = epoch
        self._phases = Phases(self.name, self._links, self._fractions, is_source)
        self._counters["epochs"] += 1
        self._tell(e.EpochStarted(epoch))

    def _leave_epoch(self) -> None:
        if self._phases:
            self._tell(e.EpochVoided(self.epoch))
        self._phases = self.part = self.outcome = None
        self._outbox.clear()
