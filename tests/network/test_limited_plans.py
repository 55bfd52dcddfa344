"""Plans for networks whose nodes have limits: making, storing and verifying them."""

import math
from dataclasses import replace

import pytest

from braidcast.network.errors import InputError
from braidcast.network.model import UNLIMITED, Multicast, NetworkBuilder
from braidcast.network.plan import Arc, Limit
from braidcast.network.planfile import plan_from_dict
from braidcast.network.solution import Solution, cut_off, make_plan
from braidcast.network.verifier import PlanRejected, check_plan


def triangle(uploads, downloads, capacity=UNLIMITED, kind="duplex"):
    builder = NetworkBuilder()
    for u, v in ("SA", "SB", "AB"):
        builder.add_link(u, v, capacity, kind)
    network = builder.build()
    network.uploads, network.downloads = uploads, downloads
    return Multicast(network, 0, (1, 2))


# Uploads of 6, 1 and 1 give each of the two receivers 4.
HOSTS = triangle({0: 6, 1: 1, 2: 1}, {1: 5})


def plan_with(uploads, downloads, multicast=HOSTS):
    shares = ([3, 3, 1], [0, 0, 1])
    solution = Solution(4, (), *shares, None, [(3, [1]), (3, [2])], arc_shares=shares)
    solution.upload_prices, solution.download_prices = uploads, downloads
    return make_plan(multicast, solution, 1e-9)


PLAN = plan_with({0: 3, 1: 3, 2: 3}, {})


@pytest.mark.parametrize("kind", ["duplex", "shared"])
@pytest.mark.parametrize("price", [3, 3 - 1e-15, 3 - 1e-6, 0, 7, -1])
def test_prices_are_repaired_so_that_the_proof_lands_on_hosts(price, kind):
    multicast = triangle({0: 6, 1: 1, 2: 1}, {1: 7}, kind=kind)
    plan = plan_with({0: price, 1: price, 2: price}, {}, multicast)
    check_plan(multicast.network, plan)
    assert plan.upper_bound == pytest.approx(4, rel=1e-12)
    assert plan.distances == ()
    assert [limit[:2] for limit in plan.limits] == [(node, "upload") for node in "SAB"]


def test_link_narrower_than_its_limits_keeps_its_distance():
    multicast = triangle({0: 7, 1: 1, 2: 1}, {}, capacity=3)
    plan = plan_with({}, {}, multicast)
    check_plan(multicast.network, plan)
    assert [(d.tail, d.head, d.distance) for d in plan.distances] == [("S", n, 0.5) for n in "AB"]
    assert plan.upper_bound == pytest.approx(4)


def with_limit(*limit):
    return {"limits": (Limit(*limit), *PLAN.limits[1:])}


def with_arc(*arc):
    return {"arcs": (*(a for a in PLAN.arcs if a[:2] != arc[:2]), Arc(*arc))}


TAMPERED = [
    (with_arc("A", "S", 0.001, 0), "out of 'A' add up to 1.001, more than its upload of 1"),
    (with_arc("S", "A", 3, 3.001), "outside its share"),
    ({"arcs": (Arc("S", "A", 5.5, 0),)}, "into 'A' add up to 5.5, more than its download of 5"),
    (with_limit("S", "upload", 6, 0.499), "cuts and prices give the upper bound 2e"),
    (with_limit("S", "upload", 6, 0.6), "cuts and prices give the upper bound 4.6"),
    (with_limit("S", "upload", 6, 1e308), "upper bound inf"),
    (with_limit("S", "upload", 5, 0.5), "as 5, not 6"),
    (with_limit("S", "upload", 6, -0.5), "price -0.5"),
    (with_limit("S", "upload", 6, math.nan), "price nan"),
    (with_limit("S", "download", 6, 0.5), "does not limit"),
    (with_limit("Q", "upload", 6, 0.5), "does not limit"),
    ({"limits": PLAN.limits * 2}, "repeated"),
    ({"limits": ()}, "cuts and prices give"),
]


@pytest.mark.parametrize(("changes", "reason"), TAMPERED, ids=[reason for _, reason in TAMPERED])
def test_tampered_plan_is_rejected(changes, reason):
    with pytest.raises(PlanRejected, match=reason):
        check_plan(HOSTS.network, replace(PLAN, **changes))


@pytest.mark.parametrize(
    ("uploads", "downloads", "unreachable", "limit"),
    [({0: 0}, {}, "AB", ("S", "upload", 0, 1)), ({0: 5}, {2: 0}, "B", ("B", "download", 0, 1))],
)
def test_limit_of_zero_cuts_off(uploads, downloads, unreachable, limit):
    multicast = triangle(uploads, downloads)
    plan = make_plan(multicast, cut_off(multicast), 1e-6)
    check_plan(multicast.network, plan)
    assert (plan.upper_bound, plan.unreachable, plan.limits) == (0, tuple(unreachable), (limit,))


def test_limits_survive_the_plan_file_and_may_be_absent():
    content = PLAN.to_dict()
    price = pytest.approx(0.5)
    assert content["limits"][0] == {"node": "S", "side": "upload", "capacity": 6, "price": price}
    assert plan_from_dict(content) == PLAN
    content["limits"][0]["side"] = "sideways"
    with pytest.raises(InputError, match=r"limits\[0\] has the unknown side"):
        plan_from_dict(content)
    del content["limits"]
    assert plan_from_dict(content).limits == ()


def test_network_without_a_finite_bound_is_refused():
    triangle({}, {2: 5}).check_bounded()
    with pytest.raises(InputError, match="nothing limits the rate"):
        triangle({1: 5}, {}).check_bounded()
