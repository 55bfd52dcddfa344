"""Several sources, against an LP of this file's own, and what `verify` makes of their plans."""

import csv
import json
import shlex
from dataclasses import replace
from random import Random

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

import braidcast
from braidcast.network.model import KINDS, Multicast, NetworkBuilder
from braidcast.network.verifier import check_plan
from braidcast.protocol.planning.settings import Settings
from braidcast.solver.answer import answer
from tests.helpers import BUTTERFLY, ROOT, assert_refused
from tests.shared_data import ABSENT, SHARED

GPUS = ROOT / "examples" / "gpus.toml"


def drawn(seed):
    random, builder = Random(seed), NetworkBuilder()
    count, scale = random.randint(2, 7), 10 ** random.choice([0, 0, -3, 9])
    pairs = [(random.randrange(node), node) for node in range(1, count)]
    pairs += [random.sample(range(count), 2) for _ in range(random.randint(count, 3 * count))]
    for u, v in pairs:
        builder.add_link(str(u), str(v), scale * random.uniform(0.5, 20), random.choice(KINDS))
    network = builder.build()
    for limits in (network.uploads, network.downloads) if seed % 2 else ():
        for node in random.sample(range(count), random.randint(0, count)):
            limits[node] = scale * random.uniform(0.5, 30) * (random.random() < 0.9)
    sources, receivers = (random.sample(range(count), random.randint(n, count)) for n in (2, 1))
    return Multicast(network, sources[0], tuple(receivers), tuple(sources)), scale


def lp_rate(multicast, scale):
    """The rate, each arc's load, and each receiver's flow on it. There is no hub here."""
    network, receivers = multicast.network, multicast.receivers
    links, nodes = list(network.links()), range(len(network.names))
    arcs = [arc for link in links for arc in ((link.u, link.v), (link.v, link.u))]
    unit = np.eye(1 + len(arcs) * (1 + len(receivers)))
    load, *flows = unit[1:].reshape(-1, len(arcs), len(unit))
    rows = [(row, 0.0) for flow in flows for row in flow - load]
    for e, (_, _, forward, backward, shared) in enumerate(links):
        rows += [(load[2 * e], forward + shared), (load[2 * e + 1], backward + shared)]
        rows += [(load[2 * e] + load[2 * e + 1], forward + backward + shared)]
    at = [np.array([[arc[end] == node for arc in arcs] for node in nodes], float) for end in (0, 1)]
    for ends, limits in zip(at, (network.uploads, network.downloads), strict=True):
        rows += [(ends[node] @ load, limit) for node, limit in limits.items()]
    balance = [
        (at[0] - at[1])[node] @ flow - unit[0] * (node in multicast.sources)
        for receiver, flow in zip(receivers, flows, strict=True)
        for node in nodes
        if node != receiver
    ]
    fits, room = zip(*rows, strict=True)
    return -linprog(-unit[0], fits, np.array(room) / scale, balance, [0] * len(balance)).fun * scale


@pytest.mark.parametrize("seed", range(40))
def test_the_rate_is_that_of_an_independent_lp_and_is_proved(seed):
    multicast, scale = drawn(seed)
    method, flows = "lp" if seed % 5 == 4 else "subgradient", seed % 3 > 0
    plan = answer(multicast, Settings(), method=method, flows=flows)
    assert plan.converged
    assert plan.rate == pytest.approx(lp_rate(multicast, scale), rel=2e-6, abs=1e-9 * scale)
    check_plan(multicast.network, plan)


def test_the_shared_answers(cli):
    if not (table := SHARED / "questions" / "expected.csv").exists():
        pytest.skip(ABSENT)
    rows = [r for r in csv.DictReader(table.read_text().splitlines()) if r["key"] == "rate"]
    assert rows
    for row in rows:
        result = cli("solve", table.with_name(row["file"]), *shlex.split(row["options"]), "--json")
        assert json.loads(result.stdout)["rate"] == pytest.approx(float(row["right"]), rel=1e-6)


def test_all_gather_is_stored_so_that_no_earlier_release_misreads_it(cli, tmp_path):
    path = tmp_path / "plan.json"
    assert cli("solve", GPUS, "--sources", "all", "--out", path).returncode == 0
    content = json.loads(path.read_text())
    assert (content["format"], len(content["sources"]), "source" in content) == (2, 16, False)
    assert content["rate"] == pytest.approx(100e9)  # eight sources' data must cross eight links
    assert "each of a0" in cli("verify", GPUS, path, "--sources", "all").stdout
    for other in (["--source", "a0"], ["--sources", "a0,a1"]):
        assert "its sources are" in cli("verify", GPUS, path, *other).stderr
    path.write_text(json.dumps(content | {"format": 1, "source": "a0"}))
    assert_refused(cli("verify", GPUS, path), "has format 2")


@pytest.mark.parametrize(("rate", "feasible"), [(2.9, True), (3, True), (3.001, False)])
def test_a_rate_is_decided_and_the_plan_has_the_graphs_own_nodes(rate, feasible):
    ring = nx.cycle_graph(4)  # each of four sources' data must cross three of the four links
    plan = braidcast.solve(ring, sources="all", receivers="all", rate=rate, default_capacity=9)
    assert (plan.feasible, plan.sources) == (feasible, (0, 1, 2, 3))
    braidcast.verify(ring, plan, default_capacity=9)


def test_hosts_behind_a_switch_gather_at_their_downloads(tmp_path):
    def table(count):
        rows = "".join(f"h{n},100,38\n" for n in range(count))
        (path := tmp_path / "hosts.csv").write_text(f"node,upload,download\n{rows}")
        return path

    plan = braidcast.solve(table(20), sources="h0,h1,h2", receivers="h0,h1,h2,h3")
    assert braidcast.verify(table(20), plan).rate == pytest.approx(38 / 3)
    with pytest.raises(braidcast.InputError, match="at most 64 hosts"):
        braidcast.solve(table(65), sources="all", receivers="all")


@pytest.mark.parametrize("flows", [True, False])
def test_a_plan_that_claims_too_much_is_rejected(flows):
    plan = braidcast.solve(BUTTERFLY, sources=["S", "T1"], receivers=["T1", "T2"], flows=flows)
    everything = braidcast.Cut(0.0, ("S", "T1", "T2"))
    for words, changes in {
        "value|conserved|bring at most": {"sources": ("S", "T1", "D")},
        "not conserved|bring at most": {"rate": plan.rate * 1.001},
        "the sources outside": {"cuts": tuple(c._replace(weight=c.weight / 2) for c in plan.cuts)},
        "every source": {"cuts": (*plan.cuts, everything)},
        "a source is repeated": {"sources": ("S", "T1", "T1")},
        "unreachable": {"unreachable": ("T2",)},
    }.items():
        with pytest.raises(braidcast.PlanRejected, match=words):
            braidcast.verify(BUTTERFLY, replace(plan, **changes))


@pytest.mark.parametrize(
    "options",
    [
        "--sources S,A --source S",
        "--sources S,A --trees",
        "--sources S,A --least-cost",
        "--sources S,A --export-dual x.lp",
        "--trees --least-cost",
        "--trees --rate 1M",
    ],
)
def test_what_does_not_go_together_is_refused_by_name(cli, options):
    flags = [word for word in options.split() if word.startswith("--")]
    assert_refused(cli("solve", BUTTERFLY, *options.split()), *flags, "cannot be combined")


@pytest.mark.parametrize(("sources", "words"), [("S,Q", "unknown source"), ("S,S", "is repeated")])
def test_bad_sources_are_named(cli, sources, words):
    assert_refused(cli("solve", BUTTERFLY, "--sources", sources), words)
