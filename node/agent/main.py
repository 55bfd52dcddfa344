"""`braidcast copy-node`: what `copy` starts on each host. These messages cross its control channel.

    it is told                                     it says
    listen   see `Listen`                          listening  see `Listening`
                                                   markers    those that it found in its folder
    link     a neighbour to pull from, its         status     see `Status`; twice a second
             secret and its addresses              result     once its files are on its disk
    unlink   a neighbour that has failed           failed     why it cannot go on
    plan     in place of links: its config on
             a planned network
    receive  it may start to write
    then     a command to run in its folder        ran        see `Outcome`; of that, or of --pipe
    supply   a token, with which another host      supplying  the port at which it does
             gets this one's bundle
    offer    to be the source: see `offer.py`
    link_through_ssh  to such a source
    alive    twice a second
    end

After its result it goes on serving the others. The process ends when its input does, or is silent
for longer than the timeout.
"""

import gc
import os
import sys
from pathlib import Path
from typing import NoReturn

from braidcast.network.cache import BUNDLE
from braidcast.network.errors import InputError, RunError
from braidcast.node.agent.greeting import greeting
from braidcast.node.descriptors import FOR_DATA, PER_ACCEPTED, PER_NODE, require_descriptors


def load(*, coded: bool) -> None:
    """Import all that the agent will need, while the other hosts are still logging in."""
    import braidcast.node.agent.agent

    if coded:
        import braidcast.node.planned  # noqa: F401
        from braidcast.node.datapath import load_data_path

        load_data_path()


def run_agent(*, coded: bool) -> NoReturn:
    if os.isatty(0) or os.isatty(1):
        raise InputError("copy-node cannot talk through a terminal; use --rsh 'ssh -T'")
    require_descriptors(PER_NODE + FOR_DATA + PER_ACCEPTED, "a host")
    outgoing = os.dup(1)
    os.dup2(2, 1)  # so that a stray print cannot garble the conversation
    os.write(outgoing, greeting())  # the answer travels while the rest loads
    try:
        import uvloop

        load(coded=coded)
        from braidcast.node.agent.agent import Agent

        uvloop.run(Agent(coded=coded).serve(os.dup(0), outgoing))
    except ImportError:
        if bundle := os.environ.get(BUNDLE):  # a cleaner of old files has been at it
            Path(bundle, "run").unlink(missing_ok=True)  # so the next `copy` sends it again
        raise
    sys.stderr.flush()
    os._exit(0)  # the sender is waiting, and the interpreter has nothing to save


if __name__ == "__main__":  # a bundle, which has no other command to tell this one from
    gc.set_threshold(100_000)  # these settings are explained in `cli/main.py`
    os.environ.update(PYDANTIC_DISABLE_PLUGINS="__all__", OPENBLAS_NUM_THREADS="1")
    try:
        run_agent(coded="--coded" in sys.argv)
    except (InputError, RunError) as error:
        sys.exit(f"braidcast: {error}")
