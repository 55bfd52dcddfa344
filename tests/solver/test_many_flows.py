"""The receivers' flows can be quadratic in the network's size. Small limits stand in for that."""

import json
import pickle

import networkx as nx
import pytest

import braidcast
from braidcast.cli.main import main
from braidcast.network import flows
from braidcast.solver import expansion, routing
from braidcast.solver import flows as solver_flows
from tests.helpers import assert_refused
from tests.helpers import braidcast as command


def limit(monkeypatch, dicts, most):
    monkeypatch.setattr(flows, "MAX_DICT_ENTRIES", dicts)
    monkeypatch.setattr(solver_flows, "MAX_ENTRIES", most)


def chain(folder, receivers):
    links = "".join(f"n{i},n{i + 1},10\n" for i in range(receivers))
    (path := folder / "chain.csv").write_text(f"from,to,capacity\n{links}")
    return path, "--source", "n0", "--receivers", "all"


def ladder():
    """Some of its receivers hang on a chain of relays, which presolve makes one link."""
    graph = nx.ladder_graph(6)
    nx.add_path(graph, [5, *range(20, 30), 11])
    return graph, 0, [3, 5, 9, 11]


@pytest.mark.parametrize("question", [{}, {"rate": 5}, {"sources": [0, 6]}])
def test_flows_that_are_built_when_looked_up_are_the_same(monkeypatch, tmp_path, question):
    graph, source, receivers = ladder()
    terminals = None if "sources" in question else source, receivers
    whole = braidcast.solve(graph, *terminals, default_capacity=9, **question)
    limit(monkeypatch, 5, 10**6)
    lazy = braidcast.solve(graph, *terminals, default_capacity=9, **question)
    assert isinstance(whole.flows, dict) and not isinstance(lazy.flows, dict)
    assert lazy.flows == whole.flows == pickle.loads(pickle.dumps(lazy)).flows
    lazy.save(tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text()) == lazy.to_dict()
    braidcast.verify(graph, tmp_path / "plan.json", default_capacity=9)


def test_past_the_limit_each_flow_is_still_there_but_no_file_is_written(monkeypatch, tmp_path):
    graph, source, receivers = ladder()
    limit(monkeypatch, 5, 20)
    plan = braidcast.solve(graph, source, receivers, default_capacity=9)
    braidcast.verify(graph, plan, default_capacity=9)
    loads = {(arc.tail, arc.head): arc.flow for arc in plan.arcs}
    assert list(plan.flows) == receivers
    for receiver, flow in plan.flows.items():
        assert all(0 < amount <= loads[arc] for arc, amount in flow.items())
        for node in graph:
            gain = sum(x * ((v == node) - (u == node)) for (u, v), x in flow.items())
            assert gain == pytest.approx(plan.rate * ((node == receiver) - (node == source)))
    with pytest.raises(braidcast.InputError, match="flows=False"):
        plan.save(tmp_path / "plan.json")
    assert not list(tmp_path.iterdir())


def test_the_summary_alone_routes_no_receivers_own_flow(monkeypatch, tmp_path, capsys):
    route, entries = routing.route, []

    def counting(*arguments):
        entries.append((routes := route(*arguments)).entries)
        return routes

    monkeypatch.setattr(routing, "route", counting)
    arguments = ["solve", *map(str, chain(tmp_path, 10))]
    assert main(arguments) == main([*arguments, "--json"]) == 0
    assert entries == [0, 55]


def test_a_plan_file_for_a_chain_of_10000_is_refused_before_the_work(tmp_path):
    assert_refused(command("solve", *chain(tmp_path, 10_000), "--json"), "--no-flows")


def test_a_trace_has_a_limit_too(monkeypatch):
    monkeypatch.setattr(expansion, "MAX_TRACE_ENTRIES", 200)
    with pytest.raises(braidcast.InputError, match="limit of 200 numbers in round"):
        braidcast.solve(*ladder(), default_capacity=9, rule="paper", trace=True)
