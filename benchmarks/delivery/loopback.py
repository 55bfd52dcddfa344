"""Goodput against the planned rate, with real processes and real files.

Each transfer takes SECONDS at the planned rate. "Fullest link" is the largest part of its
capacity that any link carried, both directions and all of Braidcast's headers counted.
"""

import argparse
import filecmp
import json
import os
import tempfile
from itertools import combinations
from pathlib import Path

from benchmarks.common import COMMAND, heading, measure, reference, row
from benchmarks.single_tree import forward_along_tree
from braidcast.network.model import Multicast
from braidcast.protocol.planning.settings import Settings
from braidcast.solver.answer import answer
from tests.deploy import namespaces
from tests.helpers import multicast_of

SECONDS = 12
BUTTERFLY = ["S A", "S B", "A T1", "B T2", "A C", "B C", "C D", "D T1", "D T2"]


def butterfly(rate: float) -> Multicast:
    return multicast_of([(*pair.split(), rate / 2) for pair in BUTTERFLY], "S", ["T1", "T2"])


def combination() -> Multicast:
    triples = ["".join(triple) for triple in combinations("abcde", 3)]
    links = [("S", relay, 10) for relay in "abcde"]
    return multicast_of(links + [(r, t, 10) for t in triples for r in t], "S", triples)


def cycle() -> Multicast:
    links = [("S", name, 20, "oneway") for name in "ABC"]
    return multicast_of(links + [(*arc, 40, "oneway") for arc in ("AB", "BC", "CA")], "S", "ABC")


def prepare(multicast: Multicast, folder: Path, size: int = 0) -> list[object]:
    """Writes the network and the file to send. Returns the arguments that name the network."""
    names, rows = multicast.network.names, ["u,v,capacity,kind"]
    for u, v, forward, backward, shared in multicast.network.links():
        parts = ((u, v, shared, "shared"), (u, v, forward, "oneway"), (v, u, backward, "oneway"))
        rows += [f"{names[a]},{names[b]},{c},{kind}" for a, b, c, kind in parts if c]
    (folder / "net.csv").write_text("\n".join(rows))
    size = size or int(answer(multicast, Settings()).rate * 1e6 / 8 * SECONDS)
    with (folder / "file").open("wb") as file:
        for start in range(0, size, 2**24):
            file.write(os.urandom(min(2**24, size - start)))
        os.fsync(file.fileno())
    receivers = ",".join(names[receiver] for receiver in multicast.receivers)
    return [folder / "net.csv", "--source", names[multicast.source], "--receivers", receivers]


def fullest_link(multicast: Multicast, plan: dict) -> float:
    transfer, names = plan["stats"]["transfer"], multicast.network.names
    used = {
        (x["from"], x["to"]): 8e-6 * x["bytes"] / transfer["seconds"] for x in transfer["links"]
    }
    return max(
        (used.get((names[u], names[v]), 0) + used.get((names[v], names[u]), 0)) / sum(capacities)
        for u, v, *capacities in multicast.network.links()
    )


def on_loopback(multicast: Multicast, size: int = 0) -> tuple[dict, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        network = prepare(multicast, folder, size)
        run = measure("run", *network, "--send", folder / "file", "--into", folder, "--json")
        plan = json.loads(run.output)
        for receiver in plan["receivers"]:
            if not filecmp.cmp(folder / "file", folder / receiver / "file", shallow=False):
                raise SystemExit(f"{receiver} got other bytes")
        return plan, run.node_megabytes


def in_shaped_namespaces(multicast: Multicast) -> tuple[dict, float]:
    """The kernel holds each direction to its link's capacity, TCP/IP's headers included."""
    with (
        tempfile.TemporaryDirectory() as name,
        namespaces.Lan(multicast.network, Path(name)) as lan,
    ):
        folder, names = lan.folder, multicast.network.names
        for link in multicast.network.links():
            for u, v in ((names[link.u], names[link.v]), (names[link.v], names[link.u])):
                shape = f"root tbf rate {link.shared}mbit burst 64kb latency 50ms".split()
                lan.run(u, "tc", "qdisc", "add", "dev", lan.device(u, v), *shape)
        (folder / "hosts").write_text("".join(f"{n} {lan.ipv4(n)}\n" for n in names))
        network = prepare(multicast, folder)
        measure(
            "deploy", *network, "--hosts", folder / "hosts", "--out", folder, "--no-coordinator"
        )
        for node in names:
            lan.start(node, "node", folder / f"nodes/{node}.toml")
        source, operator = names[multicast.source], folder / "operator.toml"
        lan.run(source, *COMMAND, "status", operator, "--wait")
        plan = json.loads(lan.run(source, *COMMAND, "send", operator, folder / "file", "--json"))
        return plan, forward_along_tree(multicast, SECONDS, lan)


def show(title: str, multicast: Multicast, plan: dict, last: object) -> None:
    goodput, rate = plan["stats"]["goodput"], plan["rate"]
    fullest = f"{fullest_link(multicast, plan):.1%}"
    row(title, f"{rate:.4g}", f"{goodput:.4g}", f"{goodput / rate:.1%}", fullest, last)


def networks() -> None:
    heading("network", "planned, Mbit/s", "goodput", "part", "fullest link", "best single tree")
    chosen = {"butterfly": butterfly(40), "combination, 3 of 5": combination(), "cycle": cycle()}
    chosen |= {case.name: case.multicast() for case in reference("polska-10-random")}
    for title, multicast in chosen.items():
        tree = forward_along_tree(multicast, SECONDS)
        show(title, multicast, on_loopback(multicast)[0], f"{tree / 1e6:.4g}")
    if reason := namespaces.unavailable():
        print(f"skipped the shaped links: {reason}")
    else:
        plan, tree = in_shaped_namespaces(butterfly(40))
        show("butterfly, shaped by tbf", butterfly(40), plan, f"{tree / 1e6:.4g}")


def fastest() -> None:
    heading("butterfly with", "planned, Mbit/s", "goodput", "part", "fullest link", "MB per node")
    for field, rates in (("isal", range(400, 2000, 100)), ("numpy", range(40, 400, 20))):
        os.environ["BRAIDCAST_FIELD"] = field
        for rate in rates:
            plan, megabytes = on_loopback(butterfly(rate))
            show(field, butterfly(rate), plan, round(megabytes))
            if plan["stats"]["goodput"] < 0.9 * rate:
                break
    del os.environ["BRAIDCAST_FIELD"]


def large_file() -> None:
    heading("file", "planned, Mbit/s", "goodput", "part", "fullest link", "MB per node")
    plan, megabytes = on_loopback(butterfly(400), size=2 * 10**9)
    show("2 GB", butterfly(400), plan, round(megabytes))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (networks, fastest, large_file)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for title, part in parts.items():
        if only in (None, title):
            part()
