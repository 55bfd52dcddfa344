"""Seeded runs of the simulator: a faulty phase, then a healed one that must end at the optimum.

python -m tests.protocol.fault_runs --seeds 10000
python -m tests.protocol.fault_runs --replay 4711
"""

import argparse
import multiprocessing
import sys
from collections import Counter, defaultdict
from random import Random

from braidcast.client.gather import Gathered
from braidcast.deploy.simulator.faults import FaultySimulator
from braidcast.network.model import KINDS, NetworkBuilder
from braidcast.network.verifier import check_plan
from braidcast.protocol.control.questions import Ask
from braidcast.protocol.planning.events import EpochVoided, PartCommitted, Planned
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.schema import COORDINATOR
from braidcast.protocol.terms import LinkChange
from tests.helpers import multicast_of

HEALING_SECONDS = 15  # simulated


class Checked(FaultySimulator):
    """Verifies every plan at the moment when the source announces it."""

    def __init__(self, *arguments, verbose=False, **options):
        self.verbose, self.counts, self._parts = verbose, Counter(), defaultdict(dict)
        super().__init__(*arguments, **options)

    def observe(self, name, event):
        self.log(name, event)
        super().observe(name, event)
        if isinstance(event, EpochVoided):
            self.counts["epochs voided"] += name == self.source_name
        if isinstance(event, PartCommitted):
            node = self.nodes[name]
            assert all(link.terms == node.terms[link.neighbour] for link in event.part.links)
            self._parts[event.epoch][name] = node.report(Ask(number=0, flows=True))
        if isinstance(event, Planned):
            reports = self._parts[event.epoch] | {
                name: self.source.report(Ask(number=0, flows=True))
            }
            arcs = {(n, x.neighbour): x for n, report in reports.items() for x in report.part.links}
            for (u, v), arc in arcs.items():
                back = arcs[v, u]
                assert arc.terms == back.terms.mirrored()
                assert arc.share + back.share <= arc.terms.shared
                assert arc.load == back.load_in <= arc.terms.outgoing + arc.share
            gathered = Gathered(name, list(reports.values()))
            check_plan(gathered.network(), gathered.plan(gathered.network(), flows=True))
            self.counts["plans checked"] += 1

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
        return builder.build()


def random_network(random):
    names = [f"n{i}" for i in range(random.randint(3, 7))]
    pairs = [(random.choice(names[:i]), names[i]) for i in range(1, len(names))]
    pairs += [random.sample(names, 2) for _ in range(random.randint(1, len(names)))]
    kinds = random.choices(KINDS, [6, 1, 1], k=len(pairs))
    links = [(u, v, random.randint(1, 9), kind) for (u, v), kind in zip(pairs, kinds, strict=True)]
    return multicast_of(
        links, names[0], random.sample(names[1:], random.randint(1, len(names) // 2 + 1))
    )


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
    names = multicast.network.names
    pairs = [(names[link.u], names[link.v]) for link in multicast.network.links()]
    simulator = Checked(multicast, Settings(), seed=seed, verbose=verbose)

    simulator.duplication = random.choice([0, 0.003, 0.03])
    for _ in range(random.randint(2, 10)):
        simulator.wait(10 ** random.uniform(-3, 0.9))  # from mid-phase to past the timeout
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

    gathered = simulator.gather()
    assert gathered.outcome, "there is no plan"
    plan = gathered.plan(gathered.network(), flows=True)
    check_plan(simulator.surviving_network(), plan)  # both bounds hold there, so it is the optimum
    assert plan.converged
    return simulator.counts


def attempt(seed):
    try:
        return run(seed)
    except Exception as error:
        print(f"seed {seed} failed: {error!r}; replay it with --replay {seed}", flush=True)
        return Counter(failures=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10_000, help="run seeds 0 to SEEDS - 1")
    parser.add_argument("--replay", type=int, metavar="SEED", help="show one run's events")
    parser.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    options = parser.parse_args()
    if options.replay is not None:
        print(dict(run(options.replay, verbose=True)))
        return 0
    with multiprocessing.Pool(options.jobs) as pool:
        counts = sum(pool.imap_unordered(attempt, range(options.seeds), 10), Counter())
    print(f"{options.seeds - counts['failures']} of {options.seeds} seeds passed; {dict(counts)}")
    return int(counts["failures"] > 0)


if __name__ == "__main__":
    sys.exit(main())
