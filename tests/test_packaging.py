import os
import shutil
import subprocess
import sys
import zipfile

from tests.helpers import ROOT


def test_the_wheel_installs_one_name_and_runs_the_demo_from_anywhere(tmp_path):
    leftovers = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=leftovers)
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-P", "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = wheel.namelist()
        wheel.extractall(tmp_path / "site")
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"braidcast"}
    modules = {
        "braidcast/" + str(path.relative_to(source)).removeprefix("api/")
        for path in source.glob("*/**/*.py")
        if path.relative_to(source).parts[0] not in ("tests", "benchmarks", "examples", "build")
    }
    assert modules <= set(names)
    result = subprocess.run(
        [sys.executable, "-m", "braidcast", "demo"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert "of the planned 14.75 Mbit/s" in result.stdout
