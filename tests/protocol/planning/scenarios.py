"""Changes to a planned network, in the simulator. The tests and the benchmark share them."""

from itertools import combinations

from braidcast.protocol import events
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.terms import LimitChange, LinkChange
from tests.helpers import multicast_of
from tests.protocol.faults import FaultySimulator

UPLOADS = [60.0, 40.0, 40.0, 20.0, 20.0, 20.0, 10.0, 10.0, 10.0, 10.0]
DOWNLOAD = 100.0
HOSTS = [f"h{i}" for i in range(len(UPLOADS))]


def mesh(*, limited):
    """Ten hosts behind a switch. `copy` starts with such links, and with no limits."""
    links = [(u, v, 1e30, "duplex") for u, v in combinations(HOSTS, 2)]
    multicast = multicast_of(links, HOSTS[0], HOSTS[1:])
    if limited:
        multicast.network.uploads.update(enumerate(UPLOADS))
        multicast.network.downloads.update(dict.fromkeys(range(len(HOSTS)), DOWNLOAD))
    return multicast


class Watched(FaultySimulator):
    """Times and counts run from the last change, or from when that was first noticed."""

    def __init__(self, multicast, delay=0.01):
        super().__init__(multicast, Settings(), delay=(delay, delay), coordinator=False)
        self.since, self._messages_before, self._unnoticed = 0.0, 0, False
        self.until_proved()

    @property
    def outcome(self):
        return self.source.planning.outcome

    @property
    def plans(self):
        """(seconds, rate) for each that has gone into force."""
        return [(time - self.since, rate) for time, rate in self.timeline if time > self.since]

    @property
    def sent(self):
        return self.messages - self._messages_before

    @property
    def loads(self):
        parts = self.gather().parts
        return {(u, x.neighbour): x.load for u, part in parts.items() for x in part.links}

    def seconds_to(self, part):
        """Until that part of the proved rate was in force."""
        return next(time for time, rate in self.plans if rate >= part * self.outcome.rate)

    def until_proved(self):
        self.run_until(lambda: self.outcome)

    def settle(self):
        """Long enough for the source to hear of a change, and for any new proof."""
        self.run_until(lambda: not self._unnoticed)
        end = self.now + 0.2
        self.run_until(lambda: self.now > end or not self.outcome)
        self.until_proved()

    def observe(self, name, event):
        super().observe(name, event)
        if self._unnoticed and isinstance(event, events.PeerDown):
            self._mark()

    def idle_link(self, *, in_tree):
        loads, nodes = self.loads, self.nodes
        idle = [(u, v) for (u, v), load in loads.items() if u < v and not load + loads[v, u]]
        tree = {frozenset((name, node.planning.parent)) for name, node in nodes.items()}
        return next((pair for pair in idle if (frozenset(pair) in tree) == in_tree), None)

    def busiest_link(self):
        loads = self.loads
        return max(loads, key=loads.get)

    def busiest_relay(self):
        terminals, loads = {self.source_name, *self.outcome.receivers}, self.loads
        relays = [name for name in self.nodes if name not in terminals]
        return max(relays, key=lambda name: sum(x for (u, _), x in loads.items() if u == name))

    def scale_link(self, u, v, factor):
        self._mark()
        self.change(LinkChange(tail=u, head=v, capacity=factor * self.nodes[u].terms[v].shared))

    def sever(self, u, v):
        self.severed.add(frozenset((u, v)))
        self._unnoticed = True

    def kill(self, name):
        self.crash(name)
        self._unnoticed = True

    def set_limits(self, uploads, download=None):
        self._mark()
        for name, upload in zip(HOSTS, uploads, strict=True):
            sides = {"upload": upload, "download": download}
            self.nodes[name].change_limits(LimitChange(node=name, sides=sides))
            self.wake(name)

    def _mark(self):
        self.since, self._messages_before, self._unnoticed = self.now, self.messages, False
