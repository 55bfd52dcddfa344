"""The source's machine: a node that also starts epochs, conducts them and takes questions."""

from collections.abc import Mapping
from random import Random

from braidcast.protocol import events as e
from braidcast.protocol.channel import Channel
from braidcast.protocol.control.reports import Outcome
from braidcast.protocol.machine import COORDINATOR, NodeMachine, Patience
from braidcast.protocol.planning import messages as m
from braidcast.protocol.planning.algorithm import Conducting, Conductor
from braidcast.protocol.planning.instructions import Begin, Instruction, Reply
from braidcast.protocol.planning.pacer import Pacing, new_pacer
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import ProtocolError
from braidcast.protocol.terms import LinkTerms

# An epoch is a count followed by random bits, so that a source that has restarted and forgotten
# its count does not reuse a number whose messages are still about.
EPOCH_RANDOM_BITS = 24

# A fault that voids every epoch at once must not become a busy loop.
MAX_EPOCHS_PER_TICK = 4


def epoch_count(epoch: int) -> int:
    """The number that people see."""
    return epoch >> EPOCH_RANDOM_BITS


class SourceMachine(NodeMachine):
    def __init__(
        self,
        name: str,
        links: Mapping[str, LinkTerms],
        patience: Patience,
        random: Random,
        *,
        receivers: list[str],
        settings: Settings,
        coordinator: bool,
    ) -> None:
        super().__init__(name, links, patience, random)
        if coordinator:
            self.channels[COORDINATOR] = Channel(random, patience.timeout)
        self.conductor: Conductor | None = None
        self._random = random
        self._receivers = receivers
        self._settings = settings
        self._conducting: Conducting[Outcome] | None = None
        self._pacing: Pacing | None = None
        self._awaits_coordinator = False
        self._epochs_this_tick = 0

    @property
    def coordinator_is_up(self) -> bool:
        return COORDINATOR in self.channels and self.channels[COORDINATOR].up

    def ask(self, ask: m.Ask) -> None:
        self._inquiries.ask(None, ask, self._their_terms)

    def take_answers(self) -> list[m.Answer]:
        answers, self._inquiries.answers = self._inquiries.answers, []
        return answers

    def tick(self) -> None:
        self._epochs_this_tick = 0
        super().tick()

    def _dispatch(self, sender: str, frame: m.Frame) -> None:
        if sender != COORDINATOR:
            super()._dispatch(sender, frame)
        elif frame.epoch == self.epoch and self._planner:
            for message in frame.messages:
                if not (self._awaits_coordinator and isinstance(message, Instruction)):
                    raise ProtocolError(f"{message.kind} out of turn")
                self._awaits_coordinator = False
                self._conduct(message)

    def _meet_later_epoch(self, epoch: int) -> None:
        self._declare_void(epoch)  # an earlier life of this source started it

    def _lose(self, peer: str) -> None:
        if peer != COORDINATOR:
            super()._lose(peer)
        elif self.conductor and self.conductor.paced_by == "coordinator" and not self.outcome:
            self._declare_void(self.epoch)

    def _leave_epoch(self) -> None:
        super()._leave_epoch()
        self.conductor = self._conducting = self._pacing = None
        self._awaits_coordinator = False

    def _plan(self) -> None:
        if not self._planner and self._held is None:
            self._start_epoch()
        super()._plan()
        while self._planner and self._planner.result is not None:
            sums, self._planner.result = self._planner.result, None
            self._conduct(sums if self._planner.phase else None)
            super()._plan()

    def _start_epoch(self) -> None:
        if self._epochs_this_tick == MAX_EPOCHS_PER_TICK:
            return
        self._epochs_this_tick += 1
        count = epoch_count(self.void) + 1
        epoch = count << EPOCH_RANDOM_BITS | self._random.getrandbits(EPOCH_RANDOM_BITS)
        links = self._join(epoch, is_source=True).links.values()
        self.conductor = Conductor(
            self._receivers,
            self._settings,
            sum(terms.outgoing + terms.shared for terms in links),
            resume=bool(self._fractions),
            paced_by="coordinator" if self.coordinator_is_up else "source",
        )
        self._conducting = self.conductor.run()

    def _conduct(self, value: list[int] | Instruction | None) -> None:
        """Run the conductor until it waits for the network or for the coordinator."""
        assert self._planner and self.conductor and self._conducting
        while True:
            try:
                request = self._conducting.send(value)
            except StopIteration as end:
                self.outcome = end.value
                self.counters["rounds"] += len(end.value.history)
                self.events.append(e.Planned(self.epoch, end.value))
                return
            if request.kind not in ("begin", "measured", "summed"):
                self._planner.command(request)
                return
            if self.conductor.paced_by == "coordinator":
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
