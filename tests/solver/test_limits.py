"""Uploads and downloads, by both methods."""

import random

import networkx as nx
import pytest

import braidcast
from braidcast.network.errors import InputError
from braidcast.network.model import Multicast
from braidcast.network.switch import behind_switch
from braidcast.network.verifier import check_plan
from braidcast.protocol.planning.settings import Settings
from braidcast.solver.answer import answer
from braidcast.solver.lp import distance_ratio
from tests.helpers import ROOT, multicast_of
from tests.shared_data import cases, each
from tests.solver.limited import limited_optimum, random_limited

LIMITED = cases("limited") + cases(folder="limited")
METHODS = ["subgradient", "lp"]


def proved(multicast, settings=None, **options):
    plan = answer(multicast, settings or Settings(max_rounds=30), **options)
    check_plan(multicast.network, plan)
    return plan


@each(LIMITED)
def test_reference_cases_take_at_most_30_rounds(case):
    multicast = case.multicast()
    for method in METHODS[: 1 + (len(multicast.network.u) * len(multicast.receivers) < 1000)]:
        plan = proved(multicast, method=method)
        assert plan.converged
        assert plan.rate == pytest.approx(case.optimum, rel=1.01e-6)


@each(cases("limited"))
@pytest.mark.parametrize("projection", ["5.3", "5.4"])
def test_the_papers_rule_comes_close(case, projection):
    plan = proved(case.multicast(), Settings(rule="paper", projection=projection), flows=False)
    assert plan.rate >= 0.9 * case.optimum


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("decades", [1, 5])
def test_random_networks_agree_with_an_independent_lp(method, decades):
    for seed in range(70):
        multicast = random_limited(seed, decades)
        plan = proved(multicast, method=method, flows=seed % 2 == 0)
        assert plan.converged, seed
        assert plan.rate == pytest.approx(limited_optimum(multicast), rel=2e-6, abs=1e-8), seed


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("decades", [14, 56])
def test_limits_may_spread_over_many_decades(method, decades):
    for seed in range(70):
        assert proved(random_limited(seed, decades, 12), method=method, flows=False).converged, seed


@pytest.mark.parametrize("seed", range(12))
def test_kumar_and_ross(seed):
    rng = random.Random(seed)
    hosts = [2, 3, 7, 16, 17, 60][seed % 6]
    uploads = [rng.choice([50, 500]), *(rng.choice([0, 10, 20, 100]) for _ in range(hosts - 1))]
    downloads = [rng.uniform(25, 400) for _ in range(hosts)]
    names = [f"h{i}" for i in range(hosts)]
    network = behind_switch(names, dict(enumerate(uploads)), dict(enumerate(downloads)))
    plan = proved(Multicast(network, 0, tuple(range(1, hosts))), flows=False)
    formula = min(uploads[0], *downloads[1:], sum(uploads) / (hosts - 1))
    assert (plan.rate, plan.upper_bound) == pytest.approx((formula, formula), rel=1.01e-6)
    assert plan.limits
    assert not plan.distances


@pytest.mark.parametrize("method", METHODS)
def test_a_rate_is_decided_with_a_proof(method):
    for seed in range(15):
        multicast = random_limited(seed)
        optimum = limited_optimum(multicast)
        for part in (0.5, 1 - 1e-7, 1 + 1e-7, 2) if optimum > 1e-6 else ():
            plan = proved(multicast, Settings(), method=method, rate=part * optimum)
            assert plan.feasible is (part < 1), (seed, part)


def test_presolve_keeps_the_limits_of_relays_and_their_neighbours():
    links = [(u, v, 9) for u, v in ("Sa", "ab", "bc", "cd", "dT", "Se", "ef", "fT", "Sx", "xy")]
    multicast = multicast_of(links, "S", "T")
    network = multicast.network
    network.uploads = {
        network.numbers[name]: limit for name, limit in {"S": 8, "e": 2, "x": 1}.items()
    }
    plan = proved(multicast)
    assert (plan.rate, plan.converged) == (pytest.approx(8), True)
    network.downloads = {network.numbers["d"]: 3}
    assert proved(multicast).rate == pytest.approx(5)


def test_a_plans_prices_attain_the_optimum_and_any_others_bound_it():
    for seed in range(25):
        multicast, rng = random_limited(seed), random.Random(seed)
        plan, number = proved(multicast, method="lp"), multicast.network.numbers
        distances = {(number[d.tail], number[d.head], d.kind): d.distance for d in plan.distances}
        prices = {(number[limit.node], limit.side): limit.price for limit in plan.limits}
        assert distance_ratio(multicast, distances, prices) == pytest.approx(plan.rate, rel=1e-7)
        others = {(node, "upload"): rng.random() for node in multicast.network.uploads}
        assert distance_ratio(multicast, distances, others) >= plan.rate * (1 - 1e-8)


def test_prices_through_the_api():
    hosts = ROOT / "examples" / "hosts.csv"
    source = hosts.read_text().splitlines()[-1].split(",")[0]
    plan = braidcast.solve(hosts, source, "all")
    prices = {(limit.node, limit.side): limit.price for limit in plan.limits}
    ratio = braidcast.distance_ratio(hosts, source, "all", distances={}, prices=prices)
    assert ratio == pytest.approx(plan.rate, rel=2e-6)
    for bad, message in [
        ({(source, "sideways"): 1}, "use 'upload' or 'download'"),
        ({(source, "upload"): -1}, "has the price -1"),
        ({source: 1}, "prices are keyed by"),
    ]:
        with pytest.raises(InputError, match=message):
            braidcast.distance_ratio(hosts, source, "all", distances={}, prices=bad)


@pytest.mark.parametrize("method", METHODS)
def test_hosts_without_any_bound_are_refused(method):
    with pytest.raises(InputError, match="nothing limits the rate"):
        proved(Multicast(behind_switch("SAB", {1: 5}), 0, (1, 2)), method=method)


@pytest.mark.parametrize(("graph", "rate"), [(nx.path_graph(400), 9), (nx.ladder_graph(200), 12)])
def test_rounds_do_not_grow_with_the_length_of_the_network(graph, rate):
    multicast = multicast_of([(str(u), str(v), 9) for u, v in graph.edges], "0", ["399"])
    multicast.network.uploads = dict.fromkeys(range(400), 12)
    plan = proved(multicast, Settings(max_rounds=12))
    assert (plan.rate, plan.converged) == (pytest.approx(rate), True)
