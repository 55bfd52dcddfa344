"""Seeded runs of the simulator: a faulty phase, then a healed one that must end at the optimum.

python -m tests.protocol.fault_runs --seeds 10000
python -m tests.protocol.fault_runs --replay 4711
"""

from collections import Counter, defaultdict
from random import Random

from braidcast.client.gather import Gathered
from braidcast.network.model import KINDS, NetworkBuilder
from braidcast.network.verifier import check_plan
from braidcast.protocol.control.questions import Ask
from braidcast.protocol.planning.events import EpochVoided, PartCommitted, PlanInForce, Planned
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import COORDINATOR
from braidcast.protocol.terms import LimitChange, LinkChange
from tests.helpers import multicast_of
from tests.protocol import seeds
from tests.protocol.faults import FaultySimulator
from tests.protocol.planning import checks

HEALING_SECONDS = 15  # simulated


class Checked(FaultySimulator):
    """Verifies every plan as it goes into force, every proof, and every change-over."""

    def __init__(self, *arguments, verbose=False, **options):
        self.verbose, self.counts = verbose, Counter()
        self._parts, self._proved = defaultdict(dict), defaultdict(dict)  # by plan, and by epoch
        self._allowances = checks.Allowances(self)
        super().__init__(*arguments, **options)

    def start(self, name, links, limits):
        super().start(name, links, limits)
        if name in self.nodes:
            changeover = self.nodes[name].planning.changeover
            propose = changeover.propose

            def note_and_propose(number, part):
                self._parts[number][name] = part
                propose(number, part)

            changeover.propose = note_and_propose

    def _flush(self, name):
        super()._flush(name)
        if name in self.nodes:
            self._allowances.check_around(name)

    def observe(self, name, event):
        self.log(name, event)
        super().observe(name, event)
        if isinstance(event, EpochVoided):
            self.counts["epochs voided"] += name == self.source_name
        if isinstance(event, PlanInForce):
            planning, parts = self.source.planning, self._parts[event.number]
            checks.check_parts(parts, name, planning.receivers, planning.unreachable)
            assert parts[name].rate == event.rate
            self.counts["plans checked"] += 1
        if isinstance(event, PartCommitted):
            node = self.nodes[name]
            terms = node.usable_links() if self.measures or self.black_holes else node.terms
            assert all(link.terms == terms[link.neighbour] for link in event.part.links)
            self._proved[event.epoch][name] = node.report(Ask(number=0, flows=True))
        if isinstance(event, Planned):
            reports = self._proved[event.epoch]
            reports[name] = reports[name].model_copy(update={"outcome": event.outcome})
            gathered = Gathered(name, list(reports.values()))
            check_plan(gathered.network(), gathered.plan(gathered.network(), flows=True))
            assert self.source.planning.changeover.in_force.part.rate == event.outcome.rate
            self.counts["proofs checked"] += 1

    def log(self, *words):
        if self.verbose:
            print(f"{self.now:9.4f}", *(str(word)[:150] for word in words))

    def wait(self, seconds):
        end = self.now + seconds
        self.after(seconds, lambda: None)
        self.run_until(lambda: self.now >= end)

    def surviving_network(self):
        builder = NetworkBuilder()
        for u, node in self.nodes.items():
            builder.add_node(u)
            for v, ours in node.terms.items():
                if v in self.nodes and frozenset((u, v)) not in self.severed:
                    theirs = self.nodes[v].terms[u].mirrored()
                    terms = max(ours, theirs, key=lambda terms: terms.revision)
                    builder.add_link(u, v, terms.outgoing, "oneway")
                    builder.add_link(u, v, terms.shared * (u < v), "shared")
        network = builder.build()
        for name, node in self.nodes.items():
            if node.limits.upload is not None:
                network.uploads[network.numbers[name]] = node.limits.upload
            if node.limits.download is not None:
                network.downloads[network.numbers[name]] = node.limits.download
        return network


