"""Table I of the paper, as the source leads the network through it.

The methods are generators. Yielding an order runs one phase across the network and evaluates to
its sums. Yielding a round's bounds evaluates to the schedule's answer.

`run` is steps 1 and 2, with the loop of `refinement.py`. `route` is step 3, which `source.py` runs
beside them for any round that is worth a plan. Step 4, the randomized code assignment, needs no
agreement: see coding/.
"""

import math
from collections.abc import Generator
from typing import Any, Literal, NamedTuple, TypeVar

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning import messages as m
from braidcast.protocol.planning.changeover import InForce
from braidcast.protocol.planning.parts import Outcome
from braidcast.protocol.planning.quantum import Scale
from braidcast.protocol.planning.refinement import (
    FoundCut,
    Measure,
    Measured,
    PaperRefinement,
    Refinement,
)
from braidcast.protocol.planning.schedule import Bounds, StepSize
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.planning.trace import Table
from braidcast.protocol.planning.weights import OverlapRefinement

T = TypeVar("T")
Steps = Generator[m.Order | Bounds, Any, T]

# How far a label may rise in a pass, for each hop of the nodes' mean depth. Rising saves passes,
# which cost more in a deep tree, but leaves cycles that a plan must wait to be rid of.
RISE_PER_HOP = 1.5
MAX_RISE = 6
MAX_DENSE_RISE = 2  # with three links a node or more, where cycles abound
PASSES_WITH_RISE = 200  # a max-flow that drags on keeps to shortest paths

# A round that aims so far above the best rate starts its max-flows from nothing. That takes hardly
# more passes after such a change of shares, and leaves flows that make a plan as they are.
AFRESH = 1.03


class Best(NamedTuple):
    """The best round so far."""

    rate: float
    flow: int  # the same in quanta
    flows: Literal["at hand", "to be found", "in force"]


