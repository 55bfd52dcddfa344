"""The cheapest plan passes the verifier, and costs what an LP of the tests' own says."""

import csv
import random
from array import array
from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from braidcast.network.errors import InputError
from braidcast.network.model import UNLIMITED, Multicast
from braidcast.network.readers import read_network
from braidcast.network.switch import behind_switch
from braidcast.network.terminals import choose_terminals
from braidcast.network.verifier import check_plan
from braidcast.protocol.planning.settings import Settings
from braidcast.solver.answer import answer
from braidcast.solver.lp import cost, highs
from braidcast.solver.lp.cost import cheapest, check_costs
from tests.helpers import multicast_of
from tests.reference import lp
from tests.reference.seeded import Problem
from tests.shared_data import ABSENT, SHARED
from tests.solver.limited import random_limited

EXPECTED = SHARED / "questions" / "expected.csv"


def least(multicast, rate=None, flows=True):
    ordinary = answer(multicast, Settings(), method="lp", rate=rate, flows=flows)
    plan = cheapest(multicast, ordinary, flows=flows)
    check_plan(multicast.network, plan)
    assert (plan.rate, plan.cuts) == (ordinary.rate, ordinary.cuts)
    assert (plan.flows is not None) == flows
    assert plan.cost <= plan.ordinary_cost
    return plan


def priced(links, source, receivers):
    """Links are (u, v, capacity, cost), and shared."""
    multicast = multicast_of([link[:3] for link in links], source, receivers)
    multicast.network.costs = (array("d", [link[3] for link in links]),) * 2
    return multicast


def random_priced(seed, decades=2, cost_decades=2):
    multicast, rng = random_limited(seed, decades), random.Random(seed)
    network = multicast.network
    if seed % 3 == 0:
        network.uploads, network.downloads = {multicast.source: 10.0 ** (decades / 2)}, {}

    def price():
        return 0.0 if rng.random() < 0.2 else 10 ** rng.uniform(-cost_decades / 2, cost_decades / 2)

    there = array("d", (price() for _ in network.u))
    back = array("d", (x if s else price() for x, s in zip(there, network.shared, strict=True)))
    network.costs = there, back
    return multicast


def reference_cost(multicast, rate):
    network, links, prices = multicast.network, [], {}
    for (u, v, forward, backward, shared), *both in zip(
        network.links(), *network.costs, strict=True
    ):
        links += [(u, v, forward, "oneway"), (v, u, backward, "oneway"), (u, v, shared, "shared")]
        prices[u, v], prices[v, u] = both
    links = [(u, v, c if c < UNLIMITED else np.inf, kind) for u, v, c, kind in links]
    terminals = multicast.source, multicast.receivers
    problem = Problem(links, *terminals, network.uploads, network.downloads)
    arcs, fits, room = lp.capacities(problem)
    within, conserved = lp.flows(problem, arcs)
    rest = within.shape[1] - 1 - len(arcs)
    fits = sparse.hstack([np.zeros((len(room), 1)), fits, np.zeros((len(room), rest))])
    result = linprog(
        [0, *(prices[arc] for arc in arcs), *[0] * rest],
        sparse.vstack([fits, within]),
        np.concatenate([room, np.zeros(within.shape[0])]),
        conserved,
        np.zeros(conserved.shape[0]),
        [(rate, rate), *[(0, None)] * (len(arcs) + rest)],
    )
    assert result.success, result.message
    return result.fun


def expected_costs():
    if not EXPECTED.exists():
        return [pytest.param(None, marks=pytest.mark.skip(reason=ABSENT))]
    return [
        row for row in csv.DictReader(EXPECTED.read_text().splitlines()) if row["key"] == "cost"
    ]


@pytest.mark.parametrize("row", expected_costs())
def test_known_costs(row):
    words = row["options"].replace("--least-cost", "").split()
    given = dict(zip(words[::2], words[1::2], strict=True))
    network = read_network(EXPECTED.with_name(row["file"]))
    multicast = choose_terminals(network, given["--source"], given["--receivers"])
    plan = least(multicast, float(given.get("--rate", 0)) or None)
    assert plan.cost == pytest.approx(float(row["right"]), rel=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_an_independent_lp(seed):
    multicast = random_priced(seed)
    plan = least(multicast, flows=seed % 4 > 0)
    assert plan.cost == pytest.approx(reference_cost(multicast, plan.rate), rel=1e-6, abs=1e-9)
    if plan.rate:
        plan = least(multicast, plan.rate * 0.6)
        assert plan.cost == pytest.approx(reference_cost(multicast, plan.rate), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_capacities_and_costs_of_very_different_sizes(seed):
    least(random_priced(seed, decades=10, cost_decades=40))


def test_the_simplex_method_takes_over_from_one_that_stalls(monkeypatch):
    multicast = random_priced(217, decades=20, cost_decades=50)
    least(multicast)
    multicast = random_priced(1)
    expected = least(multicast).cost
    monkeypatch.setattr(highs, "_MAX_IPM_ITERATIONS", 1)
    assert least(multicast).cost == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e11])
