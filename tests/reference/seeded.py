"""Networks that any clone can make: a shape, with capacities, terminals and limits from a seed.

A name is *shape-receivers-capacities*, as in `germany50-10-random`, with `-limited` after it if
some nodes have limits; the name is also the seed. Real shapes come from TopoHub (Jurkiewicz), which
packages SNDlib and CAIDA data. `hosts12-all-random` is a table of hosts behind a switch. The
paper's own examples have plain names.
"""

import re
from dataclasses import dataclass, field
from itertools import combinations
from math import inf, isqrt
from random import Random

import topohub

_TOPOHUB = {"as7018": "caida/2024-08/7018", "world": "backbone/world"}
_CAPACITIES = {
    "equal": lambda random: (10, "shared"),
    "random": lambda random: (random.randint(10, 100), "shared"),
    "tiers": lambda random: (random.choice([10, 40, 40, 100, 100, 400]), "shared"),
    "wide": lambda random: (round(10 ** random.uniform(3, 12)), "shared"),
    "mixed": lambda random: (
        random.randint(10, 100),
        random.choice(["shared", "shared", "duplex", "oneway"]),
    ),
}


@dataclass
class Problem:
    """A multicast in plain values, which owes nothing to the product."""

    links: list  # of (u, v, capacity, kind); between hosts on a switch the capacity is infinite
    source: str
    receivers: list
    uploads: dict = field(default_factory=dict)
    downloads: dict = field(default_factory=dict)

    @property
    def nodes(self):
        return list(dict.fromkeys(end for link in self.links for end in link[:2]))

    @property
    def switched(self):
        return all(capacity == inf for _, _, capacity, _ in self.links)

    def save(self, folder):
        """Returns the path of the network, and that of its limits if they need a file."""
        network, limits = folder / "network.csv", folder / "limits.csv"
        links = [("u", "v", "capacity", "kind"), *self.links]
        hosts = [("node", "upload", "download")]
        hosts += [(n, self.uploads.get(n, ""), self.downloads.get(n, "")) for n in self.nodes]
        _write(network, hosts if self.switched else links)
        if self.switched or not (self.uploads or self.downloads):
            return network, None
        _write(limits, hosts)
        return network, limits


def behind_a_switch(names):
    return [(u, v, inf, "duplex") for u, v in combinations(names, 2)]


def problem(name):
    if name in ("triangle", "butterfly") or name.startswith("combination"):
        return _example(*name.split("-"))
    shape, receivers, capacities, *limited = name.rsplit("-", 2 + name.endswith("-limited"))
    random = Random(name)
    if shape.startswith("hosts"):
        links = behind_a_switch(f"h{i}" for i in range(int(shape.removeprefix("hosts"))))
    else:
        draw = _CAPACITIES[capacities]
        links = [(f"n{u}", f"n{v}", *draw(random)) for u, v in _shape(shape, random)]
    made = Problem(links, "", [])
    # The narrowest terminal would set the rate by itself, so they come from the widest nodes.
    width = dict.fromkeys(made.nodes, 0)
    for u, v, capacity, _ in links:
        width[u] += capacity
        width[v] += capacity
    count = len(width) if receivers == "all" else int(receivers) + 1
    widest = sorted(width, key=width.get, reverse=True)[: max(count, len(width) // 2)]
    made.source, *made.receivers = random.sample(widest, count)
    if made.switched:
        made.uploads = {host: _CAPACITIES[capacities](random)[0] for host in width}
        made.uploads[made.source] *= 4
        made.downloads = {host: 100 * random.randint(1, 4) for host in made.receivers[::2]}
    elif limited:
        for limits, low, high in ((made.uploads, 0.05, 0.5), (made.downloads, 0.4, 0.8)):
            for node in random.sample(made.nodes, 2 * len(width) // 3):
                limits[node] = round(width[node] * random.uniform(low, high))
        made.uploads.pop(made.source, None)
    return made


def _example(name, *numbers):
    if name == "triangle":
        pairs, receivers = combinations(["S", "T1", "T2"], 2), ["T1", "T2"]
    elif name == "butterfly":
        pairs = map(str.split, "S A,S B,A T1,B T2,A C,B C,C D,D T1,D T2".split(","))  # noqa: SIM905
        receivers = ["T1", "T2"]
    else:  # a receiver for each choice of so many of the relays
        relays = [f"R{i}" for i in range(int(numbers[0]))]
        chosen = {f"T{i}": some for i, some in enumerate(combinations(relays, int(numbers[1])))}
        pairs = [("S", r) for r in relays] + [(r, t) for t in chosen for r in chosen[t]]
        receivers = list(chosen)
    return Problem([(u, v, 10, "shared") for u, v in pairs], "S", receivers)


def _shape(shape, random):
    """Pairs of node numbers. NetworkX's generators are not bound to repeat between releases."""
    family, digits = re.fullmatch(r"(.*?)(\d*)", shape).groups()
    count = int(digits or 0)
    if family == "ring":
        return [(i, (i + 1) % count) for i in range(count)]
    if family in ("grid", "torus"):
        side, wraps = isqrt(count), family == "torus"
        across = [(i, i - i % side + (i + 1) % side) for i in range(count)]
        down = [(i, (i + side) % count) for i in range(count)]
        return [(u, v) for u, v in across + down if wraps or u < v]
    if family == "regular":  # two rings, each in an order of its own
        rings = [random.sample(range(count), count) for _ in range(2)]
        return sorted({tuple(sorted((r[i - 1], r[i]))) for r in rings for i in range(count)})
    if family == "powerlaw":  # Barabási and Albert: each node joins two, drawn by their degree
        pairs = [(0, 1)]
        for node in range(2, count):
            ends = set()
            while len(ends) < 2:
                ends.add(random.choice(random.choice(pairs)))
            pairs += [(end, node) for end in sorted(ends)]
        return pairs
    key = f"gabriel/{count}/0" if family == "gabriel" else _TOPOHUB.get(shape, f"sndlib/{shape}")
    return [(edge["source"], edge["target"]) for edge in topohub.get(key)["edges"]]


def _write(path, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
