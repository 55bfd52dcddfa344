"""What all emulated networks share: hosts that are network namespaces, and their processes."""

import os
import secrets
import signal
import subprocess
from contextlib import ExitStack, suppress

MOST_HOSTS = 254  # a host's number is the last byte of its addresses


class Hosts:
    """Use it with `with`, which ends every process on its hosts and removes the namespaces."""

    def __init__(self, names):
        self.names = list(names)
        if len(self.names) > MOST_HOSTS:
            raise ValueError(f"an emulated network has room for {MOST_HOSTS} hosts")
        self._prefix = f"{type(self).__name__.lower()}{secrets.token_hex(3)}"

    def __enter__(self):
        with ExitStack() as self._stack:
            self._build()
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def inside(self, name, *command):
        """`command` as it runs on that host, under the same process id."""
        return ["nsenter", f"--net=/run/netns/{self._namespace(name)}", *map(str, command)]

    def run(self, name, *command, **options):
        command = self.inside(name, *command)
        return subprocess.run(command, capture_output=True, text=True, **options)

    def start(self, name, *command, **options):
        process = self._stack.enter_context(
            subprocess.Popen(self.inside(name, *command), **options)
        )
        self._stack.callback(process.kill)
        return process

    def processes(self, name):
        """The ids of all processes on a host, whoever started them."""
        return [int(pid) for pid in call("ip", "netns", "pids", self._namespace(name)).split()]

    def _build(self):
        """Make the hosts and what joins them, and leave on `_stack` what undoes it."""
        raise NotImplementedError

    def _number(self, name):
        return self.names.index(name)

    def _namespace(self, name):
        return f"{self._prefix}-{self._number(name)}"

    def _add_namespace(self, name):
        space = self._namespace(name)
        call("ip", "netns", "add", space)
        self._stack.callback(self._remove_host, name)
        ip(space, "link set lo up")
        return space

    def _remove_host(self, name):
        for pid in self.processes(name):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        call("ip", "netns", "delete", self._namespace(name))


def ip(space, *steps):
    call("ip", "-netns", space, "-batch", "-", input="\n".join(steps))


def call(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    if result.returncode:
        raise OSError(f"{' '.join(map(str, command))}: {result.stderr.strip()}")
    return result.stdout
