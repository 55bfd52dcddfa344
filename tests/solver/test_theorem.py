"""Theorem 1: the optimum is the least ratio |G|_x / Min |f|_x of any distance function x."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from braidcast.network.errors import InputError
from braidcast.network.solution import make_plan
from braidcast.solver.lp import distance_ratio, solve_lp
from tests.helpers import lp_optimum, multicast_of, multicasts
from tests.shared_data import each, named

TRIANGLE = multicast_of([("S", "A", 2), ("S", "B", 2), ("A", "B", 2), ("B", "C", 0)], "S", "AB")
LENGTHS = st.floats(0.1, 10) | st.floats(0, 1e308)


def own_distances(multicast):
    plan, number = make_plan(multicast, solve_lp(multicast), 1e-6), multicast.network.numbers
    return {(number[d.tail], number[d.head], d.kind): d.distance for d in plan.distances}


@given(multicasts(), st.data())
def test_every_distance_function_bounds_the_rate(multicast, data):
    kinds = st.sampled_from([(), (), ("shared",), ("oneway",)])
    distances = {
        (*ends, *data.draw(kinds)): data.draw(LENGTHS)
        for link in multicast.network.links()
        for ends in ((link.u, link.v), (link.v, link.u))
    }
    assert distance_ratio(multicast, distances) >= lp_optimum(multicast) * (1 - 1e-8)


@given(multicasts())
def test_a_plans_distances_attain_the_optimum(multicast):
    ratio = distance_ratio(multicast, own_distances(multicast))
    assert ratio == pytest.approx(lp_optimum(multicast), rel=1e-7)


@given(multicasts(kinds=["shared"]) | multicasts(kinds=["duplex", "oneway"]))
def test_pairs_of_one_kind_need_no_kind_in_the_key(multicast):
    distances = {key[:2]: distance for key, distance in own_distances(multicast).items()}
    assert distance_ratio(multicast, distances) == pytest.approx(lp_optimum(multicast), rel=1e-7)


@each(named("giul39-10-wide", "cost266-10-mixed", "polska-10-random"))
def test_reference_cases(case):
    multicast = case.multicast()
    assert distance_ratio(multicast, own_distances(multicast)) == pytest.approx(case.optimum)


@pytest.mark.parametrize("length", [1e-300, 1, 1e308])
def test_neither_scale_nor_order_matters(length):
    pairs = [(0, 1), (0, 2), (1, 2)]
    reverse = [(v, u) for u, v in pairs]
    for keys in (pairs, reverse, pairs + reverse):
        assert distance_ratio(TRIANGLE, dict.fromkeys(keys, length)) == pytest.approx(6 / 2)


def test_the_smallest_multicast_need_not_be_a_tree():
    """With three relays that each reach two of three receivers, coding costs 4.5 and a tree 5."""
    links = [("S", relay, 1, "oneway") for relay in "abc"]
    links += [(u, v, 1, "oneway") for u, v in ("aX", "aY", "bY", "bZ", "cZ", "cX")]
    multicast = multicast_of(links, "S", "XYZ")
    distances = {(link.u, link.v): 1 for link in multicast.network.links()}
    assert distance_ratio(multicast, distances) == pytest.approx(9 / 4.5)


def test_a_free_multicast_bounds_nothing():
    assert distance_ratio(TRIANGLE, {}) == distance_ratio(TRIANGLE, {(0, 1): 1}) == math.inf


def test_an_unreachable_receiver_gives_zero():
    assert distance_ratio(multicast_of([("T", "S", 1, "oneway")], "S", "T"), {}) == 0


@pytest.mark.parametrize(
    ("distances", "message"),
    [
        ({(0, 1): -1}, "between 'S' and 'A' is -1"),
        ({(0, 1): math.nan}, "between 'S' and 'A' is nan"),
        ({(0, 1): math.inf}, "between 'S' and 'A' is inf"),
        ({(0, 3): 1}, "no link between 'S' and 'C'"),
        ({(0, 9): 1}, "no link between 'S' and node 9"),
        ({(0, 1, "duplex"): 1}, "between 'S' and 'A' is for the kind 'duplex'"),
    ],
)
def test_bad_distances(distances, message):
    with pytest.raises(InputError, match=message):
        distance_ratio(TRIANGLE, distances)
