"""Seeded faults while a transfer is under way.

The transfer must end, and every receiver that stays reachable must have all of it by then, also if
data vanishes on the way to another, or a relay damages a packet. The plans and change-overs are
checked as in the runs without a transfer. In every fourth run links carry less than is stated,
and the nodes measure.

python -m tests.protocol.transfer.fault_runs --seeds 2000
python -m tests.protocol.transfer.fault_runs --replay 471
"""

from collections import Counter
from random import Random

from braidcast.client.observer import Observer
from braidcast.deploy.simulator.operator import SimulatedOperator
from braidcast.network.errors import RunError
from braidcast.network.model import KINDS
from braidcast.protocol.events import Measured
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.terms import LimitChange, LinkChange
from braidcast.protocol.transfer.coded import messages
from tests.protocol import fault_runs as planning
from tests.protocol import seeds
from tests.protocol.transfer.noise import Noise

MODULE = "tests.protocol.transfer.fault_runs"
ENDING_SECONDS = 150  # simulated, from when the faults stop
BYTES_PER_UNIT = 20_000  # a second: small, so that seconds of transfer take few packets


class Watched(planning.Checked):
    """Notes the receivers that a fault cut off, and what the source lived through."""

    def __init__(self, *arguments, **options):
        self.cut_off, self.source_failed, self.damage = set(), False, 0
        self.starved = set()
        super().__init__(*arguments, **options)
        self.lines.bytes_per_unit = BYTES_PER_UNIT

    def observe(self, name, event):
        super().observe(name, event)
        self.counts["estimates"] += isinstance(event, Measured)

    def transmit_data(self, sender, addressee, data, left_at):
        message, payload = messages.decode(memoryview(data))
        if self.damage and payload:  # anywhere in the packets, so also in a piece's header
            self.damage -= 1
            damaged = bytearray(payload)
            damaged[self.random.choice([self.random.randrange(len(payload)), 0])] ^= 0x40
            data = messages.encode(message, damaged)
        super().transmit_data(sender, addressee, data, left_at)

    def note_damage(self):
        names = self.multicast.network.names
        self.source_failed |= not self.is_running(self.source_name)
        if self.source_name in self.nodes:
            network = self.surviving_network(without={*self.frozen, *self.starved})
            reached = network.reachable(network.numbers[self.source_name])
            self.cut_off |= set(names) - {network.names[node] for node in reached}

    def crash(self, name):
        super().crash(name)
        self.cut_off.add(name)
        self.note_damage()

    def surviving_network(self, without=()):
        severed = self.severed
        self.severed = severed | {frozenset((u, v)) for u in without for v in self.nodes}
        try:
            return super().surviving_network()
        finally:
            self.severed = severed


def misstate(simulator, random, pairs):
    """A slip of the unit: a link or a limit is said to be far thinner, and may be put right."""
    u, v = random.sample(random.choice(pairs), 2)
    side, kind = random.choice([None, None, "upload", "download"]), random.choice(KINDS)

    def state(rate):
        if not simulator.is_running(u):
            return
        simulator.log("FAULT", u, side or f"{v} {kind}", rate)
        if side:
            simulator.nodes[u].change_limits(LimitChange(node=u, sides={side: rate}))
        else:
            simulator.nodes[u].change_link(v, LinkChange(tail=u, head=v, capacity=rate, kind=kind))
        simulator.wake(u)

    state(10 ** random.uniform(-10, -2))
    if random.random() < 0.5:
        simulator.after(10 ** random.uniform(-2, 0.5), state, 1.0)


def weaken(simulator, random, pairs):
    """A link carries less than is stated, and may recover."""
    line = simulator.lines.arcs[tuple(random.sample(random.choice(pairs), 2))]
    simulator.log("FAULT", "weak", line)
    if random.random() < 0.5:
        simulator.after(random.uniform(1, 20), setattr, line, "capacity", line.capacity)
    line.capacity *= random.uniform(0.1, 0.6)


def starve(simulator, random, names):
    """Data vanishes on the way to one node, while control messages pass."""
    simulator.starved.add(name := random.choice(names[1:]))
    simulator.log("FAULT", "no data reaches", name)
    simulator.black_holes |= {(tail, name) for tail in names}


def await_end(simulator, operator, noise):
    """Returns whether any receiver got more in that time."""
    end, before = simulator.now + ENDING_SECONDS, noise.progress()
    simulator.run_until(lambda: operator.delivery or simulator.now > end)
    return noise.progress() > before


def run(seed, verbose=False):
    random = Random(seed)
    multicast = planning.random_network(random)
    names = multicast.network.names
    pairs = [(names[link.u], names[link.v]) for link in multicast.network.links()]
    simulator = Watched(multicast, Settings(), seed=seed, verbose=verbose)
    simulator.measures, simulator.tcp_notices = seed % 4 == 1, seed % 10 != 8
    simulator.note_damage()
    for _ in range(3 * simulator.measures):
        weaken(simulator, random, pairs)
    simulator.wait(random.choice([0, 1]))
    noise = Noise(int(10 ** random.uniform(5.7 if simulator.measures else 4.7, 5.8)), seed)
    operator = SimulatedOperator(simulator, noise, noise.receiver_for, Observer(warn=simulator.log))
    counts = Counter()
    try:
        simulator.duplication = random.choice([0, 0.003, 0.03])
        for _ in range(random.randint(1, 6)):
            simulator.wait(10 ** random.uniform(-2, 0.5))
            counts["faults during a transfer"] += operator.delivery is None
            if seed % 3 == 2 and random.random() < 0.6:
                misstate(simulator, random, pairs)
            elif seed % 5 == 3 and random.random() < 0.4:
                starve(simulator, random, names)
            elif seed % 5 == 4 and random.random() < 0.5:
                simulator.damage += 3
            else:
                planning.strike(simulator, random, names, pairs)
            simulator.note_damage()
        simulator.log("HEALING")
        simulator.duplication = 0
        for name in list(simulator.frozen):
            simulator.thaw(name)
        if names[0] in simulator.crashed:
            simulator.restart(names[0])
        moved = await_end(simulator, operator, noise)
        # A weak link carries a few kB a second. A replan's messages fill it for seconds, so that
        # it is then measured at a quarter of even that. There a transfer need only keep moving, as
        # it need where the plan counts on a node that no data reaches.
        while moved and (simulator.measures or simulator.starved) and not operator.delivery:
            moved = await_end(simulator, operator, noise)
    except RunError as error:
        assert simulator.source_failed and "does not answer" in str(error), error
        return simulator.counts + counts + Counter(["sources lost"])
    assert operator.delivery, "the transfer did not end"
    for name, receipt in operator.delivery.receivers.items():
        simulator.log(name, receipt)
        assert not receipt.delivered or name in noise.served()
        excused = simulator.source_failed or name in simulator.cut_off
        # A loss that TCP does not notice stays in the plan, so there it is enough to end.
        excused |= bool(simulator.starved) and not simulator.tcp_notices
        assert receipt.delivered or excused or "10 kbit/s" in receipt.errors[0], (name, receipt)
        counts["receivers served" if receipt.delivered else "receivers cut off"] += 1
    counts["damaged pieces"] += sum(each.bad_pieces for each in noise.receivers.values())
    counts["starved nodes"] += len(simulator.starved)
    return simulator.counts + counts


if __name__ == "__main__":
    seeds.main(run, MODULE, 2000)
