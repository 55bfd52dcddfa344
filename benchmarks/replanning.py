"""Replanning after one capacity change, beside a cold start on the changed network.

In the simulator. Each change halves or doubles one link; the figures are means over the changes.
"""

from dataclasses import replace
from random import Random
from statistics import mean

from benchmarks.common import heading, reference, row
from braidcast.deploy.simulator.faults import FaultySimulator
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.terms import LinkChange

CHANGES = 4


def converge(simulator: FaultySimulator) -> tuple[int, int]:
    epoch, messages, source = simulator.source.planning.epoch, simulator.messages, simulator.source
    simulator.run_until(lambda: source.planning.epoch > epoch and source.planning.outcome)
    return len(source.planning.outcome.history), simulator.messages - messages


def main() -> None:
    heading("network", "changed link", "rounds", "cold", "messages", "cold")
    for case in reference("polska-10-random", "cost266-10-random", "germany50-10-random"):
        multicast, random = case.multicast(), Random(1)
        network = multicast.network
        first = FaultySimulator(multicast, Settings())
        converge(first)
        priced = {
            (d.tail, d.head)
            for d in first.gather().plan(network, flows=False).distances
            if d.distance > 0.01
        }
        for title, limiting in (("limiting", True), ("not limiting", False)):
            ends = [(network.names[link.u], network.names[link.v]) for link in network.links()]
            choices = [number for number, pair in enumerate(ends) if (pair in priced) == limiting]
            runs = []
            for change in range(CHANGES):
                number = random.choice(choices)
                shared = network.shared[:]
                shared[number] *= (0.5, 2)[change % 2]
                warm = FaultySimulator(multicast, Settings())
                converge(warm)
                tail, head = ends[number]
                warm.change(LinkChange(tail=tail, head=head, capacity=shared[number]))
                changed = replace(multicast, network=replace(network, shared=shared))
                runs.append((*converge(warm), *converge(FaultySimulator(changed, Settings()))))
            rounds, messages, cold_rounds, cold_messages = map(mean, zip(*runs, strict=True))
            row(
                case.name,
                title,
                f"{rounds:.1f}",
                f"{cold_rounds:.1f}",
                round(messages),
                round(cold_messages),
            )


if __name__ == "__main__":
    main()