def test_a_dear_link_does_not_hide_the_choice_among_cheap_ones(unit):
    links = [("s", "t", 9 * unit, 1e20)]
    for relay, price in (("a", 3e-12), ("b", 1e-12), ("c", 2e-12)):
        links += [("s", relay, unit, price), (relay, "t", unit, 0)]
    plan = least(priced(links, "s", ["t"]), 1.5 * unit)
    assert plan.ordinary_cost > 1e19 * unit
    assert plan.cost / unit / 1e-12 == pytest.approx(2, rel=1e-9)


def test_an_arc_is_paid_once_for_all_receivers():
    links = [("s", "r", 5, 10), ("r", "a", 5, 1), ("r", "b", 5, 1), ("s", "a", 5, 8)]
    links += [("s", "b", 5, 8)]
    assert least(priced(links, "s", ["a", "b"]), 1).cost == pytest.approx(10)  # by a, r and b
    links[1:3] = [("r", "a", 5, 2.5), ("r", "b", 5, 2.5)]
    links[0] = ("s", "r", 5, 6)
    assert least(priced(links, "s", ["a", "b"]), 1).cost == pytest.approx(11)


def test_behind_a_switch_helpers_are_used_only_when_needed():
    network = behind_switch([f"h{i}" for i in range(6)], dict.fromkeys(range(6), 1e9) | {0: 2e9})
    network.uploads |= {1: 0.0, 2: 0.0}
    multicast = Multicast(network, 0, (1, 2))
    assert least(multicast, 1e9).cost == pytest.approx(2e9)
    assert least(multicast, 1.5e9).cost == pytest.approx(4e9)  # 1e9 goes by helpers, in 3 hops


def test_a_broadcast_that_fills_the_uploads_needs_no_program(monkeypatch):
    monkeypatch.delattr(cost, "optimize")
    uploads = {host: 1e7 + 1e6 * host for host in range(30)} | {0: 5e8}
    network = behind_switch([f"h{host}" for host in uploads], uploads)
    plan = answer(Multicast(network, 0, tuple(range(1, 30))), Settings(), least_cost=True)
    assert plan.cost == pytest.approx(29 * plan.rate)


@pytest.mark.parametrize("question", ["least_cost", "trees"])
def test_the_seconds_take_in_the_further_question(monkeypatch, question):
    clock = SimpleNamespace(perf_counter=count(step=1e6).__next__)
    monkeypatch.setattr("braidcast.solver.answer.time", clock)
    plan = answer(priced([("s", "t", 1, 1)], "s", ["t"]), Settings(), **{question: True})
    assert plan.stats["seconds"] > 1e6


def test_a_rate_of_0_costs_nothing():
    plan = least(priced([("s", "a", 1, 4), ("b", "t", 1, 4)], "s", ["a", "t"]))
    assert (plan.rate, plan.cost, plan.ordinary_cost) == (0, 0, 0)


def test_a_rate_that_was_rounded_up_is_still_routed():
    links = [("s", "a", 1, 1), ("a", "t", 9, 1), ("a", "b", 9, 1), ("b", "t", 9, 1)]
    multicast = priced(links, "s", ["t"])
    plan = answer(multicast, Settings(), method="lp")
    dear = tuple(arc._replace(flow=1.0) for arc in plan.arcs)
    plan = cheapest(multicast, replace(plan, rate=1 + 1e-10, arcs=dear), flows=True)
    check_plan(multicast.network, plan)
    assert plan.cost == pytest.approx(2)


def test_bad_costs_and_a_large_problem_are_refused(monkeypatch):
    multicast = priced([("s", "a", 1, 1), ("a", "b", 1, 1)], "s", ["a", "b"])
    monkeypatch.setattr(cost, "MAX_SIZE", 8)
    check_costs(multicast)
    monkeypatch.setattr(cost, "MAX_SIZE", 7)
    with pytest.raises(InputError, match="2 receivers × 4 arcs is over the limit of 7"):
        check_costs(multicast)
    multicast.network.cost_problem = "line 2: no cost"
    with pytest.raises(InputError, match="line 2: no cost"):
        check_costs(multicast)
