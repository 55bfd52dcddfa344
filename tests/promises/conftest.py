import pytest

from tests.promises import program
from tests.promises.releases import RELEASES


@pytest.fixture(autouse=True)
def among_the_networks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program.furnish()


@pytest.fixture(params=RELEASES, ids=str)
def release(request):
    return request.param
