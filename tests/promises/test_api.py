"""The functions, keywords, classes and attributes of each release keep working."""

import asyncio
import inspect
import json
from operator import attrgetter
from pathlib import Path

import networkx as nx
import pytest

import braidcast
from tests.promises import program
from tests.promises.releases import HOST, RELEASES, SECOND

SURFACES = [release.recorded("surface") for release in RELEASES]
READING = {"links": "duplex", "default_capacity": 6, "unit": "Mbit/s"}
NETWORKS = [
    {"network": "odd.csv", "columns": "a,b,width", **READING},
    {"network": Path("odd.graphml"), "capacity": "width", **READING},
    {
        "network": "survey.json",
        "format": "json",
        "table": "edges",
        "repeats": "mean",
        "all_links": "shared",
        "limits": "limits.csv",
    },
]
TERMINALS = {"source": "S", "receivers": ["T1", "T2"]}
PAPER = {"rule": "paper", "step_a": "50M", "step_b": 1, "step_c": 9, "projection": "5.4"}
COMPUTING = {**TERMINALS, **PAPER, "gap": 1e-3, "max_rounds": 900, "flows": False}
ACCELERATED = dict.fromkeys(PAPER) | {"rule": "accelerated"}  # the paper's rule is slow with limits
SWITCHES = "delete verbose checksum copy_links keep_dirlinks hard_links compress".split()  # noqa: SIM905
RATE = pytest.approx(9e6, rel=1e-3)


def assert_every_keyword(name, *calls):
    for surface in SURFACES:
        assert set(surface["functions"].get(name, ())) <= {key for call in calls for key in call}


def on_each_file(name, last=(), **options):
    """A function's results. Between them, the calls use every keyword that it has had."""
    calls = [network | options for network in NETWORKS]
    calls[-1].update(last)
    assert_every_keyword(name, *calls)
    results = [getattr(braidcast, name)(**call) for call in calls]
    return [asyncio.run(r) if inspect.iscoroutine(r) else r for r in results]


def test_every_public_name_is_tested_here(release):
    surface = release.recorded("surface")
    text = Path(__file__).read_text()
    for name in [*surface["functions"], *surface["classes"]]:
        assert name in braidcast.__all__
        assert f"braidcast.{name}" in text or f'"{name}"' in text


def test_arguments_keep_their_places_and_no_more_are_required(release):
    for name, then in release.recorded("surface")["signatures"].items():
        now = inspect.signature(attrgetter(name)(braidcast))
        places = then["positional"]
        assert now.bind_partial(*places).arguments == {place: place for place in places}, name
        now.bind(**dict.fromkeys(then["required"]))


def test_solve():
    rounds = []
    options = {"method": "subgradient", "rate": None, "progress": lambda *r: rounds.append(r)}
    options |= {"trees": False, "least_cost": False, "sources": None}
    for plan in on_each_file("solve", last=ACCELERATED, **COMPUTING, **options):
        assert (plan.rate, plan.flows) == (RATE, None)
    assert rounds[-1][1:] == (RATE, RATE)
    assert braidcast.solve("three.toml", method="lp").rate == pytest.approx(13.5e6)
    refused = braidcast.solve("three.toml", rate="14M")
    assert (refused.asked_rate, refused.feasible) == (14e6, False)


def test_the_further_questions():
    packed = braidcast.solve("priced.csv", "S", "all", trees=True)
    assert packed.tree_rate == pytest.approx(13.5e6, rel=2e-6)
    assert_whole(packed.trees[0], "Tree")
    cheapest = braidcast.solve("priced.csv", "S", "all", least_cost=True, rate="6M")
    assert cheapest.cost == pytest.approx(12e6)
    gathered = braidcast.solve("priced.csv", receivers="all", sources="all")
    assert gathered.sources == gathered.senders == ("S", "T1", "T2")


@pytest.mark.parametrize("name", ["run", "run_async"])
def test_run(name):
    rounds = []
    options = {"coordinator": False, "simulate": True, "seed": 3, "last": ACCELERATED}
    for plan in on_each_file(name, **COMPUTING, **options, progress=lambda *r: rounds.append(r)):
        assert (plan.rate, plan.flows) == (RATE, None)
    assert rounds[-1][1:] == (RATE, RATE)


def test_verify_and_load_plan():
    plan, limited = (braidcast.solve(**NETWORKS[at], **TERMINALS) for at in (0, -1))
    plan.save("plan.json")
    assert braidcast.load_plan(path="plan.json").to_dict() == json.loads(plan.to_json())
    for given in (plan, "plan.json"):
        checked = on_each_file("verify", plan=given, last={"plan": limited})
        assert [each.rate for each in checked] == [RATE] * 3
    with pytest.raises(braidcast.PlanRejected):
        braidcast.verify("butterfly.toml", plan)


def test_distance_ratio():
    distances = {("S", "T1"): 1, ("T2", "T1", "oneway"): 1}
    priced = {"distances": {("T1", "T2"): 1}, "prices": {("S", "upload"): 1}}
    ratios = on_each_file("distance_ratio", **TERMINALS, distances=distances, last=priced)
    assert ratios == [RATE] * 3


