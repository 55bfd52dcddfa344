"""However a run ends, it ends at once and leaves nothing behind."""

import asyncio
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress

import psutil
import pytest

from braidcast.deploy.local.processes import local_network
from braidcast.protocol.planning.settings import Settings
from tests.helpers import COMMAND, DEMO, multicast_of, wait_for

ENDLESS = ["run", str(DEMO), "--rule", "paper", "--max-rounds", "1000000", "--gap", "1e-9"]


@pytest.fixture
def running(tmp_path):
    launcher = subprocess.Popen(
        [*COMMAND, *ENDLESS],
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(tmp_path)},
    )
    assert launcher.stderr.readline().startswith("round 1 ")
    children = psutil.Process(launcher.pid).children(recursive=True)
    try:
        assert len(children) == 12  # ten nodes, the coordinator and their parent
        wait_for(lambda: len({child.name() for child in children}) == 12)  # each names itself
        family = {child.name(): child for child in children}
        yield launcher, family
        wait_for(lambda: not any(map(is_alive, family.values())))
        wait_for(lambda: not list(tmp_path.iterdir()))
    finally:
        launcher.kill()
        launcher.communicate()
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def last_words(launcher):
    errors = launcher.communicate(timeout=60)[1]
    assert "Traceback" not in errors
    return launcher.returncode, errors.splitlines()[-1]


@pytest.mark.parametrize(
    ("victim", "who"), [("bc:ridge", "node ridge"), ("bc:coordinator", "the coordinator")]
)
def test_a_child_that_dies(running, victim, who):
    launcher, family = running
    family[victim].kill()
    assert last_words(launcher) == (1, f"braidcast: {who} was killed by SIGKILL")


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_the_nodes_parent_dies(running, number):
    launcher, family = running
    family["bc:ridge"].parent().send_signal(number)
    assert last_words(launcher) == (1, "braidcast: the process that starts the nodes has died")


def test_ctrl_c_even_with_a_frozen_node(running):
    launcher, family = running
    family["bc:ridge"].suspend()
    launcher.send_signal(signal.SIGINT)
    assert last_words(launcher) == (130, "braidcast: interrupted")


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 130)])
def test_a_killed_launcher(running, number, status):
    launcher, _ = running
    launcher.send_signal(number)
    assert launcher.wait(60) == status


async def test_a_second_ctrl_c_leaves_no_keys_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    async def start_and_leave():
        async with local_network(multicast_of([("S", "T", 1)], "S", "T"), Settings()):
            assert list(tmp_path.iterdir())
            task.cancel()  # it strikes at the first wait of the ending

    task = asyncio.create_task(start_and_leave())
    with pytest.raises(asyncio.CancelledError):
        await task
    assert not list(tmp_path.iterdir())


SIGNALLED_WHILE_ENDING = """
import signal, sys
from braidcast.deploy.local import forkserver

end = forkserver._end
forkserver._end = lambda children: (signal.raise_signal(int(sys.argv[2])), end(children))
forkserver.main()
"""


@pytest.mark.parametrize("number", [signal.SIGCHLD, signal.SIGTERM])
def test_a_signal_just_as_the_nodes_parent_begins_to_end(tmp_path, number):
    command = [sys.executable, "-c", SIGNALLED_WHILE_ENDING, str(tmp_path), str(number.value)]
    done = subprocess.run(command, input="", capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr, tmp_path.exists()) == (0, "", False)
