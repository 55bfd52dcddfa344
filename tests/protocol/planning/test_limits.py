"""Uploads and downloads, in the distributed protocol."""

from random import Random

import pytest

from braidcast.network.verifier import check_plan
from braidcast.protocol.planning import accelerated
from braidcast.protocol.planning.settings import Settings
from braidcast.testbed.launch import launch
from tests.helpers import multicast_of, simulated
from tests.protocol.fault_runs import add_limits, random_network
from tests.shared_data import each, named

SEEDED = named("polska-3-random-limited", "polska-all-equal-limited", "hosts6-all-random")


def check(plan, case):
    assert plan.converged
    assert plan.rate == pytest.approx(case.optimum, rel=1.01e-6)
    assert plan.stats["rounds"] <= 30


def random_limited(seed):
    multicast = random_network(random := Random(seed))
    add_limits(multicast.network, random)
    return multicast


@each([*SEEDED, *named("cloud8", "polska-3-random", folder="limited")])
def test_the_simulator_proves_the_optimum(case):
    check(simulated(case.multicast()), case)


@each(named("butterfly", "hosts6", "cloud8", folder="limited") or SEEDED)
async def test_processes_prove_the_optimum(case):
    multicast = case.multicast()
    plan = await launch(multicast, Settings())
    check_plan(multicast.network, plan)
    check(plan, case)


@pytest.mark.parametrize("overlapping", [accelerated.MAX_OVERLAPPING_CUTS, 0])
def test_random_networks_are_proved_with_and_without_overlaps(overlapping, monkeypatch):
    monkeypatch.setattr(accelerated, "MAX_OVERLAPPING_CUTS", overlapping)
    plans = [simulated(random_limited(seed), seed, max_rounds=30) for seed in range(40)]
    assert all(plan.converged for plan in plans)
    assert sum(plan.stats["sweeps"] > 0 for plan in plans) > 10


def test_the_papers_rule_has_honest_bounds():
    for seed in range(20):
        optimum = simulated(random_limited(seed)).rate
        plan = simulated(random_limited(seed), rule="paper", max_rounds=8)
        assert plan.rate / 1.00001 <= optimum <= plan.upper_bound * 1.00001


def test_a_bound_that_was_cut_off_is_no_proof():
    """The optimum is a receiver's download, which is also what the sums are scaled to."""
    links = [("n0", "n1", 2, "duplex"), ("n0", "n2", 9), ("n0", "n3", 8), ("n4", "n1", 1)]
    links += [("n1", "n4", 9, "oneway"), ("n4", "n3", 1), ("n4", "n2", 6)]
    links += [("n2", "n3", 1, "oneway"), ("n2", "n5", 6, "oneway")]
    multicast = multicast_of(links, "n0", ["n4", "n3", "n2", "n5"])
    network = multicast.network
    network.uploads.update({network.numbers["n0"]: 5.0, network.numbers["n2"]: 2.0})
    network.downloads[network.numbers["n2"]] = 1.0
    assert simulated(multicast).upper_bound == pytest.approx(1)


@pytest.mark.parametrize("seed", [14, 47, 54, 80, 111])
def test_a_limit_that_is_tiny_beside_the_rate_does_not_hold_up_the_proof(seed):
    multicast = random_network(random := Random(seed))
    for limits in (multicast.network.uploads, multicast.network.downloads):
        for node in range(len(multicast.network.names)):
            if random.random() < 0.4:
                limits[node] = random.choice([1e-7, 1e-12, 1e-7, 1e-12, 5.0])
    assert simulated(multicast, seed, max_rounds=15).converged
