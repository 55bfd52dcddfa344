"""Table I of the paper, as the source leads the network through it.

The methods are generators. Yielding an order runs one phase across the network and evaluates to
its sums. Yielding a report to the pacer evaluates to the pacer's next instruction.

`run` is steps 1 and 2. `route` is step 3, which `source.py` runs beside them for any round that is
worth a plan. Step 4, the randomized code assignment, needs no agreement: see delivery/ and coding/.
"""

from collections.abc import Generator
from typing import Any, Literal, NamedTuple, TypeVar

from braidcast.protocol.planning import messages as m
from braidcast.protocol.planning.changeover import InForce
from braidcast.protocol.planning.instructions import (
    Begin,
    Finish,
    FoundCut,
    Measure,
    Measured,
    Reply,
    Summed,
)
from braidcast.protocol.planning.local.maxflow import RISE
from braidcast.protocol.planning.parts import Outcome
from braidcast.protocol.planning.quantum import Scale
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import ProtocolError

T = TypeVar("T")
Steps = Generator[m.Order | Begin | Reply, Any, T]

PASSES_WITH_RISE = 200  # a max-flow that drags on keeps to shortest paths


class Best(NamedTuple):
    """The best round so far."""

    flow: int
    quantum: float
    flows_at_hand: bool  # it is a first round, and the nodes still hold its flows

    @property
    def rate(self) -> float:
        return self.flow * self.quantum


class Algorithm:
    def __init__(
        self,
        receivers: list[str],
        settings: Settings,
        sending_capacity: float,
        paced_by: Literal["source", "coordinator"],
    ) -> None:
        self.paced_by = paced_by
        self.history: list[list[float]] = []  # the two bounds after each round
        self.sweeps = 0
        self.served: list[int] = []
        self.lost: float | None = None  # of the plan in force, at most; None if nodes lack it
        self.best: Best | None = None
        self._receivers = receivers
        self._settings = settings
        self._scale = Scale.above(sending_capacity or 1.0)
        self._nodes = self._links = self._cuts_found = 0
        self._limited = False
        self._balanced_rate: float | None = None

    def run(self, in_force: InForce | None) -> Steps[Finish]:
        """Starts once the tree stands."""
        yield from self._take_census(in_force.number if in_force else 0)
        if not self.served:
            self.best = Best(0, self._scale.quantum, flows_at_hand=True)
            return Finish(proof={}, upper=0.0)

        # (1) Choose the initial orientation.
        first = yield from self._initial_orientation(in_force.part.rate if in_force else 0.0)

        # (2) Repeat max-flows and refinement until the bounds meet.
        quantum, limited = self._scale.quantum, self._limited
        begin = Begin(settings=self._settings, quantum=quantum, first=first, limited=limited)
        instruction = yield begin
        while not isinstance(instruction, Finish):
            if isinstance(instruction, Measure):
                self._record(instruction.upper)
                target = min(instruction.target, self._scale.top)
                instruction = yield (yield from self._measure(target, instruction.growth))
            else:
                self.sweeps += instruction.kind == "sweep"
                instruction = yield Summed(sums=(yield instruction))
        self._record(instruction.upper)
        return instruction

    def route(self, number: int, best: Best) -> Steps[None]:
        """(3) Max-flows under the best orientation give the routing.

        Starting them afresh gives shorter paths than the flows that many rounds have bent.
        """
        route = m.Route(target=best.flow, receivers=self.served)
        if not best.flows_at_hand and (yield from self._max_flows(route)):
            raise ProtocolError("the best round's rate could not be routed again")
        yield m.Trim(rate=best.flow, of_round=best.flows_at_hand)
        yield m.Commit(plan=number)

    def _take_census(self, plan: int) -> Steps[None]:
        """Learn which receivers can be served, and a first bound from their own links."""
        (quantum, top), count = self._scale, len(self._receivers)
        sums = yield m.Census(receivers=self._receivers, quantum=quantum, top=top, plan=plan)
        self._nodes, self._links, limited, lacking = sums[:4]
        entering, lost = sums[4 : 4 + count], sums[4 + count :]
        self._limited = limited > 0
        self.served = [i for i, capacity in enumerate(entering) if capacity]
        if self.served:
            self._scale = Scale.above(min(entering[i] for i in self.served) * quantum)
            self.lost = None if lacking else max(lost[i] for i in self.served) * quantum

    def _initial_orientation(self, old_rate: float) -> Steps[Measured]:
        """Round 1, from the plan in force if that still serves, else from balanced shares."""
        resume, limited = old_rate > 0, self._limited
        while True:
            scale, self.best = self._scale, None
            start = m.Start(quantum=scale.quantum, top=scale.top, resume=resume, limited=limited)
            first = yield from self._measure(scale.top, start=start)
            ceiling = min([scale.top, *(cut.ceiling for cut in first.cuts)])
            # The step sizes need a first flow of about half the optimum. With limits, ceilings are
            # too loose to tell by themselves.
            bound = min(ceiling, old_rate / scale.quantum) if limited else ceiling
            gap = self._settings.gap
            if resume and 2 * first.flow < bound:
                resume = False
            elif finer := scale.finer(first.flow, self._links, gap, ceiling * limited):
                self._scale = finer
            else:
                self._balanced_rate = None if resume else first.flow * scale.quantum
                return first

    def _measure(
        self, target: int, growth: float = 1.0, start: m.Start | None = None
    ) -> Steps[Measured]:
        """One round's max-flows, and the minimum cuts of those that fall short."""
        self.best = self.best and self.best._replace(flows_at_hand=False)
        orient = m.Orient(start=start, target=target, receivers=self.served, growth=growth)
        deficits = yield from self._max_flows(orient)
        flow = target - max(deficits.values(), default=0)
        short = sorted(deficits, key=lambda i: (-deficits[i], i))
        if self._settings.rule == "paper":
            short = short[:1]  # Section V-B: y is the smallest of the minimum cuts
        cuts = dict(enumerate(short, self._cuts_found))
        self._cuts_found += len(cuts)
        if is_best := self.best is None or flow > self.best.flow:
            self.best = Best(flow, self._scale.quantum, flows_at_hand=start is not None)
        follow = bool(start and not start.resume) and self._settings.rule == "accelerated"
        sums = yield m.Survey(cuts=cuts, best=is_best, follow_flows=follow)
        found = [
            FoundCut(number=number, fingerprint=fingerprint, base=base, ceiling=ceiling)
            for number, fingerprint, base, ceiling in zip(
                cuts, sums[0::3], sums[1::3], sums[2::3], strict=True
            )
        ]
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
            order = m.Pass(receivers=moving, rise=RISE * (passes < PASSES_WITH_RISE))
        return {i: deficit for i, deficit in deficits.items() if deficit}

    def _record(self, upper: float) -> None:
        assert self.best
        self.history.append([self.best.rate, upper * self._scale.quantum])

    @property
    def unreachable(self) -> list[str]:
        served = set(self.served)
        return [name for i, name in enumerate(self._receivers) if i not in served]

    def outcome(self, finish: Finish) -> Outcome:
        assert self.best
        return Outcome(
            nodes=self._nodes,
            receivers=self._receivers,
            unreachable=self.unreachable,
            rate=self.best.rate,
            upper=finish.upper * self._scale.quantum,
            balanced_rate=self._balanced_rate,
            proof={cut: weight for cut, weight in finish.proof.items() if weight > 0},
            history=self.history,
            sweeps=self.sweeps,
            rule=self._settings.rule,
            gap=self._settings.gap,
            paced_by=self.paced_by,
        )
