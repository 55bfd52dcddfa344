"""Packings of trees, against the published figures and an LP over all trees."""

import math
import random
from dataclasses import replace
from itertools import combinations, count, product

import numpy as np
import pytest
from scipy.optimize import linprog

from braidcast.network.model import KINDS, UNLIMITED, Multicast
from braidcast.network.solution import make_plan
from braidcast.network.switch import behind_switch
from braidcast.network.verifier import check_plan
from braidcast.solver.lp import solve_lp
from braidcast.solver.trees import effort, single, solve, with_trees
from braidcast.solver.trees.exact import cheapest_tree
from braidcast.solver.trees.packing import Packing
from braidcast.solver.trees.room import Room
from tests.helpers import multicast_of
from tests.reference import seeded
from tests.shared_data import named
from tests.solver.limited import random_limited

GAP = 1e-6


def coded(multicast):
    return make_plan(multicast, solve_lp(multicast), GAP)


def packed(multicast, plan=None, **options):
    plan = with_trees(multicast, plan or coded(multicast), GAP, **options)
    check_plan(multicast.network, plan)
    return plan


def of_unit_links(name):
    problem = seeded.problem(name)
    links = [(u, v, 1) for u, v, *_ in problem.links]
    return multicast_of(links, problem.source, problem.receivers)


def all_trees(multicast):
    """Every choice of a parent for each node, cut down to the paths to the receivers."""
    network, trees = multicast.network, set()
    parents = [[None] for _ in network.names]
    for u, v, forward, backward, shared in network.links():
        parents[v] += [u] * (forward + shared > 0)
        parents[u] += [v] * (backward + shared > 0)
    for choice in product(*(each[1:] or each for each in parents)):
        arcs = set()
        for node in multicast.receivers:
            for _ in parents:
                if node not in (None, multicast.source):
                    arcs.add((choice[node], node))
                    node = choice[node]
            if node != multicast.source:
                break
        else:
            trees.add(frozenset(arcs))
    return list(trees)


def by_enumeration(multicast):
    """The best packing and the best single tree. Each link has a variable for its split."""
    network, trees = multicast.network, all_trees(multicast)
    links, rows, alone = list(network.links()), [], np.full(len(trees), np.inf)

    def row(counts, room, most, split=0):
        counts = np.array([sum(map(counts, tree)) for tree in trees])
        alone[counts > 0] = np.minimum(alone[counts > 0], most / counts[counts > 0])
        rows.append((np.append(counts, split + np.zeros(len(links))), room))

    for split, (u, v, forward, backward, shared) in zip(np.eye(len(links)), links, strict=True):
        row((u, v).__eq__, forward, forward + shared, -split)
        row((v, u).__eq__, backward + min(shared, 1e6), backward + shared, split)
    for end, limits in enumerate((network.uploads, network.downloads)):
        for node, limit in limits.items():
            row(lambda arc, end=end, node=node: arc[end] == node, limit, limit)
    bounds = [(0, None)] * len(trees) + [(0, min(link.shared, 1e6)) for link in links]
    costs = [-1] * len(trees) + [0] * len(links)
    best = linprog(costs, [r for r, _ in rows], [min(c, 1e7) for _, c in rows], bounds=bounds)
    return -best.fun, alone.max(initial=0)


def where_coding_may_gain(seed):
    """Combination-3-2 with other capacities, kinds and limits."""
    rng, problem = random.Random(seed), seeded.problem("combination-3-2")
    links = [(u, v, rng.uniform(9, 11), rng.choice(KINDS[::2])) for u, v, *_ in problem.links]
    links += [(u, v, rng.random(), rng.choice(KINDS)) for u, v, *_ in rng.sample(links, 3)]
    multicast = multicast_of(links, problem.source, problem.receivers)
    for limits in (multicast.network.uploads, multicast.network.downloads):
        limits.update({node: rng.uniform(19, 30) for node in rng.sample(range(7), 2)})
    return multicast


@pytest.mark.parametrize(("name", "rate"), [("butterfly", 1.875), ("combination-3-2", 1.8)])
def test_published_figures(name, rate):
    plan = packed(of_unit_links(name))
    assert (plan.rate, plan.tree_rate, plan.single_tree_rate) == pytest.approx((2, rate, 1))
    assert plan.trees_proved


@pytest.mark.parametrize(
    "multicast",
    [
        *(random_limited(seed, most_nodes=6) for seed in range(40)),
        *map(where_coding_may_gain, range(8)),
    ],
)
def test_agrees_with_an_lp_over_all_trees(multicast):
    plan = packed(multicast)
    expected = pytest.approx(by_enumeration(multicast), rel=2 * GAP, abs=1e-9)
    assert (plan.tree_rate, plan.single_tree_rate) == expected
    assert plan.trees_proved
    assert plan.stats["single_tree_proved"]


