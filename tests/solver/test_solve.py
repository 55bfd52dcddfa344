import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from braidcast.network.solution import make_plan
from braidcast.network.verifier import check_plan
from braidcast.protocol.planning.settings import Settings
from braidcast.solver.answer import answer
from braidcast.solver.solve import solve_by_rounds
from tests.helpers import DEMO, example, lp_optimum, multicast_of, multicasts, simulated
from tests.shared_data import cases, each


def solved(multicast, *, flows=True, reduce=True, **choices):
    solution = solve_by_rounds(multicast, Settings(**choices), flows=flows, reduce=reduce)
    plan = make_plan(multicast, solution, 1e-6)
    check_plan(multicast.network, plan)
    return plan


def links_of(multicast):
    names = multicast.network.names
    return [(names[x.u], names[x.v], x.shared) for x in multicast.network.links()]


def with_links(multicast, links):
    names = multicast.network.names
    return multicast_of(links, names[multicast.source], [names[t] for t in multicast.receivers])


@each(cases() + cases("small", folder="cases"))
@pytest.mark.parametrize("flows", [True, False])
def test_every_reference_case(case, flows):
    plan = solved(case.multicast(), flows=flows)
    assert plan.converged
    assert plan.rate == pytest.approx(case.optimum, rel=1.01e-6)


@each(cases("small"))
def test_the_papers_rule_comes_within_one_percent(case):
    assert solved(case.multicast(), rule="paper").rate >= 0.99 * case.optimum


@settings(max_examples=300)
@given(multicasts(max_nodes=12), st.booleans(), st.booleans())
def test_the_bounds_enclose_the_lp_optimum(multicast, flows, reduce):
    plan = solved(multicast, flows=flows, reduce=reduce)
    assert plan.converged
    assert plan.rate - 1e-7 <= lp_optimum(multicast) <= plan.upper_bound + 1e-7


@settings(max_examples=200)
@given(multicasts(capacities=st.floats(-25, 25).map(lambda power: 10**power), max_nodes=12))
def test_capacities_may_spread_over_50_decades(multicast):
    assert solved(multicast).converged


@given(multicasts(kinds=["shared"]), st.data())
def test_link_expansion_leaves_the_rate_unchanged(multicast, data):
    longer = []
    for number, (u, v, capacity) in enumerate(links_of(multicast)):
        path = [u, *(f"z{number}.{i}" for i in range(data.draw(st.integers(0, 2)))), v]
        longer += [(*pair, capacity) for pair in nx.utils.pairwise(path)]
    expanded = solved(with_links(multicast, longer), reduce=False)
    assert expanded.rate == pytest.approx(solved(multicast, reduce=False).rate, rel=2e-6)


@settings(max_examples=150)
@given(multicasts(max_nodes=6), st.data())
def test_contraction_and_pruning_leave_the_rate_unchanged_and_map_back(multicast, data):
    names, links = multicast.network.names, []
    for number, link in enumerate(multicast.network.links()):
        path = [names[link.u], *(f"z{number}.{i}" for i in range(3)), names[link.v]]
        fixed = data.draw(st.booleans())
        for u, v in nx.utils.pairwise(path):
            there, back = data.draw(st.integers(1, 9)), data.draw(st.integers(0, 9))
            links += [(u, v, there, "oneway"), (v, u, back, "oneway")] if fixed else [(u, v, there)]
        links += [(path[2], f"stub{number}", 5), (f"stub{number}", f"tip{number}", 5)]
    chains = with_links(multicast, links)
    reduced, whole = solved(chains), solved(chains, reduce=False)
    assert reduced.converged
    assert reduced.rate == pytest.approx(whole.rate, rel=2e-6)
    assert reduced.balanced_rate == pytest.approx(whole.balanced_rate)


@given(multicasts())
def test_the_balanced_orientation_is_2_competitive(multicast):
    graph = nx.DiGraph()
    for link in multicast.network.links():
        graph.add_edge(link.u, link.v, capacity=link.forward + link.shared / 2)
        graph.add_edge(link.v, link.u, capacity=link.backward + link.shared / 2)
    balanced = min(nx.maximum_flow_value(graph, multicast.source, t) for t in multicast.receivers)
    plan = solved(multicast)
    assert plan.balanced_rate == pytest.approx(balanced)
    assert plan.rate / 2 <= balanced * (1 + 1e-9)


def test_the_solver_and_the_protocol_agree():
    ours, theirs = solved(example(DEMO)), simulated(example(DEMO))
    assert ours.rate == pytest.approx(theirs.rate, rel=1e-6)
    assert ours.to_dict().keys() == theirs.to_dict().keys()


@given(
    multicasts(),
    st.sampled_from([0.3, 1 - 1e-7, 1, 1 + 1e-7, 3]),
    st.sampled_from(["subgradient", "lp"]),
)
def test_theorem_1_decides_a_rate_with_a_proof(multicast, part, method):
    optimum = lp_optimum(multicast)
    rate = part * optimum if optimum > 1e-6 else 1.0
    plan = answer(multicast, Settings(), rate=rate, method=method)
    check_plan(multicast.network, plan)
    assert plan.feasible is (part <= 1 and optimum > 1e-6)
    if plan.feasible:
        assert plan.rate == pytest.approx(rate, rel=1e-9)
    else:
        assert sum(d.capacity * d.distance for d in plan.distances) < rate


def test_rounds_do_not_grow_with_the_length_of_the_network():
    links = [(str(u), str(v), 9) for u, v in nx.ladder_graph(1200).edges]
    plan = solved(multicast_of(links, "0", ["1199"]))
    assert (plan.rate, plan.stats["rounds"] < 12) == (pytest.approx(18), True)
