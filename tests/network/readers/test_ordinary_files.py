"""Ordinary files give the right rate, or a refusal that names the option that decides."""

import csv
import json

import pytest

from tests.helpers import assert_refused
from tests.network.readers.samples import INPUTS

CASES = list(csv.DictReader((INPUTS / "expected.csv").read_text().splitlines()))


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['file']} {case['options']}")
def test_rate(cli, tmp_path, case):
    plan = tmp_path / "plan.json"
    question = [INPUTS / case["file"], *case["options"].split()]
    question += ["--source", case["source"], "--receivers", case["receivers"]]
    result = cli("solve", *question, "--out", plan)
    if case["right"].startswith("refused: "):
        assert_refused(result, case["file"], case["right"].removeprefix("refused: "))
    else:
        assert result.returncode == 0, result.stderr
        assert json.loads(plan.read_text())["rate"] == pytest.approx(float(case["right"]), rel=2e-6)
        assert cli("verify", *question, plan).returncode == 0