class Algorithm:
    def __init__(
        self,
        receivers: list[str],
        settings: Settings,
        sending_capacity: float,
        scheduled_by: Literal["source", "coordinator"],
    ) -> None:
        self.scheduled_by = scheduled_by
        self.history: list[list[float]] = []  # the two bounds after each round
        self.trace = Table([])
        self.sweeps = 0
        self.served: list[int] = []
        self.lost = 1.0  # the part of a flow that the plan in force has lost, at most
        self.best: Best | None = None
        self.nodes = self._links = self._cuts_found = self._rise = 0
        self.limited = False
        self._receivers = receivers
        self._settings = settings
        self._is_paper = settings.rule == "paper"
        self._scale = Scale.above(sending_capacity or 1.0)
        self._balanced_rate: float | None = None
        self._old_plan = 0
        self._intact_rate = 0.0  # of that plan, while it is in force and has lost nothing
        self._latest: tuple[list[float], list[int]] = [], []  # the last round's flows and cuts

    def run(self, in_force: InForce | None, left_out: list[str]) -> Steps[Refinement | None]:
        """Starts once the tree stands. `in_force` does not serve the receivers `left_out`.

        The result holds the proof. There is none if no receiver can be served.
        """
        self._old_plan = in_force.number if in_force else 0
        # The paper's rule owes nothing to earlier epochs, so that its rounds can be reproduced.
        old_rate = in_force.part.rate if in_force and not self._is_paper else 0.0
        yield from self._take_census()
        if not self.served:
            self.best = Best(0.0, 0, "at hand")
            return None
        self._intact_rate = 0.0 if self.lost or self.unreachable != left_out else old_rate

        # (1) Choose the initial orientation.
        first = yield from self._initial_orientation(old_rate)
        self.trace = Table([self._receivers[i] for i in self.served])
        self.trace.add(*self._latest)

        # (2) Repeat max-flows and refinement until convergence.
        rule = PaperRefinement if self._is_paper else OverlapRefinement
        refinement = rule(self._settings, self._scale.quantum, first, self.limited)
        yield from self._repeat(refinement)
        self._prefer_old_plan(refinement.upper * self._scale.quantum)
        self._record(refinement.upper)
        return refinement

    def route(self, number: int, best: Best) -> Steps[None]:
        """(3) Max-flows under the best orientation give the routing.

        Flows that many rounds have bent are found afresh, which gives shorter paths.
        """
        self._intact_rate = 0.0
        route = m.Route(target=best.flow, receivers=self.served, rise=self._rise)
        if best.flows == "to be found" and (yield from self._max_flows(route)):
            raise ProtocolError("the best round's rate could not be routed again")
        if best.flows != "in force":
            yield m.Trim(rate=best.flow, of_round=best.flows == "at hand")
        renews = self._old_plan if best.flows == "in force" else 0
        yield m.Commit(plan=number, renews=renews, rate=best.rate)

    def _repeat(self, refinement: Refinement) -> Steps[None]:
        """Have the network or the schedule answer each of the refinement's requests."""
        requests = refinement.run()
        answer: Any = None
        while True:
            try:
                request = requests.send(answer)
            except StopIteration:
                return
            if isinstance(request, Measure):
                self._record(refinement.upper)
                target = int(min(request.target, self._scale.top))
                answer = yield from self._measure(target, request.growth)
                self.trace.add(*self._latest)
                continue
            answer = yield request
            if self._is_paper and isinstance(answer, StepSize):
                self.trace.note_step(answer.size)
            if request.kind == "sweep" or (
                request.kind == "prepare" and request.weights is not None
            ):
                self.sweeps += 1

    def _take_census(self) -> Steps[None]:
        """Learn which receivers can be served, and a first bound from their own links."""
        (quantum, top), count, plan = self._scale, len(self._receivers), self._old_plan
        sums = yield m.Census(receivers=self._receivers, quantum=quantum, top=top, plan=plan)
        self.nodes, self._links, hops, limited = sums[:4]
        entering, lost = sums[4 : 4 + count], sums[4 + count :]
        self.limited = limited > 0
        most = MAX_DENSE_RISE if self._links >= 3 * self.nodes else MAX_RISE
        self._rise = min(most, math.ceil(RISE_PER_HOP * hops / self.nodes - 0.5))
        self.served = [i for i, capacity in enumerate(entering) if capacity]
        if self.served:
            least, most = min(filter(None, entering)) * quantum, max(entering) * quantum
            self._scale = Scale.for_flows(least, most, self._settings.rule)
            self.lost = max(lost[i] for i in self.served) / m.WHOLE

    def _initial_orientation(self, old_rate: float) -> Steps[Measured]:
        """Round 1, from the plan in force if that still serves, else from balanced shares."""
        limited = self.limited
        serves = 0 < old_rate < 2 * self._scale.top * self._scale.quantum
        resume = self._old_plan if serves else 0
        # After a loss, max-flows that aim only just above the old rate are over sooner.
        aim = 1.02 * old_rate if old_rate and self.lost and not limited else math.inf
        while True:
            scale, self.best = self._scale, None
            start = m.Start(quantum=scale.quantum, top=scale.top, resume=resume, limited=limited)
            target = math.ceil(min(aim / scale.quantum, scale.top))
            first = yield from self._measure(target, start=start)
            ceiling = min([scale.top, *(cut.ceiling for cut in first.cuts)])
            # The step sizes need a first flow of about half the optimum. With limits, ceilings are
            # too loose to tell by themselves.
            bound = min(ceiling, old_rate / scale.quantum) if limited else ceiling
            gap, rule = self._settings.gap, self._settings.rule
            if target < scale.top and not first.cuts:
                aim = math.inf
            elif resume and 2 * first.flow < bound:
                resume = 0
            elif finer := scale.finer(
                first.flow, self._links, gap, ceiling if limited else 0, rule
            ):
                self._scale = finer
            else:
                self._balanced_rate = None if resume else first.flow * scale.quantum
                known = max(first.flow, int(self._intact_rate / scale.quantum))
                return Measured(flow=known, cuts=first.cuts)

    def _measure(
        self, target: int, growth: float = 1.0, start: m.Start | None = None
    ) -> Steps[Measured]:
        """One round's max-flows, and the minimum cuts of those that fall short."""
        afresh = not self.best or (target > AFRESH * self.best.flow and not self._is_paper)
        if self.best and not afresh:
            self.best = self.best._replace(flows="to be found")
        orient = m.Orient(
            start=start,
            target=target,
            receivers=self.served,
            growth=growth,
            afresh=afresh,
            rise=max(0, self._rise - 1) if start else self._rise,
        )
        deficits = yield from self._max_flows(orient)
        flow = target - max(deficits.values(), default=0)
        short = sorted(deficits, key=lambda i: (-deficits[i], i))
        if self._is_paper:
            short = short[:1]  # Section V-B: y is the smallest of the minimum cuts
        cuts = dict(enumerate(short, self._cuts_found))
        self._cuts_found += len(cuts)
        flows = [(target - deficits.get(i, 0)) * self._scale.quantum for i in self.served]
        self._latest = flows, list(cuts)
        if is_best := self.best is None or flow > self.best.flow:
            self.best = Best(
                flow * self._scale.quantum, flow, "at hand" if afresh else "to be found"
            )
        sums = yield m.Survey(cuts=cuts, best=is_best)
        found = list(
            map(FoundCut._make, zip(cuts, sums[0::3], sums[1::3], sums[2::3], strict=True))
        )
        return Measured(flow=flow, cuts=found)

    def _max_flows(self, first: m.Orient | m.Route) -> Steps[dict[int, int]]:
        """Push–relabel to all receivers. Returns by how much each that falls short does."""
        order: m.Orient | m.Route | m.Pass = first
        deficits: dict[int, int] = {}
        passes = 0
        while order.receivers:
            sums = (yield order) or [0, 0] * len(order.receivers)  # sums that are all 0 come empty
            deficits.update(zip(order.receivers, sums[0::2], strict=True))
            moving = [i for i, rest in zip(order.receivers, sums[1::2], strict=True) if rest]
            passes += 1
            order = m.Pass(receivers=moving, rise=first.rise * (passes < PASSES_WITH_RISE))
        return {i: deficit for i, deficit in deficits.items() if deficit}

    def _prefer_old_plan(self, upper: float) -> None:
        """If the plan in force is as good as is asked for, its flows stay as they are."""
        assert self.best
        rate = self._intact_rate
        if rate and rate >= min(self.best.rate, (1 - 0.95 * self._settings.gap) * upper):
            self.best = Best(rate, int(rate / self._scale.quantum), "in force")
            self.history = [[rate, bound] for _, bound in self.history]

    def _record(self, upper: float) -> None:
        assert self.best
        self.history.append([max(self.best.rate, self._intact_rate), upper * self._scale.quantum])

    @property
    def unreachable(self) -> list[str]:
        served = set(self.served)
        return [name for i, name in enumerate(self._receivers) if i not in served]

    def outcome(self, refinement: Refinement | None) -> Outcome:
        assert self.best
        upper, proof = (refinement.upper, refinement.proof) if refinement else (0.0, {})
        return Outcome(
            nodes=self.nodes,
            receivers=self._receivers,
            unreachable=self.unreachable,
            rate=self.best.rate,
            upper=upper * self._scale.quantum,
            balanced_rate=self._balanced_rate,
            proof={cut: weight for cut, weight in proof.items() if weight > 0},
            history=self.history,
            sweeps=self.sweeps,
            rule=self._settings.rule,
            gap=self._settings.gap,
            scheduled_by=self.scheduled_by,
        )
