"""Table I of the paper, as the source leads the network through it.

The methods are generators. Yielding an order runs one phase across the network and evaluates to
its sums. Yielding a report to the pacer evaluates to the pacer's next instruction.
"""

from collections.abc import Generator
from typing import Any, Literal, TypeVar

from braidcast.protocol.planning import messages as m
from braidcast.protocol.planning.instructions import (
    Begin,
    Finish,
    FoundCut,
    Measure,
    Measured,
    Reply,
    Summed,
)
from braidcast.protocol.planning.parts import Outcome
from braidcast.protocol.planning.quantum import Scale
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import ProtocolError

T = TypeVar("T")
Steps = Generator[m.Order | Begin | Reply, Any, T]

# How far a label may rise in a Push. Rising saves most passes, but rests on labels that may be
# stale, so a max-flow that drags on falls back to exact labels, which are sure to end.
RISE = 3
PASSES_WITH_RISE = 200


class Algorithm:
    def __init__(
        self,
        receivers: list[str],
        settings: Settings,
        sending_capacity: float,
        *,
        resume: bool,
        paced_by: Literal["source", "coordinator"],
    ) -> None:
        self.paced_by = paced_by
        self.history: list[list[float]] = []  # the two bounds after each round
        self.sweeps = 0
        self._receivers = receivers
        self._settings = settings
        self._resume = resume
        self._scale = Scale.above(sending_capacity or 1.0)
        self._served: list[int] = []
        self._nodes = self._links = 0
        self._lower = -1
        self._balanced_rate: float | None = None
        self._cuts_found = 0

    def run(self) -> Steps[Outcome]:
        """Starts once the tree stands."""
        yield from self._take_census()
        if not self._served:
            yield m.Start(quantum=self._scale.quantum, top=self._scale.top, resume=self._resume)
            yield m.Commit(rate=0, cuts=[])
            return self._outcome(Finish(proof={}, upper=0.0))

        # (1) Choose the initial orientation.
        first = yield from self._initial_orientation()

        # (2) Repeat max-flows and refinement until the bounds meet.
        quantum = self._scale.quantum
        instruction = yield Begin(settings=self._settings, quantum=quantum, first=first)
        while not isinstance(instruction, Finish):
            if isinstance(instruction, Measure):
                self.history.append([self._lower * quantum, instruction.upper * quantum])
                target = min(instruction.target, self._scale.top)
                instruction = yield (yield from self._measure(target, instruction.growth))
            else:
                self.sweeps += instruction.kind == "sweep"
                instruction = yield Summed(sums=(yield instruction))
        self.history.append([self._lower * quantum, instruction.upper * quantum])

        # (3) Max-flows under the best orientation give the routing. Starting them afresh gives
        # shorter paths than the flows that many rounds have bent.
        if (yield from self._max_flows(self._lower, final=True)):
            raise ProtocolError("the best round's rate could not be routed again")
        yield m.Route()
        proof = [cut for cut, weight in instruction.proof.items() if weight > 0]
        yield m.Commit(rate=self._lower, cuts=proof)
        return self._outcome(instruction)
        # (4), the randomized code assignment, needs no agreement: see forwarding.py and coding/.

    def _take_census(self) -> Steps[None]:
        """Learn which receivers can be served, and a first bound from their own links."""
        scale = self._scale
        census = m.Census(receivers=self._receivers, quantum=scale.quantum, top=scale.top)
        self._nodes, self._links, *entering = yield census
        self._served = [i for i, capacity in enumerate(entering) if capacity]
        if self._served:
            self._scale = Scale.above(min(entering[i] for i in self._served) * scale.quantum)

    def _initial_orientation(self) -> Steps[Measured]:
        """Round 1, from the last plan's shares if they still serve, else from balanced ones."""
        resume = self._resume
        while True:
            scale, self._lower = self._scale, -1
            yield m.Start(quantum=scale.quantum, top=scale.top, resume=resume)
            first = yield from self._measure(scale.top)
            bound = min([scale.top, *(cut.ceiling for cut in first.cuts)])
            if resume and 2 * first.flow < bound:
                resume = False  # the step sizes need a first flow of at least half the optimum
            elif finer := scale.finer(first.flow, self._links, self._settings.gap):
                self._scale = finer
            else:
                self._balanced_rate = None if resume else first.flow * scale.quantum
                return first

    def _measure(self, target: int, growth: float = 1.0) -> Steps[Measured]:
        """One round's max-flows, and the minimum cuts of those that fall short."""
        deficits = yield from self._max_flows(target, growth)
        flow = target - max(deficits.values(), default=0)
        short = sorted(deficits, key=lambda i: (-deficits[i], i))
        if self._settings.rule == "paper":
            short = short[:1]  # Section V-B: y is the smallest of the minimum cuts
        cuts = dict(enumerate(short, self._cuts_found))
        self._cuts_found += len(cuts)
        sums = yield m.Survey(cuts=cuts, best=flow > self._lower)
        self._lower = max(self._lower, flow)
        found = [
            FoundCut(number=number, fingerprint=fingerprint, base=base, ceiling=ceiling)
            for number, fingerprint, base, ceiling in zip(
                cuts, sums[0::3], sums[1::3], sums[2::3], strict=True
            )
        ]
        return Measured(flow=flow, cuts=found)

    def _max_flows(
        self, target: int, growth: float = 1.0, *, final: bool = False
    ) -> Steps[dict[int, int]]:
        """Push–relabel to all receivers. Returns by how much each that falls short does."""
        sums = yield m.Orient(target=target, receivers=self._served, growth=growth, final=final)
        deficits = dict(zip(self._served, sums, strict=False))  # sums that are all 0 come empty
        active = [i for i, deficit in deficits.items() if deficit]
        passes = 0
        while active:
            reached = yield m.Relabel(receivers=active)
            active = [i for i, nodes in zip(active, reached, strict=False) if nodes]
            if active:
                passes += 1
                filled = yield m.Push(receivers=active, rise=RISE * (passes <= PASSES_WITH_RISE))
                for i, amount in zip(active, filled, strict=False):
                    deficits[i] -= amount
                active = [i for i in active if deficits[i]]
        return {i: deficit for i, deficit in deficits.items() if deficit}

    def _outcome(self, finish: Finish) -> Outcome:
        served = set(self._served)
        return Outcome(
            nodes=self._nodes,
            receivers=self._receivers,
            unreachable=[name for i, name in enumerate(self._receivers) if i not in served],
            rate=max(0, self._lower) * self._scale.quantum,
            upper=finish.upper * self._scale.quantum,
            balanced_rate=self._balanced_rate,
            proof={cut: weight for cut, weight in finish.proof.items() if weight > 0},
            history=self.history,
            sweeps=self.sweeps,
            rule=self._settings.rule,
            gap=self._settings.gap,
            paced_by=self.paced_by,
        )
