"""What the paper says, on random networks under random message delays."""

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from braidcast.protocol.planning import subgradient
from tests.helpers import BUTTERFLY, DEMO, example, lp_optimum, multicast_of, multicasts, simulated

seeds = st.integers(0, 2**32)


@given(multicasts(), seeds)
def test_the_bounds_enclose_the_lp_optimum(multicast, seed):
    plan, optimum = simulated(multicast, seed), lp_optimum(multicast)
    assert plan.converged
    assert plan.rate - 1e-7 <= optimum <= plan.upper_bound + 1e-7


@given(multicasts(), seeds, st.sampled_from(["5.3", "5.4"]), st.integers(1, 12))
def test_the_papers_rule_has_honest_bounds_wherever_it_stops(multicast, seed, projection, rounds):
    plan = simulated(multicast, seed, rule="paper", projection=projection, max_rounds=rounds)
    assert plan.rate - 1e-7 <= lp_optimum(multicast) <= plan.upper_bound + 1e-7
    assert plan.stats["rounds"] <= rounds


@given(multicasts(receivers=1), seeds)
def test_one_receiver_gives_the_max_flow(multicast, seed):
    graph = nx.DiGraph()
    for link in multicast.network.links():
        graph.add_edge(link.u, link.v, capacity=link.forward + link.shared)
        graph.add_edge(link.v, link.u, capacity=link.backward + link.shared)
    flow = nx.maximum_flow_value(graph, multicast.source, multicast.receivers[0])
    assert simulated(multicast, seed).rate == pytest.approx(flow, rel=1e-6)


def partitions(nodes):
    """Every partition of range(nodes), as each node's block number."""
    found = [[0]]
    for _ in range(nodes - 1):
        found = [[*blocks, block] for blocks in found for block in range(max(blocks) + 2)]
    return found


@given(multicasts(kinds=["shared"], receivers=0, max_nodes=7), seeds)
def test_all_receivers_give_the_tutte_nash_williams_bound(multicast, seed):
    links = list(multicast.network.links())
    bound = min(
        sum(link.shared for link in links if blocks[link.u] != blocks[link.v]) / max(blocks)
        for blocks in partitions(len(multicast.network.names))
        if max(blocks)
    )
    assert simulated(multicast, seed).rate == pytest.approx(bound, rel=1e-6)


@given(multicasts(capacities=st.floats(-12, 12).map(lambda power: 10**power)), seeds)
def test_capacities_may_spread_over_24_decades(multicast, seed):
    assert simulated(multicast, seed).converged


def test_a_narrow_link_between_wide_ones_is_measured_finely():
    links = [("S", "A", 1e18), ("A", "B", 0.3), ("B", "T", 1e18), ("B", "U", 1e18)]
    assert simulated(multicast_of(links, "S", "TU")).rate == pytest.approx(0.3, rel=1e-6)


def test_coding_lets_the_butterfly_carry_two_links_worth():
    plan = simulated(example(BUTTERFLY))
    assert (plan.balanced_rate, plan.upper_bound) == (10e6, pytest.approx(20e6))


def test_the_answer_depends_on_neither_delays_nor_the_coordinator():
    plans = [simulated(example(DEMO), seed, coordinator=seed % 2 == 0) for seed in range(4)]
    assert [plan.rate for plan in plans] == pytest.approx([14.75e6] * 4, rel=1e-6)
    assert len({plan.stats["messages"] for plan in plans}) > 1


def test_a_seed_replays_a_run():
    first, second = (simulated(example(DEMO), 7) for _ in range(2))
    assert (first.flows, first.stats["bytes"]) == (second.flows, second.stats["bytes"])


@pytest.mark.parametrize(
    ("sign", "size", "nearest", "share"),
    [(1, 2, True, 5), (-1, 2, True, 3), (1, 50, True, 10), (1, 10, False, 7), (-1, 10, False, 2)],
)
def test_projections_5_3_and_5_4(sign, size, nearest, share):
    assert subgradient.step_share(4, 10, sign, size, nearest) == pytest.approx(share)


@pytest.mark.parametrize(
    ("graph", "rate"), [(nx.path_graph(40), 9), (nx.ladder_graph(40), 18), (nx.cycle_graph(79), 18)]
)
def test_rounds_do_not_grow_with_the_length_of_the_network(graph, rate):
    plan = simulated(multicast_of([(str(u), str(v), 9) for u, v in graph.edges], "0", ["39"]))
    assert (plan.rate, plan.stats["rounds"] < 12) == (pytest.approx(rate), True)
