"""Planning at the source, which starts each epoch and runs the algorithm in it."""

from collections import Counter
from collections.abc import Callable
from random import Random

from braidcast.protocol.planning import events as e
from braidcast.protocol.planning.algorithm import Algorithm, Steps
from braidcast.protocol.planning.epochs import EPOCH_RANDOM_BITS, Planning, epoch_count
from braidcast.protocol.planning.instructions import Begin, Instruction, Reply
from braidcast.protocol.planning.pacer import Pacing, new_pacer
from braidcast.protocol.planning.parts import Outcome
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import COORDINATOR, Model, ProtocolError

# A fault that voids every epoch at once must not become a busy loop.
MAX_EPOCHS_PER_TICK = 4


class SourcePlanning(Planning):
    def __init__(
        self,
        name: str,
        tell: Callable[[e.PlanningEvent], None],
        counters: Counter[str],
        random: Random,
        receivers: list[str],
        settings: Settings,
    ) -> None:
        super().__init__(name, tell, counters)
        self.receivers = receivers
        self.unreachable: list[str] = []  # the receivers that the plan in force leaves out
        self.algorithm: Algorithm | None = None
        self._random = random
        self._settings = settings
        self._steps: Steps[Outcome] | None = None
        self._pacing: Pacing | None = None
        self._has_coordinator = self._awaits_coordinator = False
        self._epochs_this_tick = 0

    def tick(self) -> None:
        self._epochs_this_tick = 0

    def note_coordinator(self, *, up: bool) -> None:
        self._has_coordinator = up
        relies_on_it = self.algorithm and self.algorithm.paced_by == "coordinator"
        if not up and relies_on_it and not self.outcome:
            self.declare_void(self.epoch)

    def instruct(self, epoch: int, message: Model) -> None:
        """Take a message from the coordinator."""
        if epoch == self.epoch and self._phases:
            if not (self._awaits_coordinator and isinstance(message, Instruction)):
                raise ProtocolError("a message from the coordinator out of turn")
            self._awaits_coordinator = False
            self._step(message)

    def _meet_later_epoch(self, epoch: int) -> None:
        self.declare_void(epoch)  # an earlier life of this source started it

    def _leave_epoch(self) -> None:
        super()._leave_epoch()
        self.algorithm = self._steps = self._pacing = None
        self._awaits_coordinator = False

    def _advance(self) -> None:
        if not self._phases:
            self._start_epoch()
        super()._advance()
        while self._phases and self._phases.result is not None:
            sums, self._phases.result = self._phases.result, None
            self._step(sums if self._phases.phase else None)
            super()._advance()

    def _start_epoch(self) -> None:
        if self._epochs_this_tick == MAX_EPOCHS_PER_TICK:
            return
        self._epochs_this_tick += 1
        count = epoch_count(self.void) + 1
        epoch = count << EPOCH_RANDOM_BITS | self._random.getrandbits(EPOCH_RANDOM_BITS)
        self._join(epoch, is_source=True)
        self.algorithm = Algorithm(
            self.receivers,
            self._settings,
            sum(terms.outgoing + terms.shared for terms in self._links.values()),
            resume=bool(self._fractions),
            paced_by="coordinator" if self._has_coordinator else "source",
        )
        self._steps = self.algorithm.run()

    def _step(self, value: list[int] | Instruction | None) -> None:
        """Run the algorithm until it waits for the network or for the coordinator."""
        assert self._phases and self.algorithm and self._steps
        while True:
            try:
                request = self._steps.send(value)
            except StopIteration as end:
                self.outcome, self.unreachable = end.value, end.value.unreachable
                self.changeover.enact(self.epoch)
                self._tell(e.PlanInForce(self.epoch, end.value.rate))
                self._counters["rounds"] += len(end.value.history)
                self._tell(e.Planned(self.epoch, end.value))
                return
            if request.kind not in ("begin", "measured", "summed"):
                self._phases.command(request)
                return
            if self.algorithm.paced_by == "coordinator":
                self._outbox[COORDINATOR].append(request)
                self._awaits_coordinator = True
                return
            value = self._pace(request)

    def _pace(self, report: Begin | Reply) -> Instruction:
        if isinstance(report, Begin):
            self._pacing = new_pacer(report).run()
            return next(self._pacing)
        assert self._pacing
        return self._pacing.send(report)
