import asyncio
import doctest

import networkx as nx
import numpy as np
import psutil
import pytest

import braidcast
from tests.helpers import BUTTERFLY


def triangle(make=nx.Graph, nodes=(0, 1, 2), **data):
    graph = make()
    graph.add_edges_from(nx.utils.pairwise(nodes, cyclic=True), **(data or {"capacity": 9}))
    return graph


def test_the_public_names():
    assert all(getattr(braidcast, name).__name__ == name for name in braidcast.__all__)
    assert doctest.testmod(braidcast) == (0, 4)


@pytest.mark.parametrize(
    ("kind", "rate"),
    [(nx.Graph, 13.5), (nx.DiGraph, 9), (nx.MultiGraph, 27), (nx.MultiDiGraph, 18)],
)
def test_the_four_kinds_of_graph(kind, rate):
    graph = triangle(kind)
    graph.add_edges_from(list(graph.edges(data=True)))
    assert braidcast.verify(graph, braidcast.solve(graph, 0, "all")).rate == pytest.approx(rate)


@pytest.mark.parametrize("compute", [braidcast.solve, braidcast.run])
def test_any_hashable_is_a_node(compute):
    nodes = [(0, 1), 1, "1", "", frozenset("x")]
    graph = triangle(nodes=nodes)
    plan = braidcast.verify(graph, compute(graph, (0, 1), [1, "1"]))
    assert (plan.source, plan.receivers) == ((0, 1), (1, "1"))
    assert {arc.tail for arc in plan.arcs} == set(nodes)
    assert plan.flows[1][(0, 1), 1] > 0
    with pytest.raises(braidcast.InputError, match="same as text"):
        plan.to_json()


def test_one_receiver_may_stand_alone():
    assert braidcast.solve(nx.grid_2d_graph(2, 2), (0, 0), (1, 1), default_capacity=1).rate == 2


def test_attributes_units_and_kinds():
    graph = triangle(speed="1 Gbit/s", kind="duplex")
    plan = braidcast.solve(graph, 0, [1, 2], capacity="speed", max_rounds=np.int64(5))
    assert (plan.rate, plan.unit) == (2e9, "bit/s")
    assert braidcast.solve(triangle(capacity=np.float32(2)), 0, 1, links="duplex").rate == 4


def test_a_saved_plan_verifies_against_its_graph(tmp_path):
    plan = braidcast.solve(triangle(), 0, [1, 2], method="lp")
    plan.save(tmp_path / "plan.json")
    assert braidcast.verify(triangle(), tmp_path / "plan.json").rate == plan.rate
    with pytest.raises(braidcast.PlanRejected):
        braidcast.verify(triangle(capacity=8), tmp_path / "plan.json")


def test_a_file_names_its_own_terminals(tmp_path):
    assert braidcast.solve(BUTTERFLY, rate="21 Mbit/s").feasible is False
    braidcast.export_lp(BUTTERFLY, path=tmp_path / "primal.lp")
    assert "chi" in (tmp_path / "primal.lp").read_text()


def test_theorem_1s_ratio():
    graph = triangle()
    distances = {(d.tail, d.head): d.distance for d in braidcast.solve(graph, 0, "all").distances}
    assert braidcast.distance_ratio(graph, 0, "all", distances=distances) == pytest.approx(13.5)
    around_source = {(0, 1): 1, (2, 0): 1}
    assert braidcast.distance_ratio(graph, 0, "all", distances=around_source) == pytest.approx(18)


async def test_run_inside_an_event_loop():
    assert (await braidcast.run_async(BUTTERFLY)).rate == pytest.approx(20e6)
    assert braidcast.run(BUTTERFLY, simulate=True).rate == pytest.approx(20e6)


async def test_cancelling_ends_the_processes():
    before, started = set(psutil.Process().children(recursive=True)), asyncio.Event()
    endless = {"rule": "paper", "gap": 1e-9, "max_rounds": 10**6}
    task = asyncio.create_task(
        braidcast.run_async(triangle(), 0, "all", progress=lambda *_: started.set(), **endless)
    )
    await started.wait()
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert set(psutil.Process().children(recursive=True)) == before


@pytest.mark.parametrize(
    ("graph", "source", "receivers", "options", "words"),
    [
        (triangle(weight=1), 0, [1], {}, r"edge \(0, 1\): no 'capacity'"),
        (triangle(capacity=-1), 0, [1], {}, "negative"),
        (triangle(capacity=[1]), 0, [1], {}, "not a usable number"),
        (triangle(), "0", [1], {}, "another type"),
        (triangle(), 0, [7], {}, "receiver 7 is not in the graph"),
        (triangle(), 0, [], {}, "no receivers"),
        (triangle(), 0, [1], {"links": "oneway"}, "DiGraph"),
        (triangle(), 0, [1], {"gap": 2}, "gap should be less than 1"),
        (triangle(), 0, [1], {"rate": "1G"}, "no unit"),
    ],
)
def test_bad_input(graph, source, receivers, options, words):
    with pytest.raises(braidcast.InputError, match=words):
        braidcast.solve(graph, source, receivers, **options)


def test_a_mistyped_option():
    with pytest.raises(TypeError, match="'gapp'"):
        braidcast.solve(triangle(), 0, [1], gapp=0.1)
