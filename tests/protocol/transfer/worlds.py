"""Simulated networks, whose true capacities may differ from the stated ones, in Mbit/s."""

from dataclasses import replace
from itertools import combinations

from braidcast.client.observer import Observer
from braidcast.deploy.simulator.lines import Lines
from braidcast.deploy.simulator.operator import SimulatedOperator
from braidcast.network.model import UNLIMITED, Multicast
from braidcast.protocol import events
from braidcast.protocol.planning.settings import Settings
from tests.helpers import multicast_of
from tests.protocol.faults import FaultySimulator
from tests.protocol.transfer.noise import Noise


class World(FaultySimulator):
    def __init__(self, stated, true=None, *, delay=0.01, measures=True, seed=0):
        self.measured_at, self.progress = [], [(0.0, 0)]
        super().__init__(stated, Settings(gap=0.005), seed=seed, delay=(delay, delay))
        self.lines, self.measures = Lines((true or stated).network), measures

    def send(self, megabits, **options):
        self.noise, self.warnings = Noise(int(megabits * 1e6 / 8)), []
        observer = Observer(self._note, self.warnings.append)
        self.operator = SimulatedOperator(
            self, self.noise, self.noise.receiver_for, observer, **options
        )

    def planned(self):
        self.run_until(lambda: self.source.planning.outcome)
        return self

    def finish(self, seconds=300):
        end = self.now + seconds
        self.run_until(lambda: self.operator.delivery or self.now > end)
        assert self.operator.delivery, "the transfer did not end"
        return self.operator.delivery

    def wait(self, seconds):
        end = self.now + seconds
        self.run_until(lambda: self.now >= end)

    def rate_over(self, seconds):
        """What the slowest receiver gets from now on."""
        start, had = self.progress[-1]
        self.wait(seconds)
        assert not self.operator.delivery, "the stream is too short"
        end, has = self.progress[-1]
        return 8e-6 * (has - had) / (end - start)

    def observe(self, name, event):
        super().observe(name, event)
        if isinstance(event, events.Measured):
            self.measured_at.append(self.now)

    def _note(self, size, receivers):
        self.progress.append((self.now, min(receiver.received for receiver in receivers)))


def switch(names):
    """The first host is the source."""
    links = [(u, v, UNLIMITED, "duplex") for u, v in combinations(names, 2)]
    return multicast_of(links, names[0], names[1:])


def limited(multicast, uploads=(), downloads=()):
    numbers = multicast.network.numbers
    ups, downs = ({numbers[n]: rate for n, rate in dict(x).items()} for x in (uploads, downloads))
    network = replace(multicast.network, uploads=ups, downloads=downs)
    return Multicast(network, multicast.source, multicast.receivers)
