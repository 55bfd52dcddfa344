"""The functions, keywords, classes and attributes of the first release keep working."""

import asyncio
import inspect
import json
from pathlib import Path

import networkx as nx
import pytest

import braidcast
from tests.promises.program import recorded

SURFACE = recorded("surface")
READING = {"links": "duplex", "default_capacity": 6, "unit": "Mbit/s"}
NETWORKS = [
    {"network": "odd.csv", "columns": "a,b,width", **READING},
    {"network": Path("odd.graphml"), "capacity": "width", **READING},
]
TERMINALS = {"source": "S", "receivers": ["T1", "T2"]}
PAPER = {"rule": "paper", "step_a": "50M", "step_b": 1, "step_c": 9, "projection": "5.4"}
COMPUTING = {**TERMINALS, **PAPER, "gap": 1e-3, "max_rounds": 900, "flows": False}
RATE = pytest.approx(9e6, rel=1e-3)


def on_both_files(name, **options):
    """A function's results. Between them, the two calls use every keyword that it had."""
    calls = [network | options for network in NETWORKS]
    assert set(SURFACE["functions"][name]) <= {keyword for call in calls for keyword in call}
    results = [getattr(braidcast, name)(**call) for call in calls]
    return [asyncio.run(r) if inspect.iscoroutine(r) else r for r in results]


def test_every_public_name_is_tested_here():
    text = Path(__file__).read_text()
    for name in [*SURFACE["functions"], *SURFACE["classes"]]:
        assert name in braidcast.__all__
        assert f"braidcast.{name}" in text or f'"{name}"' in text


def test_solve():
    rounds = []
    options = {"method": "subgradient", "rate": None, "progress": lambda *r: rounds.append(r)}
    for plan in on_both_files("solve", **COMPUTING, **options):
        assert (plan.rate, plan.flows) == (RATE, None)
    assert rounds[-1][1:] == (RATE, RATE)
    assert braidcast.solve("three.toml", method="lp").rate == pytest.approx(13.5e6)
    refused = braidcast.solve("three.toml", rate="14M")
    assert (refused.asked_rate, refused.feasible) == (14e6, False)


@pytest.mark.parametrize("name", ["run", "run_async"])
def test_run(name):
    rounds = []
    options = {"coordinator": False, "simulate": True, "seed": 3}
    for plan in on_both_files(name, **COMPUTING, **options, progress=lambda *r: rounds.append(r)):
        assert (plan.rate, plan.flows) == (RATE, None)
    assert rounds[-1][1:] == (RATE, RATE)


def test_verify_and_load_plan():
    plan = braidcast.solve(**NETWORKS[0], **TERMINALS)
    plan.save("plan.json")
    assert braidcast.load_plan(path="plan.json").to_dict() == json.loads(plan.to_json())
    for given in (plan, "plan.json"):
        assert [checked.rate for checked in on_both_files("verify", plan=given)] == [RATE, RATE]
    with pytest.raises(braidcast.PlanRejected):
        braidcast.verify("butterfly.toml", plan)


def test_distance_ratio():
    distances = {("S", "T1"): 1, ("T2", "T1", "oneway"): 1}
    assert on_both_files("distance_ratio", **TERMINALS, distances=distances) == [RATE, RATE]


@pytest.mark.parametrize(("dual", "sense"), [(False, "max"), (True, "min")])
def test_export_lp(dual, sense):
    on_both_files("export_lp", **TERMINALS, path="model.lp", dual=dual)
    assert any(x.lower().startswith(sense) for x in Path("model.lp").read_text().splitlines())


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph, nx.DiGraph, nx.MultiDiGraph])
def test_graphs_with_positional_terminals(kind):
    graph = nx.complete_graph(3, kind)
    plan = braidcast.solve(graph, 0, "all", default_capacity=9)
    assert plan.rate == pytest.approx(18 if graph.is_directed() else 13.5, rel=2e-6)
    assert plan.relabel(str).receivers == ("1", "2")


def test_classes():
    plan = braidcast.solve("three.toml")
    assert isinstance(plan, braidcast.Plan)
    values = {name: getattr(plan, name) for name in SURFACE["classes"]["Plan"]}
    fields = [name for name, value in values.items() if not callable(value) and name != "gap"]
    assert braidcast.Plan(*(values[name] for name in fields)).to_dict() == plan.to_dict()
    assert plan.gap <= 1e-6
    assert sum(f for (_, v), f in plan.flows["T1"].items() if v == "T1") == pytest.approx(plan.rate)
    for name, items in (("Arc", plan.arcs), ("Cut", plan.cuts), ("Distance", plan.distances)):
        assert isinstance(items[0], getattr(braidcast, name))
        assert tuple(items[0]) == tuple(getattr(items[0], a) for a in SURFACE["classes"][name])


def test_errors():
    with pytest.raises(braidcast.InputError) as refusal:
        braidcast.solve("missing.csv")
    assert isinstance(refusal.value, ValueError)
    assert not issubclass(braidcast.RunError, braidcast.InputError)