def random_network(random):
    names = [f"n{i}" for i in range(random.randint(3, 7))]
    pairs = [(random.choice(names[:i]), names[i]) for i in range(1, len(names))]
    pairs += [random.sample(names, 2) for _ in range(random.randint(1, len(names)))]
    kinds = random.choices(KINDS, [6, 1, 1], k=len(pairs))
    links = [(u, v, random.randint(1, 9), kind) for (u, v), kind in zip(pairs, kinds, strict=True)]
    return multicast_of(
        links, names[0], random.sample(names[1:], random.randint(1, len(names) // 2 + 1))
    )


def add_limits(network, random):
    for limits in (network.uploads, network.downloads):
        for node in range(len(network.names)):
            if random.random() < 0.4:
                limits[node] = float(random.randint(0, 12))


def strike_a_limit(simulator, random, names):
    side, rate = (
        random.choice(["upload", "download"]),
        random.choice([None, *map(float, range(13))]),
    )
    change = LimitChange(node=random.choice(names), sides={side: rate})
    simulator.log("FAULT", change)
    if simulator.is_running(change.node):
        simulator.nodes[change.node].change_limits(change)
        simulator.wake(change.node)


def strike(simulator, random, names, pairs):
    anyone, (u, v) = random.choice([*names, COORDINATOR]), random.sample(random.choice(pairs), 2)
    change = LinkChange(
        tail=u, head=v, capacity=float(random.randint(0, 9)), kind=random.choice(KINDS)
    )
    faults = [
        (simulator.crash, anyone),
        (simulator.restart, anyone),
        (simulator.restart, random.choice([*simulator.crashed] or names)),
        (simulator.freeze, anyone),
        (simulator.thaw, random.choice([*simulator.frozen] or names)),
        (simulator.reconnect, u, v, 10 ** random.uniform(-3, 0)),
        (simulator.reconnect, *random.sample([names[0], COORDINATOR], 2), 0.01),
        (simulator.partition, set(random.sample(names, random.randint(1, len(names) - 1)))),
        (simulator.severed.add, frozenset((u, v))),
        (simulator.severed.clear,),
        (simulator.change, change),
    ]
    fault, *arguments = random.choice(faults)
    simulator.log("FAULT", fault.__name__, *arguments)
    fault(*arguments)


def run(seed, verbose=False):
    random = Random(seed)
    multicast = random_network(random)
    limited = seed % 2
    if limited:
        add_limits(multicast.network, random)
    names = multicast.network.names
    pairs = [(names[link.u], names[link.v]) for link in multicast.network.links()]
    is_paper = seed % 10 >= 8
    settings = Settings(rule="paper", max_rounds=12) if is_paper else Settings()
    simulator = Checked(multicast, settings, seed=seed, verbose=verbose)

    simulator.duplication = random.choice([0, 0.003, 0.03])
    for _ in range(random.randint(2, 10)):
        simulator.wait(10 ** random.uniform(-3, 0.9))  # from mid-phase to past the timeout
        if limited and random.random() < 0.3:
            strike_a_limit(simulator, random, names)
        else:
            strike(simulator, random, names, pairs)

    # Healing brings the source back. Other nodes and links may stay down for good.
    simulator.log("HEALING")
    simulator.duplication = 0
    for name in list(simulator.frozen):
        simulator.thaw(name)
    for name in list(simulator.crashed):
        if name == names[0] or random.random() < 0.6:
            simulator.restart(name)
    simulator.severed &= {frozenset(pair) for pair in pairs if random.random() < 0.2}
    simulator.wait(HEALING_SECONDS)

    gathered = simulator.gather(trace=True)
    assert gathered.outcome, "there is no plan"
    plan = gathered.plan(gathered.network(), flows=True)
    check_plan(simulator.surviving_network(), plan)
    assert plan.converged or is_paper  # both bounds hold there, so it is the optimum
    rounds = gathered.rounds()
    assert len(rounds) == len(plan.history)
    assert not is_paper or max((each.rate for each in rounds), default=0) == plan.rate
    in_force = [simulator.nodes[name].planning.changeover.in_force for name in gathered.parts]
    assert {(x.number, x.part.rate) for x in in_force} == {(in_force[0].number, plan.rate)}
    assert all(
        x.allowances.get(arc.neighbour, 0) * checks.ROUNDING >= arc.load
        for x in in_force
        for arc in x.part.links
    )
    return simulator.counts


if __name__ == "__main__":
    seeds.main(run, "tests.protocol.fault_runs", 10_000)
