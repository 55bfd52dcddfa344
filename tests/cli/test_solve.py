import json
import signal
import subprocess

import pytest

from tests.helpers import COMMAND, DEMO, assert_refused


@pytest.mark.parametrize("method", ["subgradient", "lp"])
def test_both_methods_give_a_plan_that_verifies(cli, tmp_path, method):
    result = cli("solve", DEMO, "--method", method, "--out", tmp_path / "p")
    assert (result.returncode, "Rate         14.75 Mbit/s" in result.stdout) == (0, True)
    assert cli("verify", DEMO, tmp_path / "p").returncode == 0


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (["--rate", "14M"], 0, "yes, 14 Mbit/s is feasible"),
        (["--rate", "14.75M"], 0, "yes, 14.75 Mbit/s is feasible"),
        (["--rate", "14.75002M"], 1, "no, 14750020 bit/s is infeasible"),
        (["--rate", "16M"], 1, "Limited by"),
        (["--rate", "14M", "--max-rounds", "1"], 1, "undecided"),
    ],
)
def test_a_rate_gets_an_answer_that_verifies(cli, tmp_path, options, status, words):
    result = cli("solve", DEMO, *options, "--out", tmp_path / "p")
    assert (result.returncode, words in result.stdout) == (status, True)
    assert cli("verify", DEMO, tmp_path / "p").returncode == 0


def test_verify_rejects_a_changed_answer(cli, tmp_path):
    plan = json.loads(cli("solve", DEMO, "--rate", "16M", "--json").stdout)
    (tmp_path / "p").write_text(json.dumps(plan | {"feasible": True}))
    assert "calls 16000000 feasible" in cli("verify", DEMO, tmp_path / "p").stderr


def test_exports(cli, tmp_path):
    files = ["--export-primal", tmp_path / "p.lp", "--export-dual", tmp_path / "d.mps"]
    assert cli("solve", DEMO, *files).returncode == 0
    assert "ENDATA" in (tmp_path / "d.mps").read_text()
    assert_refused(cli("solve", DEMO, "--export-dual", tmp_path / "d.txt"), ".mps")
    assert_refused(cli("solve", DEMO, "--rate", "0"), "--rate")


def test_ctrl_c_gives_the_best_plan_so_far(cli, tmp_path):
    endless = ["--rule", "paper", "--gap", "1e-9", "--max-rounds", "1000000"]
    command = [*COMMAND, "solve", DEMO, *endless, "--out", tmp_path / "p"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as solve:
        next(line for line in solve.stderr if line.startswith("round "))
        solve.send_signal(signal.SIGINT)
        assert "not converged" in solve.communicate(timeout=60)[0]
    assert solve.returncode == 1
    assert cli("verify", DEMO, tmp_path / "p").returncode == 0


@pytest.mark.parametrize("closing", [">&-", "2>&-", "<&- >&- 2>&-"])
def test_closed_streams_do_no_harm(tmp_path, closing):
    command = ["sh", "-c", f'exec "$@" {closing}', "sh", *COMMAND, "solve", DEMO]
    result = subprocess.run([*command, "--out", tmp_path / "p"], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert json.loads((tmp_path / "p").read_text())["converged"]
