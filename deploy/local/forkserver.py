"""The parent of a local run's processes. It imports a node's code once and forks it for each.

A fresh interpreter for each node would spend more time on imports than the run takes. This one
is given only file names and open ports; each child reads its own config after the fork.

It reads one line of JSON from standard input, and writes a line for each child that exits. When its
input closes, because the launcher is done or dead, it ends the children and removes their folder.
If the forkserver itself is killed, the children see a pipe close and leave.
"""

import gc
import json
import os
import select
import shutil
import signal
import socket
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from braidcast.coordinator.main import run_coordinator
from braidcast.network.errors import InputError
from braidcast.node.actor import FRAMES
from braidcast.node.main import run_node
from braidcast.node.process import Upkeep
from braidcast.node.transfers import load_data_path
from braidcast.protocol import schema


def main() -> None:
    folder = Path(sys.argv[1])
    children: dict[int, str] = {}
    try:
        _prepare()
        wanted = json.loads(sys.stdin.readline() or "{}")  # config file → [port, inbox]
        if any(inbox for _, inbox in wanted.values()):
            load_data_path()
        gc.freeze()
        lifeline, held = os.pipe()
        ports = {port for port, _ in wanted.values() if port}
        for file, (port, inbox) in wanted.items():
            ports.discard(port)
            pid = os.fork()
            if pid == 0:
                for descriptor in (held, *ports):
                    os.close(descriptor)
                _become(folder / file, port, inbox and Path(inbox), lifeline)
            children[pid] = file
            if port:
                os.close(port)
        _watch(children)
    finally:
        _end(children)
        shutil.rmtree(folder, ignore_errors=True)


def _prepare() -> None:
    """Build every validator now, so that the children share the work and the memory."""
    FRAMES.adapter  # noqa: B018
    models = [schema.Model]
    while models:
        models += (model := models.pop()).__subclasses__()
        model.model_rebuild()


def _become(config: Path, port: int | None, inbox: Path | None, lifeline: int) -> NoReturn:
    status = 1
    try:
        log = os.open(config.with_suffix(".log"), os.O_WRONLY | os.O_CREAT, 0o600)
        for standard in (0, 1, 2):
            os.dup2(log, standard)
        with suppress(OSError):  # the name that ps and top show, on Linux
            Path("/proc/self/comm").write_text(f"bc:{config.stem}")
        if port is None:
            run_coordinator(config, Upkeep(lifeline=lifeline))
        else:
            run_node(
                config,
                Upkeep(lifeline=lifeline),
                inbox=inbox,
                port=socket.socket(fileno=port),
                only_plans=not inbox,
            )
        status = 0
    except InputError as error:
        print(error, file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stderr.flush()
        os._exit(status)


def _watch(children: dict[int, str]) -> None:
    """Until the input closes or SIGTERM comes.

    The pipe and the handlers stay for good, since a signal can come at any moment of the ending.
    """
    signals, wakeup = os.pipe()
    os.set_blocking(wakeup, False)
    signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
    for number in (signal.SIGCHLD, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    poller = select.poll()
    poller.register(0, select.POLLIN)
    poller.register(signals, select.POLLIN)
    while True:
        while children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            with suppress(BrokenPipeError):
                line = json.dumps([children.pop(ended[0]), os.waitstatus_to_exitcode(ended[1])])
                os.write(1, f"{line}\n".encode())
        if 0 in dict(poller.poll()) or signal.SIGTERM in os.read(signals, 4096):
            return


def _end(children: dict[int, str]) -> None:
    """Children get a second to tidy up. One that is frozen or stuck is then killed."""

    def kill(*_: object) -> None:
        for pid in children:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    signal.signal(signal.SIGALRM, kill)
    signal.alarm(1)
    for pid in children:
        os.kill(pid, signal.SIGTERM)
    while children:
        del children[os.wait()[0]]


if __name__ == "__main__":
    main()
    os._exit(0)  # nothing is left to tidy, and the launcher is waiting
