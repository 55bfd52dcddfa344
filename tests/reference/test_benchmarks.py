"""The short benchmarks still run, and what they compute is right."""

import pytest

from benchmarks import scaling, single_tree


@pytest.mark.parametrize(
    ("name", "packed", "coded"), [("butterfly", 18.75, 20), ("combination-3-2", 18, 20)]
)
def test_tree_packings_have_their_known_rates(name, packed, coded):
    plan = single_tree.solved(name)
    assert (plan.single_tree_rate, plan.tree_rate, plan.rate) == pytest.approx((10, packed, coded))


def test_every_link_carries_messages_in_every_round():
    links, rounds, *_, per_link_and_round = scaling.counts(15, seed=1)
    assert (links, rounds <= 30, per_link_and_round >= 2) == (26, True, True)
