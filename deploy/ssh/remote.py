"""`braidcast copy-node`: what `copy` starts on each host.

    told                                          answers
    listen  name, ports, folder, mark,            listening  see `Listening`
            error_if_missing, limits              marks      those that it found in the folder
    link    what `Exchange.link` takes            report     see `Report`; twice a second
    unlink  a neighbour                           result     see `Result`; what it fetched; warnings

It may give a `notice`, or answer `failed` with a reason. After its result it goes on serving the
others. The process ends when its input does, or falls silent.
"""

import gc
import importlib
import os
import sys
from pathlib import Path
from typing import NoReturn

from braidcast.deploy.ssh.greeting import greeting
from braidcast.files.cache import CARRIED
from braidcast.network.errors import InputError, RunError
from braidcast.node.descriptors import FOR_DATA, PER_ACCEPTED, PER_NODE, require_descriptors

GUESTS = {False: "braidcast.deploy.ssh.guest", True: "braidcast.deploy.ssh.planned.guest"}


def serve_session(*, coded: bool) -> NoReturn:
    if os.isatty(0) or os.isatty(1):
        raise InputError("copy-node cannot talk through a terminal; use --rsh 'ssh -T'")
    require_descriptors(PER_NODE + FOR_DATA + PER_ACCEPTED, "a host")
    outgoing = os.dup(1)
    os.dup2(2, 1)  # so that a stray print cannot garble the conversation
    os.write(outgoing, greeting())  # the answer travels while the rest loads
    import uvloop

    try:
        uvloop.run(importlib.import_module(GUESTS[coded]).Guest().serve(os.dup(0), outgoing))
    except ImportError:
        if node := os.environ.get(CARRIED):  # a cleaner of old files has been at it
            Path(node, "run").unlink(missing_ok=True)  # so the next `copy` sends it again
        raise
    sys.stderr.flush()
    os._exit(0)  # the sender is waiting, and the interpreter has nothing to save


if __name__ == "__main__":  # a carried node, which has no other command to tell this one from
    gc.set_threshold(100_000)  # these settings are explained in `cli/main.py`
    os.environ.update(PYDANTIC_DISABLE_PLUGINS="__all__", OPENBLAS_NUM_THREADS="1")
    try:
        serve_session(coded="--coded" in sys.argv)
    except (InputError, RunError) as error:
        sys.exit(f"braidcast: {error}")