@pytest.mark.parametrize(("dual", "sense"), [(False, "max"), (True, "min")])
def test_export_lp(dual, sense):
    on_each_file("export_lp", **TERMINALS, path="model.lp", dual=dual)
    assert any(x.lower().startswith(sense) for x in Path("model.lp").read_text().splitlines())


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph, nx.DiGraph, nx.MultiDiGraph])
def test_graphs_with_positional_terminals(kind):
    graph = nx.complete_graph(3, kind)
    plan = braidcast.solve(graph, 0, "all", default_capacity=9)
    assert plan.rate == pytest.approx(18 if graph.is_directed() else 13.5, rel=2e-6)
    assert plan.relabel(str).receivers == ("1", "2")


def test_limits_as_a_mapping_and_as_attributes():
    graph = nx.complete_graph(3)
    nx.set_edge_attributes(graph, {(0, 1): 100, (0, 2): 100, (1, 2): 6}, "capacity")
    mapped = braidcast.solve(graph, 0, "all", limits={0: (12, None)})
    graph.nodes[0]["upload"] = 12
    for plan in (mapped, braidcast.solve(graph, 0, "all")):
        assert plan.rate == pytest.approx(9, rel=2e-6)
        assert [limit[:3] for limit in plan.limits] == [(0, "upload", 12)]


def assert_whole(value, name):
    """It has every attribute that its class has had. A tuple has them in their old places."""
    kind = getattr(braidcast, name)
    assert isinstance(value, kind)
    for surface in (surface for surface in SURFACES if name in surface["classes"]):
        values = {key: getattr(value, key) for key in surface["classes"][name]}
        if signature := surface["signatures"].get(name):
            given = tuple(values[key] for key in signature["positional"])
            assert tuple(value) == given
            assert kind(*given) == value


def test_classes():
    plan = braidcast.solve(**NETWORKS[-1], **TERMINALS)
    assert_whole(plan, "Plan")
    assert plan.gap <= 1e-6
    assert sum(f for (_, v), f in plan.flows["T1"].items() if v == "T1") == pytest.approx(plan.rate)
    parts = {"Arc": plan.arcs, "Cut": plan.cuts, "Distance": plan.distances, "Limit": plan.limits}
    for name, items in parts.items():
        assert_whole(items[0], name)


def assert_delivers(name, receiver, *other_calls, **options):
    """One file into `inbox`, where it replaces another."""
    Path("inbox").mkdir(exist_ok=True)
    Path("inbox/renamed").write_text("old")
    data, seen = Path("odd.csv").read_bytes(), []
    options |= {"paths": "odd.csv", "name": "renamed", "overwrite": True}
    options |= {"progress": lambda received, total: seen.append((received, total))}
    options |= {"include": "renamed", "include_from": "included.txt", "bwlimit": "200Mbit/s"}
    options |= {"exclude": ["*.o"], "exclude_from": [Path("excluded.txt")], "dry_run": False}
    options |= dict.fromkeys(SWITCHES, True)
    assert_every_keyword(name, options, *other_calls)
    delivery = getattr(braidcast, name)(**options)

    assert Path("inbox/renamed").read_bytes() == data
    assert seen[-1][0] == {receiver: seen[-1][1]}
    assert_whole(delivery, "Delivery")
    assert (delivery.files, delivery.size, delivery.sent) == (1, len(data), len(data))
    assert (delivery.failed, list(delivery.finished)) == ({}, [receiver])
    assert (delivery.skipped, delivery.unreadable, delivery.warnings) == ((), (), ())
    assert delivery.goodput == pytest.approx(8 * delivery.sent / delivery.seconds)
    assert_whole(receipt := delivery.receivers[receiver], "Receipt")
    assert (receipt.written, receipt.identical, receipt.failed) == (1, 0, 0)
    assert (receipt.delivered, receipt.errors) == (True, ())
    assert (receipt.deleted, receipt.changes) == (0, (("replace", "renamed"),))


def test_send():
    program.unpack_deployed(SECOND)
    with program.serving(SECOND):
        program.whole_status()
        assert_delivers("send", "T1", operator="net/operator.toml")
        again = braidcast.send(Path("net/operator.toml"), [Path("odd.csv")], name="renamed")
        assert (again.sent, again.receivers["T1"].identical) == (0, 1)
        assert list(braidcast.send("net/operator.toml", "three.toml", name="renamed").failed) == [
            "T1"
        ]


def test_copy():
    reaching = {"rsh": ["sh", "rsh"], "remote_command": "python -P -m braidcast"}
    reaching |= {"port": "20000-29999", "login_timeout": 120, "limits": Path("caps.csv")}
    coded = {"hosts": "hostfile", "into": "coded", "rsh": "sh rsh", "network": "stated.json"}
    coded |= {"format": "json", "table": "edges", "capacity": "width", "columns": None}
    coded |= {"repeats": "mean", "all_links": "shared", **READING}
    assert_delivers("copy", HOST, coded, to=f"{HOST}:inbox", timeout=120, **reaching)
    delivery = braidcast.copy("odd.csv", **coded)
    assert (delivery.failed, delivery.plan.rate) == ({}, pytest.approx(90e6))


def test_a_host_that_fails_raises_nothing():
    limits = {"source": ("200 Mbit/s", None)}
    delivery = braidcast.copy(["odd.csv"], [f"{HOST}:inbox"], rsh="false", limits=limits)
    assert delivery.failed == {HOST: delivery.receivers[HOST].errors[0]}
    assert not delivery.receivers[HOST].delivered


def test_errors():
    with pytest.raises(braidcast.InputError) as refusal:
        braidcast.solve("missing.csv")
    assert isinstance(refusal.value, ValueError)
    assert not issubclass(braidcast.RunError, braidcast.InputError)
