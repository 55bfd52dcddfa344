import os
import signal
import subprocess
import threading

import pytest
from hypothesis import HealthCheck, settings

from braidcast.cli.main import main
from braidcast.files import threads

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

threads.IDLE_SECONDS = 0.1  # since each test waits for its threads to end

# A shell's background job ignores Ctrl-C, and so would every process that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)

pytest.register_assert_rewrite("tests.helpers")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Not the user's. Workers share it, so that a node is packed only once."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(base / "cache"))
        yield


@pytest.fixture(autouse=True)
def _no_thread_left():
    """One that went on into the next test would meet that test's patches of `os`, and its user."""
    before = set(threading.enumerate())
    yield
    for thread in set(threading.enumerate()) - before:
        if not type(thread).__module__.startswith("zmq."):  # it has one for the process's life
            thread.join(60)
            assert not thread.is_alive(), f"{thread.name} outlives the test"


@pytest.fixture
def cli(capsys):
    """Run the command line in this process, which is much quicker than starting one."""

    def cli(*arguments):
        status = main(list(map(str, arguments)))
        return subprocess.CompletedProcess(arguments, status, *capsys.readouterr())

    return cli
