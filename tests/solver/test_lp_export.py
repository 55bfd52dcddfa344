"""Other solvers read the exported LPs and find the optimum."""

import shutil
import subprocess

import highspy
import pytest
from hypothesis import example, given, settings

from braidcast.network.errors import InputError
from braidcast.network.model import Multicast
from braidcast.network.switch import behind_switch
from braidcast.solver.lp import export_lp
from tests.helpers import lp_optimum, multicast_of, multicasts
from tests.solver.limited import limited_optimum, random_limited

ODD_NAME = "Zürich\nEnd \\ * \x7f" + "x" * 500


def by_highs(path):
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    assert model.readModel(str(path)) == highspy.HighsStatus.kOk
    model.run()
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue()


def by_glpk(path):
    answer = path.with_suffix(".sol")
    option = "--lp" if path.suffix == ".lp" else "--freemps"
    subprocess.run(["glpsol", option, path, "-w", answer], check=True, capture_output=True)
    summary = next(line for line in answer.read_text().splitlines() if line.startswith("s "))
    *_, primal_status, dual_status, objective = summary.split()
    assert primal_status == dual_status == "f"
    return float(objective)


needs_glpk = pytest.mark.skipif(not shutil.which("glpsol"), reason="glpsol is not installed")


@pytest.mark.parametrize("solver", [by_highs, pytest.param(by_glpk, marks=needs_glpk)])
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("dual", [False, True], ids=["primal", "dual"])
@settings(max_examples=15)
@given(multicast=multicasts())
@example(multicast=multicast_of([("S", "T", 3, "oneway"), ("T", "S", 5, "oneway")], "S", "T"))
@example(multicast=multicast_of([("S", ODD_NAME, 2.5e9), (ODD_NAME, "T", 1e11)], "S", "T"))
@example(multicast=multicast_of([("S", "T", 0)], "S", "T"))
def test_files_give_the_optimum(tmp_path, solver, suffix, dual, multicast):
    path = tmp_path / f"model{suffix}"
    export_lp(multicast, path, dual=dual)
    sign = -1 if suffix == ".mps" and not dual else 1
    assert sign * solver(path) == pytest.approx(lp_optimum(multicast), rel=1e-7, abs=1e-9)
    assert max(map(len, path.read_text(encoding="ascii").splitlines())) <= 255


@pytest.mark.parametrize("solver", [by_highs, pytest.param(by_glpk, marks=needs_glpk)])
@pytest.mark.parametrize("dual", [False, True], ids=["primal", "dual"])
def test_files_hold_the_limits(tmp_path, solver, dual):
    switch = Multicast(behind_switch("SAB", {0: 6, 1: 1, 2: 1}, {1: 5}), 0, (1, 2))
    for seed, multicast in enumerate([switch, *(random_limited(s, widest=1e3) for s in range(25))]):
        path = tmp_path / ("model.mps" if seed % 2 else "model.lp")
        export_lp(multicast, path, dual=dual)
        assert abs(solver(path)) == pytest.approx(limited_optimum(multicast), rel=1e-7, abs=1e-9)


def test_the_file_reads_like_the_paper(tmp_path):
    export_lp(multicast_of([("S", "T", 0.1 + 0.2)], "S", "T"), tmp_path / "model.lp")
    lines = (tmp_path / "model.lp").read_text().splitlines()
    assert "\\ receiver 1: 'T'" in lines
    assert " fit_1_0_1: + f_1_0_1 - c_0_1 <= 0.0" in lines
    assert " split_0_1: + c_0_1 + c_1_0 <= 0.30000000000000004" in lines


@pytest.mark.parametrize(("name", "cause"), [("a.txt", ".lp or .mps"), ("no/a.lp", "no folder")])
def test_bad_paths(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        export_lp(multicast_of([("S", "T", 1)], "S", "T"), tmp_path / name)
    assert not any(tmp_path.iterdir())