@pytest.mark.parametrize("seed", range(20))
def test_capacities_of_wildly_different_sizes(seed):
    assert packed(random_limited(seed, decades=40)).trees_proved


@pytest.mark.parametrize(
    "case", named("cost266-all-equal", "polska-all-equal-limited", "hosts12-all-random")
)
def test_a_broadcast_reaches_the_coded_rate(case):
    plan = packed(case.multicast())
    assert plan.tree_rate == pytest.approx(case.optimum, rel=2 * GAP)
    assert plan.trees_proved


def test_a_broadcast_is_proved_without_a_close_coded_bound():
    multicast = named("polska-all-equal")[0].multicast()
    plan = with_trees(multicast, replace(coded(multicast), upper_bound=1000), GAP)
    assert (plan.tree_rate, plan.trees_proved) == (pytest.approx(180 / 11), True)


def test_a_single_tree_behind_a_switch_starts_with_the_quick_hosts(monkeypatch):
    monkeypatch.setattr(single, "MAX_FLOW_VARIABLES", 0)
    hosts = behind_switch("SABCDE", dict(enumerate([10, 1, 1, 30, 1, 20])))
    plan = packed(Multicast(hosts, 0, (1, 2, 3, 4, 5)))
    assert (plan.single_tree_rate, plan.tree_rate) == pytest.approx((10, 10))
    assert len(plan.trees) == 1


def test_a_divided_upload_leaves_a_large_single_tree_unproved(monkeypatch):
    multicast = multicast_of([(*pair, UNLIMITED) for pair in combinations("SAB", 2)], "S", "AB")
    multicast.network.uploads = {0: 6, 1: 1, 2: 1}
    assert packed(multicast).stats["single_tree_proved"]
    monkeypatch.setattr(single, "MAX_FLOW_VARIABLES", 0)
    plan = packed(multicast)
    assert (plan.single_tree_rate, plan.stats["single_tree_proved"]) == (3, False)


def test_an_unreachable_receiver_leaves_no_trees():
    plan = packed(multicast_of([("S", "A", 1), ("B", "S", 1, "oneway")], "S", "AB"))
    assert (plan.trees, plan.trees_proved, plan.single_tree_rate) == ((), True, 0)


def test_an_interrupt_at_any_time_gives_the_best_so_far():
    multicast = of_unit_links("butterfly")
    plan, polls = coded(multicast), count()
    packed(multicast, plan, interrupted=lambda: next(polls) < 0)
    total, rates = next(polls), []
    for last in range(0, total, math.ceil(total / 12)):
        polls = count()
        cut_short = packed(multicast, plan, interrupted=lambda p=polls, n=last: next(p) >= n)
        assert not cut_short.trees_proved or cut_short.tree_rate == pytest.approx(1.875)
        rates.append(cut_short.tree_rate)
    assert rates == sorted(rates)
    assert 1 == rates[0] < rates[len(rates) // 2]


def test_highs_hears_an_interrupt():
    room = Room(named("combination-5-3")[0].multicast(), 30)
    stopped = effort.Effort(lambda: True)
    assert cheapest_tree(room, np.ones(len(room)), stopped)[1] < 13  # the cheapest tree's arcs
    packing = Packing(room, single.greedy_tree(room)[0], stopped)
    assert not packing.solve()


@pytest.mark.parametrize(
    ("module", "limit", "least", "most"),
    [
        (solve, "MAX_ARCS", 1, 1),
        (effort, "MAX_SEARCHED_ARCS", 1, 1),
        (effort, "MAX_SECONDS", 1, 1),
        (solve, "MAX_FLOW_VARIABLES", 1.5, 1.876),
    ],
)
def test_past_a_limit_the_packing_is_not_proved(monkeypatch, module, limit, least, most):
    monkeypatch.setattr(module, limit, 0)
    plan = packed(of_unit_links("butterfly"))
    assert least <= plan.tree_rate <= most
    assert not plan.trees_proved


def test_progress_brackets_the_answer():
    rounds = []
    packed(of_unit_links("butterfly"), progress=lambda *bounds: rounds.append(bounds))
    numbers, lower, upper = zip(*rounds, strict=True)
    assert numbers == tuple(range(1, len(rounds) + 1))
    assert (lower[0], max(lower), upper[0]) == pytest.approx((1, 1.875, 2))
    assert min(upper) >= 1.875 * (1 - GAP)
