import shutil

import pytest

from tests.promises.program import RELEASE


@pytest.fixture(autouse=True)
def among_the_networks(tmp_path, monkeypatch):
    shutil.copytree(RELEASE / "networks", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
