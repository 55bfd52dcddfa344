import os
import subprocess
import sys

from tests.helpers import ROOT, install_wheel


def test_the_wheel_installs_one_name_and_runs_the_demo_from_anywhere(tmp_path):
    site = install_wheel(tmp_path)
    assert [path.name for path in site.iterdir() if path.suffix != ".dist-info"] == ["braidcast"]
    modules = {
        str(path.relative_to(ROOT)).removeprefix("api/")
        for path in ROOT.glob("[a-z]*/**/*.py")
        if path.relative_to(ROOT).parts[0] not in ("tests", "benchmarks", "examples", "build")
    }
    assert modules == {str(path.relative_to(site / "braidcast")) for path in site.rglob("*.py")}
    result = subprocess.run(
        [sys.executable, "-m", "braidcast", "demo"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert "of the planned 14.75 Mbit/s" in result.stdout
