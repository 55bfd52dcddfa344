"""A damaged file is read, or refused in one line. Nothing but InputError may escape."""

import gzip
import json
import random
import time

import networkx as nx
import pytest

from braidcast.network.errors import InputError
from tests.helpers import CAMPUS, ROOT

GRAPH = nx.Graph([("a", "b", {"capacity": 1}), ("b", "c", {"capacity": 2.5, "kind": "duplex"})])
GRAPH.add_node("a", x=1.0, y=2.0, name="Alpha")

SAMPLES = {
    "toml": CAMPUS.read_text(),
    "csv": (ROOT / "examples" / "islands.csv").read_text(),
    "graphml": "\n".join(nx.generate_graphml(GRAPH)),
    "gml": "\n".join(nx.generate_gml(GRAPH)).replace("x 1.0", "graphics [ x 1 a [ b 2 ] ]"),
    "json": json.dumps(nx.node_link_data(GRAPH, edges="links")),
    "dicts": "\n".join(nx.generate_edgelist(GRAPH)),
    "edges": '# u v capacity\na b 1 Mbit/s\n"b b" c 2G # old\nc a 3M\n',
    "dimacs": "c tiny\np max 4 3\nn 1 s\nn 3 t\na 1 2 5\na 2 1 4\na 2 3 7\n",
    "brite": "Topology: ( 2 )\nNodes: ( 2 )\n0 1 2\n1 3 4\nEdges: ( 1 )\n0 0 1 2 3 4 0 0 E_RT U\n",
}
AWKWARD = [*"[]{}\"'#&,;\n\t -0²٣", "null", "[]", "{}", "1e999", "9" * 5000, "\\ud800", "&#0;"]
ROUNDS = 400


def damaged(original, rng):
    data = bytearray(original)
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        copied = data[other : other + rng.randint(1, 30)]
        patch = rng.choice([b"", rng.randbytes(1), copied, rng.choice(AWKWARD).encode()])
        data[at : at + rng.randint(0, 8)] = patch
    return bytes(data)


def is_read(read, content, name="net"):
    try:
        network = read(content, name)
    except InputError as error:
        assert "\n" not in str(error)
        assert len(str(error)) < 2000
        return False
    assert min(network.forward + network.backward + network.shared, default=0) >= 0
    assert all(name.encode() for name in network.names)
    return True


@pytest.mark.parametrize("form", [*SAMPLES, "gz"])
def test_damaged_bytes(read, form):
    original = SAMPLES.get(form, SAMPLES["csv"]).encode()
    original = gzip.compress(original, mtime=0) if form == "gz" else original
    assert is_read(read, original)
    rng = random.Random(1)
    outcomes = {is_read(read, damaged(original, rng), f"net.{form}") for _ in range(ROUNDS)}
    assert outcomes == {True, False}


def test_valid_json_of_any_shape(read):
    rng = random.Random(1)
    keys = ["nodes", "links", "graph", "elements", "data", "id", "source", "target", "pos", "name"]

    def anything(depth):
        size = range(rng.randrange(4))
        match rng.randrange(3) if depth else 0:
            case 0:
                return rng.choice([None, True, 0, 1, 2.5, "", "a", "b"])
            case 1:
                return [anything(depth - 1) for _ in size]
        return {rng.choice(keys): anything(depth - 1) for _ in size}

    for _ in range(ROUNDS):
        content = json.loads(SAMPLES["json"])
        holder = rng.choice([content, content["nodes"][0], content["links"][0]])
        holder[rng.choice(keys)] = anything(3)
        is_read(read, json.dumps(content))


@pytest.mark.parametrize("form", SAMPLES)
def test_long_runs_take_linear_time(read, form):
    """A pattern that backtracks would take minutes on one of these."""
    text = SAMPLES[form]
    started = time.process_time()
    for run in (" ", "\n", "1", ".a", "[", "(", '"', "#\n", "a "):
        for at in (0, text.index("1")):
            is_read(read, text[:at] + run * 40_000 + text[at:], f"net.{form}")
    assert time.process_time() - started < 10
