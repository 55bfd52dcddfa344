"""The stored optima are those of the networks that the seeds give today."""

import pytest

from tests.reference import lp, seeded
from tests.shared_data import cases, each


@each(cases("small", "limited"))
def test_highs_finds_the_stored_optimum(case):
    assert lp.optimum(seeded.problem(case.name)) == pytest.approx(case.optimum, rel=1e-8)


def test_a_limit_counts_every_copy_that_a_node_sends():
    """D has 12 to give where the butterfly needs 10 for each receiver."""
    butterfly = seeded.problem("butterfly")
    assert lp.optimum(butterfly) == pytest.approx(20)
    butterfly.uploads = {"D": 12, "T1": 0, "T2": 0}
    assert lp.optimum(butterfly) == pytest.approx(16)


def test_hosts_behind_a_switch_meet_kumar_and_rosss_formula():
    hosts = seeded.problem("hosts12-all-random")
    together = sum(hosts.uploads.values()) / len(hosts.receivers)
    formula = min(hosts.uploads[hosts.source], *hosts.downloads.values(), together)
    assert lp.optimum(hosts) == pytest.approx(formula)
