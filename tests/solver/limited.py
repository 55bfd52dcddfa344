"""Random networks with uploads and downloads."""

import math
import random

from braidcast.network.model import KINDS, UNLIMITED
from tests.helpers import multicast_of
from tests.reference import lp
from tests.reference.seeded import Problem


def random_limited(seed, decades=2, most_nodes=9, widest=UNLIMITED):
    """Mixed kinds, with chains, dead ends, unlimited links and limits of 0 among them."""
    rng = random.Random(seed)

    def amount():
        return 0.0 if rng.random() < 0.04 else 10 ** rng.uniform(-decades / 2, decades / 2)

    names = [f"n{i}" for i in range(rng.randint(2, most_nodes))]
    pairs = [(rng.choice(names[:i]), name) for i, name in enumerate(names) if i]
    pairs += [rng.sample(names, 2) for _ in range(rng.randint(0, 2 * len(names)))]
    links = [
        (*pair, widest if rng.random() < 0.15 else amount(), rng.choice(KINDS)) for pair in pairs
    ]
    multicast = multicast_of(links, "n0", rng.sample(names[1:], rng.randint(1, len(names) - 1)))
    network, often = multicast.network, rng.choice([0.15, 0.5, 1])
    for limits in (network.uploads, network.downloads):
        limits.update({node: amount() for node in range(len(names)) if rng.random() < often})
    network.uploads.setdefault(multicast.source, 10 ** (decades / 2))
    return multicast


def limited_optimum(multicast):
    """By an LP that shares nothing with the product."""
    network, links = multicast.network, []
    for u, v, forward, backward, shared in network.links():
        links += [(u, v, forward, "oneway"), (v, u, backward, "oneway"), (u, v, shared, "shared")]
    links = [(u, v, c if c < UNLIMITED else math.inf, kind) for u, v, c, kind in links if c]
    terminals = multicast.source, multicast.receivers
    loops = [(node, node, 0.0, "oneway") for node in range(len(network.names))]  # to name them all
    return lp.optimum(Problem(links + loops, *terminals, network.uploads, network.downloads))
