"""The direction of imports, as pyproject.toml states it."""

import subprocess
import sys
from pathlib import Path

from tests.helpers import ROOT


def test_imports_keep_their_contracts():
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert " 0 broken" in result.stdout
