"""The examples that docs/experiments.md is built on. pytest collects test_failover.py itself."""

import subprocess
import sys

from tests.helpers import BUTTERFLY, ROOT

EXAMPLES = ROOT / "examples"


def test_the_script_plots_goodput(tmp_path):
    script = EXAMPLES / "goodput_through_failure.py"
    subprocess.run([sys.executable, "-P", script, tmp_path / "goodput.svg", "1"], check=True)
    assert "kill C" in (tmp_path / "goodput.svg").read_text()


def test_the_scenario_plays(cli):
    result = cli("run", BUTTERFLY, "--simulate", "--scenario", EXAMPLES / "failure.scenario")
    assert (result.returncode, "Rate         15 Mbit/s" in result.stdout) == (0, True)


def test_the_manual_shows_the_test_as_it_is():
    test = (EXAMPLES / "test_failover.py").read_text()
    assert test[test.index("@pytest") :] in (ROOT / "docs/experiments.md").read_text()
