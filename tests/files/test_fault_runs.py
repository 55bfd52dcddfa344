"""A few of the runs that `make faults` has thousands of."""

from collections import Counter

import pytest

from tests.files.fault_runs import run

ONCE_FAILED = [318, 488, 1826, 2077]


def test_random_faults():
    endings = sum(map(run, range(200)), Counter())
    assert endings.keys() >= {"crashed", "refused", "failed", "done"}


@pytest.mark.parametrize("seed", ONCE_FAILED)
def test_a_rare_fault(seed):
    run(seed)
