"""Seeded faults while nodes pull pieces.

Every node that lives must end with every piece, whoever stays hung, frozen or cut off. No piece
may be written twice, none may be read that was not offered, and only a faulty host may be named.

python -m tests.protocol.transfer.pull.fault_runs --seeds 2000
python -m tests.protocol.transfer.pull.fault_runs --replay 471
"""

import math
from collections import Counter
from random import Random

from tests.protocol import seeds
from tests.protocol.transfer.pull.swarm import SOURCE, Swarm

MODULE = "tests.protocol.transfer.pull.fault_runs"
ENDING_SECONDS = 120  # simulated, from when the faults stop
FAULTS = "join", "reconnect", "sever", "kill", "vanish", "freeze", "hang", "thaw", "rot", "lose"
FAULTS += "misnumber", "lose data", "add a network", "cut a network"


def join(swarm, random, name):
    others = [other for other in swarm.nodes if other != SOURCE and random.random() < 0.7]
    edges = sorted(random.sample(range(swarm.pieces + 1), 2 * random.choice([0, 0, 0, 1, 3])))
    up, down = (10 ** random.uniform(0.5, 2) for _ in "ud")
    limits = random.choice([math.inf, math.inf, 0, 2]), random.choice([math.inf, math.inf, 5])
    held = list(zip(edges[::2], edges[1::2], strict=True))
    node = swarm.add(name, [SOURCE, *others], up=up, down=down, held=held, limits=limits)
    node.disk_seconds = 10 ** random.uniform(-4, -1.5)


def strike(swarm, random, fault, name):
    node = swarm.nodes[name]
    other, held = (
        random.choice(node.neighbours),
        [n for s in node.shelf.piece_map.held for n in range(*s)],
    )
    if fault == "reconnect":
        swarm.connect(name, other)
    elif fault in ("sever", "lose data"):
        (swarm.sever if fault == "sever" else swarm.lose_data)(other, name)
        if other == SOURCE:  # that link is always mended, if need be through ssh
            back = swarm.now + random.uniform(0, 15)
            swarm.at(back, lambda: name in swarm.nodes and swarm.connect(name, other))
    elif fault in ("kill", "vanish"):
        swarm.kill(name, told=fault == "kill")
    elif fault == "add a network":
        swarm.add_network(2 + len(swarm.networks), 10 ** random.uniform(-0.5, 2.5))
    elif fault == "cut a network":
        swarm.cut_network(random.randint(2, 3), noticed=random.random() < 0.5)
    elif fault == "freeze":
        node.frozen = node.frozen or []
    elif fault == "hang":
        node.hung = node.hung or []
    elif fault == "misnumber":
        node.shelf.shift = random.randrange(1, swarm.pieces)
    elif fault == "thaw":
        swarm.thaw(name)
    else:
        spoiled = node.shelf.rotten if fault == "rot" else node.shelf.gone
        spoiled.update(random.sample(held, len(held) // 2))


def run(seed, verbose=False):
    random, counts = Random(seed), Counter()
    pieces, delay = random.randint(6, 150), 10 ** random.uniform(-4, -0.5)
    swarm = Swarm(pieces, up=10 ** random.uniform(0.5, 2), delay=delay, seed=seed)
    for number in range(random.randint(1, 6)):
        join(swarm, random, f"h{number}")
    if random.random() < 0.3:
        strike(swarm, random, "add a network", "h0")
    for number in range(random.randint(1, 10)):
        counts["faults during a transfer"] += not swarm.run(10 ** random.uniform(-2, 0.3))
        hosts, fault = [name for name in swarm.nodes if name != SOURCE], random.choice(FAULTS)
        if fault == "join" or not hosts:
            join(swarm, random, name := f"late{number}")
        else:
            strike(swarm, random, fault, name := random.choice(hosts))
        if verbose:
            print(f"{swarm.now:8.3f} {fault} {name}")
    healthy = [name for name, node in swarm.nodes.items() if node.hung is node.frozen is None]
    assert swarm.run(ENDING_SECONDS, healthy), "a node that is stuck held up the others"
    for name in swarm.nodes:
        swarm.thaw(name)
    assert swarm.run(ENDING_SECONDS), "a node did not catch up"
    named = {peer for node in swarm.nodes.values() for peer in node.pull.downloader.bad_peers}
    for shelf in (swarm.nodes[peer].shelf for peer in named & swarm.nodes.keys()):
        assert shelf.shift or shelf.rotten, "a healthy host was named"
    counts["faulty hosts named"] += len(named)
    return counts + Counter({"hosts served": len(swarm.nodes) - 1})


if __name__ == "__main__":
    seeds.main(run, MODULE, 2000)
