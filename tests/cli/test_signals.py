import asyncio
import signal
import subprocess
import sys

import pytest

from braidcast.cli.signals import handling, tidy_on_termination


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_the_middle_of_a_step_cancels_the_task(number):
    steps = []

    async def work():
        signal.raise_signal(number)
        steps.append("finished the step")
        try:
            await asyncio.Event().wait()
        except asyncio.CancelledError:
            steps.append("tidied")
            raise

    with tidy_on_termination(), pytest.raises(KeyboardInterrupt):
        asyncio.run(work())
    assert steps == ["finished the step", "tidied"]


def test_sigterm_ends_a_background_job_that_ignores_ctrl_c():
    with (
        handling(signal.SIGINT, signal.SIG_IGN),
        tidy_on_termination(),
        pytest.raises(KeyboardInterrupt),
    ):
        signal.raise_signal(signal.SIGTERM)


# Ctrl-C comes as the nth module is looked for, not counting those that lead to the entry point.
INTERRUPTED_IMPORT = """
import os, runpy, sys

class Finder:
    left = {nth}
    def find_spec(self, name, *_):
        if "braidcast" in sys.modules and name not in {spared}:
            self.left -= 1
            if not self.left:
                os.kill(os.getpid(), 2)

sys.meta_path.insert(0, Finder())
sys.argv[1:] = ["--version"]
{start}
"""
STARTS = {
    "from braidcast.cli.main import script; sys.exit(script())": ["cli", "cli.main"],
    "runpy.run_module('braidcast', run_name='__main__')": ["__main__"],
}


@pytest.mark.parametrize("start", STARTS, ids=["script", "module"])
@pytest.mark.parametrize("nth", [1, 2, 3, 5, 8, 13])
def test_a_very_early_ctrl_c_leaves_no_traceback(start, nth):
    spared = [f"braidcast.{name}" for name in STARTS[start]]
    program = INTERRUPTED_IMPORT.format(nth=nth, spared=spared, start=start)
    result = subprocess.run([sys.executable, "-Pc", program], capture_output=True, text=True)
    assert result.returncode == 130 and "Traceback" not in result.stderr, result.stderr


def test_importing_the_library_leaves_ctrl_c_alone():
    program = (
        "import signal, sys, braidcast, braidcast.cli.main; braidcast.send\n"
        "assert signal.getsignal(signal.SIGINT) is signal.default_int_handler\n"
        "assert sys.excepthook is sys.__excepthook__"
    )
    subprocess.run([sys.executable, "-Pc", program], check=True)
