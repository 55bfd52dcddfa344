"""Planning at the source, which starts each epoch, runs the algorithm and puts plans into force."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning import events as e
from braidcast.protocol.planning.algorithm import Algorithm, Best, Steps
from braidcast.protocol.planning.epochs import EPOCH_RANDOM_BITS, Planning, epoch_count
from braidcast.protocol.planning.messages import Order, Prove
from braidcast.protocol.planning.parts import Outcome
from braidcast.protocol.planning.refinement import PaperRefinement
from braidcast.protocol.planning.schedule import Begin, Bounds, Schedule, StepSize, Stop
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.planning.trace import NodeTrace, Span
from braidcast.protocol.schema import COORDINATOR, Model

# A fault that voids every epoch at once must not become a busy loop.
MAX_EPOCHS_PER_TICK = 4

# A plan's number is its epoch followed by a count. The last count is kept for the proved plan.
PLANS_PER_EPOCH = 256

# A change of plan costs a transfer about half a second, which this gain repays in under twenty.
MARKEDLY_BETTER = 1.03
# A plan that has lost more than this part of a flow is replaced by any that is about as good.
DAMAGE = 0.01
# The last hundredth of a max-flow takes many passes and long paths, so only the proof asks for it.
INTERIM = 0.99


@dataclass
class _Leading:
    """The source's state in one epoch."""

    steps: Steps[Outcome]
    schedule: Schedule | None = None  # it lies idle while a coordinator runs its own
    awaits_coordinator: bool = False
    routing: Steps[None] | None = None  # of the latest plan, until that is in force
    plans: int = 0
    number: int = 0  # of the latest plan
    rate: float | None = None
    proved_number: int = 0
    outcome: Outcome | None = None  # once the proof is with the nodes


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
        self.nodes = 0  # how many took part in it
        self.is_limited = False  # one of them has an upload or a download that can bind
        self.algorithm: Algorithm | None = None
        self._random = random
        self._settings = settings
        self._leading: _Leading | None = None
        self._has_coordinator = False
        self._epochs_this_tick = 0

    @property
    def history(self) -> list[list[float]]:
        """The two bounds after each round of this epoch so far."""
        return self.algorithm.history if self.algorithm else []

    @property
    def highest_rate(self) -> float:
        """That any plan of this epoch may have."""
        if self.outcome:
            return self.outcome.rate
        return self.history[-1][1] if self.history else math.inf

    def may_yet_serve(self, receiver: str) -> bool:
        """False once this epoch's census has found no way to it."""
        algorithm = self.algorithm
        return not (algorithm and algorithm.nodes and receiver in algorithm.unreachable)

    def trace(self, span: Span) -> NodeTrace | None:
        own, algorithm = super().trace(span), self.algorithm
        if not (own and algorithm):
            return None
        return NodeTrace(shares=own.shares, flows=algorithm.trace.rows(span), nodes=algorithm.nodes)

    def tick(self) -> None:
        self._epochs_this_tick = 0

    def note_coordinator(self, *, up: bool) -> None:
        self._has_coordinator = up
        relies_on_it = self.algorithm and self.algorithm.scheduled_by == "coordinator"
        if not up and relies_on_it and self._leading and not self._leading.proved_number:
            self.declare_void(self.epoch)

    def instruct(self, epoch: int, message: Model) -> None:
        """Take a message from the coordinator."""
        if epoch == self.epoch and self._leading:
            if not (self._leading.awaits_coordinator and isinstance(message, StepSize | Stop)):
                raise ProtocolError("a message from the coordinator out of turn")
            self._leading.awaits_coordinator = False
            self._step(self._leading, message)

    def _meet_later_epoch(self, epoch: int) -> None:
        self.declare_void(epoch)  # an earlier life of this source started it

    def _leave_epoch(self) -> None:
        super()._leave_epoch()
        self.algorithm = self._leading = None

    def _advance(self) -> None:
        if not self._computation:
            self._start_epoch()
        computation, leading = self._computation, self._leading
        while computation and leading:
            super()._advance()
            rounds, routing = computation.rounds, computation.routing
            if routing.result is not None:
                sums, routing.result = routing.result, None
                self._route(leading, sums)
            elif not leading.routing and (best := self._worth_a_plan(leading)):
                self._start_plan(leading, best)
            elif rounds.result is not None:
                sums, rounds.result = rounds.result, None
                self._step(leading, sums if rounds.phase else None)
            else:
                if leading.outcome and not leading.routing and not self.outcome:
                    self.outcome = leading.outcome
                    self._counters["rounds"] += len(self.outcome.history)
                    self._tell(e.Planned(self.epoch, self.outcome))
                return

    def _start_epoch(self) -> None:
        if self._epochs_this_tick == MAX_EPOCHS_PER_TICK:
            return
        self._epochs_this_tick += 1
        count = epoch_count(self.void) + 1
        epoch = count << EPOCH_RANDOM_BITS | self._random.getrandbits(EPOCH_RANDOM_BITS)
        self._join(epoch, is_source=True)
        capacity = sum(terms.outgoing + terms.shared for terms in self._links.values())
        self.algorithm = Algorithm(
            self.receivers,
            self._settings,
            min(capacity, self._limits.upload or capacity),
            scheduled_by="coordinator" if self._has_coordinator else "source",
        )
        self._leading = _Leading(self._prove(self.algorithm))

    def _prove(self, algorithm: Algorithm) -> Steps[Outcome]:
        refinement = yield from algorithm.run(self.changeover.in_force, self.unreachable)
        leading, outcome = self._leading, algorithm.outcome(refinement)
        assert leading
        last = (self.epoch + 1) * PLANS_PER_EPOCH - 1
        leading.proved_number = leading.number if leading.rate == outcome.rate else last
        yield Prove(
            plan=leading.proved_number,
            weights=outcome.proof,
            priced_at=refinement.priced_at if refinement else 0,
            oriented=isinstance(refinement, PaperRefinement),
        )
        return outcome

    def _step(self, leading: _Leading, value: list[int] | StepSize | Stop | None) -> None:
        """Run the algorithm until it waits for the network or for the coordinator."""
        assert self._computation and self.algorithm
        while True:
            try:
                request = leading.steps.send(value)
            except StopIteration as end:
                leading.outcome = end.value
                return
            if not isinstance(request, Bounds):
                self._computation.rounds.command(request)
                return
            has_coordinator = self.algorithm.scheduled_by == "coordinator"
            if not leading.schedule:
                begin = Begin(settings=self._settings, limited=self.algorithm.limited)
                leading.schedule = Schedule(begin)
                if has_coordinator:
                    self._outbox[COORDINATOR].append(begin)
            if has_coordinator:
                self._outbox[COORDINATOR].append(request)
                leading.awaits_coordinator = True
                return
            value = leading.schedule.answer(request)

    def _worth_a_plan(self, leading: _Leading) -> Best | None:
        """The round and the rate to route next, if any."""
        best = self.algorithm.best if self.algorithm else None
        if leading.proved_number or not best:
            return best if leading.number != leading.proved_number else None
        if best.flows == "to be found" and best.flow:
            flow = int(INTERIM * best.flow)
            best = best._replace(flow=flow, rate=flow * (best.rate / best.flow))
        room = leading.plans < PLANS_PER_EPOCH - 1
        return best if room and best.rate > self._rate_to_beat(leading) else None

    def _rate_to_beat(self, leading: _Leading) -> float:
        assert self.algorithm
        if leading.rate is not None:
            return MARKEDLY_BETTER * leading.rate
        plan, lost = self.changeover.in_force, self.algorithm.lost
        factor = MARKEDLY_BETTER if lost <= DAMAGE else max(0.0, INTERIM - lost)
        serves_all = self.algorithm.unreachable == self.unreachable
        return factor * plan.part.rate if plan and serves_all else 0.0

    def _start_plan(self, leading: _Leading, best: Best) -> None:
        assert self.algorithm
        leading.number = leading.proved_number or self.epoch * PLANS_PER_EPOCH + leading.plans
        leading.plans += 1
        leading.rate = best.rate
        leading.routing = self.algorithm.route(leading.number, best)
        self._route(leading, None)

    def _route(self, leading: _Leading, sums: list[int] | None) -> None:
        assert self._computation and self.algorithm and leading.routing
        try:
            order = leading.routing.send(sums)
        except StopIteration:
            leading.routing, self.unreachable = None, self.algorithm.unreachable
            self.nodes, self.is_limited = self.algorithm.nodes, self.algorithm.limited
            self._enact(leading.number)
            self._tell(e.PlanInForce(leading.number, leading.rate or 0.0))
        else:
            assert isinstance(order, Order)
            self._computation.routing.command(order)
