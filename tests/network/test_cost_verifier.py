"""A plan's cost is that of its arcs."""

import math
from dataclasses import replace

import pytest

from braidcast.network.errors import InputError
from braidcast.network.plan import Arc, Plan
from braidcast.network.verifier import PlanRejected
from braidcast.network.verifier.cost import check_cost

LINKS = "u,v,capacity,kind,cost\na,s,9,oneway,100\ns,a,9,oneway,2\nt,a,9,shared,5\n"
ARCS = (Arc("s", "a", 9, 3), Arc("a", "s", 9, 0), Arc("a", "t", 9, 3))
PLAN = Plan("s", ("t",), 3, 9, False, ARCS, None, (), cost=21, ordinary_cost=21)


def test_each_direction_is_paid_at_its_own_cost(read):
    check_cost(read(LINKS), PLAN)


def test_without_costs_a_plan_costs_its_traffic(read):
    check_cost(read(LINKS.replace("cost", "km")), replace(PLAN, cost=6))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"cost": 20.9999}, "given as 20.9999, but the arcs cost 21"),
        ({"cost": 21.0001, "ordinary_cost": 30}, "but the arcs cost 21"),
        ({"cost": math.nan}, "given as nan"),
        ({"ordinary_cost": 20.9}, "the ordinary plan's as 20.9"),
        ({"ordinary_cost": math.nan}, "the ordinary plan's as nan"),
        ({"ordinary_cost": math.inf}, "the ordinary plan's as inf"),
        ({"arcs": (*ARCS, Arc("s", "t", 0, 0))}, "no link for the arc 's' → 't'"),
    ],
)
def test_rejections(read, changes, reason):
    with pytest.raises(PlanRejected, match=reason):
        check_cost(read(LINKS), replace(PLAN, **changes))


def test_bad_costs_are_the_fault_of_the_network(read):
    with pytest.raises(InputError, match="negative"):
        check_cost(read(LINKS.replace("100", "-1")), PLAN)
