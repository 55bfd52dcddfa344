import pytest

from tests.files.mounts import Mounts


@pytest.fixture
def mounts():
    with Mounts() as mounts:
        yield mounts
