"""The verifier's check of trees: what it accepts, and each reason for which it rejects."""

import math
from dataclasses import replace

import pytest

from braidcast.network.plan import Plan, Tree
from braidcast.network.verifier.graph import Graph, PlanRejected
from braidcast.network.verifier.trees import check_trees
from tests.helpers import multicast_of

# A to B has 1 of its own, and 2 that it shares with B to A.
LINKS = [
    ("S", "A", 4, "duplex"),
    ("S", "B", 4, "oneway"),
    ("A", "B", 2, "shared"),
    ("A", "B", 1, "oneway"),
    ("S", "C", 1, "oneway"),
    ("C", "D", 1, "duplex"),
]


def check(*trees, uploads=(), downloads=(), **changes):
    """A tree is its rate and its arcs, as in (1, "SA AB")."""
    network = multicast_of(LINKS, "S", "AB").network
    network.uploads = {network.numbers[name]: limit for name, limit in dict(uploads).items()}
    network.downloads = {network.numbers[name]: limit for name, limit in dict(downloads).items()}
    trees = tuple(Tree(rate, tuple(map(tuple, arcs.split()))) for rate, arcs in trees)
    plan = Plan("S", ("A", "B"), 5.5, 5.5, True, (), None, (), trees=trees)
    check_trees(Graph(network), replace(plan, **changes))


FULL = (2, "SA AB"), (1, "BA SB"), (2, "SA SB")


def test_trees_may_fill_links_and_limits():
    check(*FULL, uploads={"S": 7, "A": 2}, downloads={"A": 5, "B": 5}, single_tree_rate=4)
    check((3 + 1e-10, "SA AB"), (0, "SA SB SC"))
    check(single_tree_rate=0)


@pytest.mark.parametrize(
    ("trees", "reason"),
    [
        ([(1, "SA AB"), (-1, "SA AB")], "tree 2 has the rate -1"),
        ([(math.nan, "SA AB")], "tree 1 has the rate nan"),
        ([(math.inf, "SA AB")], "tree 1 has the rate inf"),
        ([(1, "SA AB AC")], "no link for the arc"),
        ([(1, "SA AB BX")], "no link for the arc"),
        ([(0, "SA AB CS")], "which has no capacity"),
        ([(1, "SA SB AB")], "returns to .B"),
        ([(1, "SA SB SB")], "returns to .B"),
        ([(1, "SA SB AS")], "returns to .S"),
        ([(1, "AB BA")], "does not lead there from the source"),
        ([(1, "SA SB CD")], "leaves .C., but does not lead there"),
        ([(1, "SA")], "does not reach .B"),
        ([(1, "")], "does not reach .A"),
        ([(2, "SA AB"), (1 + 1e-8, "SA AB")], "more than its capacity of 3"),
        ([(2.5, "SB BA")], "more than its capacity of 2"),
        ([(2, "SA AB"), (1.5, "SB BA")], "3.5 on .* and its reverse"),
    ],
)
def test_faulty_trees_are_rejected(trees, reason):
    with pytest.raises(PlanRejected, match=reason):
        check(*trees)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"uploads": {"S": 6.9}}, "need 7 of the upload of .S"),
        ({"downloads": {"B": 4.9}}, "need 5 of the download of .B"),
        ({"upper_bound": 4.9}, "carry 5, above the upper bound"),
        ({"single_tree_rate": 5.1}, "single tree's rate is 5.1"),
        ({"single_tree_rate": -1}, "single tree's rate is -1"),
        ({"single_tree_rate": math.nan}, "single tree's rate is nan"),
    ],
)
def test_trees_must_fit_the_limits_and_the_plan(changes, reason):
    with pytest.raises(PlanRejected, match=reason):
        check(*FULL, **changes)
