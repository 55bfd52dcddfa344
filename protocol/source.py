"""The source's machine: a node that also leads the planning and takes the operator's questions."""

from collections.abc import Mapping
from random import Random

from braidcast.protocol.channel import Channel
from braidcast.protocol.control.questions import Answer, Ask
from braidcast.protocol.control.reports import NodeReport
from braidcast.protocol.frames import Frame
from braidcast.protocol.machine import NodeMachine
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.planning.source import SourcePlanning
from braidcast.protocol.schema import COORDINATOR, Patience
from braidcast.protocol.terms import Limits, LinkTerms


class SourceMachine(NodeMachine):
    planning: SourcePlanning

    def __init__(
        self,
        name: str,
        links: Mapping[str, LinkTerms],
        limits: Limits,
        patience: Patience,
        random: Random,
        *,
        receivers: list[str],
        settings: Settings,
        coordinator: bool,
    ) -> None:
        super().__init__(name, links, limits, patience, random)
        self.planning = SourcePlanning(
            name, self.events.append, self.counters, random, receivers, settings
        )
        self._describe()
        if coordinator:
            self.channels[COORDINATOR] = Channel(random, patience.timeout)

    @property
    def coordinator_is_up(self) -> bool:
        return COORDINATOR in self.channels and self.channels[COORDINATOR].up

    def ask(self, ask: Ask) -> None:
        self._questions.ask(None, ask, self._their_terms)

    def take_answers(self) -> list[Answer]:
        answers, self._questions.answers = self._questions.answers, []
        return answers

    def report(self, ask: Ask) -> NodeReport:
        return super().report(ask).model_copy(update={"receivers": self.planning.receivers})

    def tick(self) -> None:
        self.planning.tick()
        super().tick()

    def _dispatch(self, sender: str, frame: Frame) -> None:
        if sender != COORDINATOR:
            super()._dispatch(sender, frame)
            return
        self.planning.note_coordinator(up=True)
        for message in frame.messages:
            self.planning.instruct(frame.epoch, message)

    def _lose(self, peer: str) -> None:
        if peer == COORDINATOR:
            self.planning.note_coordinator(up=False)
        else:
            super()._lose(peer)
