import asyncio
import signal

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
