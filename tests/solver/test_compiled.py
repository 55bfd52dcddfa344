"""Kernels give one answer whether interpreted or compiled, and whatever befalls Numba's cache."""

import math
import os
import resource
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

from braidcast.protocol.planning.settings import Settings
from braidcast.solver import compiled
from braidcast.solver.answer import answer
from tests.helpers import CAMPUS, DEMO, example
from tests.solver.limited import random_limited

CALLEE = "from compiled import subroutine\n@subroutine\ndef factor(): return {}\n"
CALLER = """
from callee import factor
from compiled import expect_links, kernel
@kernel
def scaled(x): return x * factor()
expect_links(10**6)
print(scaled(7))
"""


@pytest.mark.parametrize(
    "settings", [Settings(), Settings(rule="paper", max_rounds=15)], ids=["accelerated", "paper"]
)
def test_interpreted_and_compiled_plans_are_the_same(monkeypatch, settings):
    for multicast in [example(DEMO), *(random_limited(seed, 14, 12) for seed in range(12))]:
        plans = []
        for seconds in (math.inf, 0):
            monkeypatch.setattr(compiled, "_seconds_left", seconds)
            plans.append(replace(answer(multicast, settings), stats={}))
        assert plans[0] == plans[1]


def test_a_small_network_loads_no_large_library():
    command = [sys.executable, "-P", "-X", "importtime", "-m", "braidcast", "solve", CAMPUS]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"numba", "highspy", "networkx", "openpyxl", "zmq"}


def test_the_cache_is_never_stale_and_never_in_the_way(tmp_path):
    shutil.copy(compiled.__file__, tmp_path)
    (tmp_path / "caller.py").write_text(CALLER)
    cache = tmp_path / "cache"

    def scaled(factor, **options):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        command = [sys.executable, "-B", tmp_path / "caller.py"]
        result = subprocess.run(command, capture_output=True, text=True, env=environment, **options)
        assert result.stderr == ""
        return int(result.stdout)

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    assert (scaled(2, preexec_fn=fill_disk), list(cache.rglob("*.nbi"))) == (14, [])
    assert (scaled(2), scaled(3)) == (14, 21)
    (index,) = cache.rglob("*.nbi")  # the stale one is gone
    index.write_bytes(b"")
    assert scaled(3) == 21
