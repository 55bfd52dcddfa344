"""An emulated network with real TCP on it: rates, delays, loss and limits per host.

    with Wan(["a", "b"]) as wan:
        wan.link("a", "b", 20e6, delay=0.04, loss=0.001)  # call it again to change the link
        wan.limit("a", up=10e6)
        wan.start("b", "iperf3", "-s", "-1")
        wan.run("a", "iperf3", "-c", wan.address("b"))

Each host is a network namespace with one interface, `eth0`, and reaches only the hosts that it is
linked to. Its packets pass through `wire.c`, so the kernel needs no netem. Rates are in bit/s and
count IP and TCP headers: TCP carries at most 96.5% of one, or 99.4% with `mtu=9000`, which also
costs the processors much less. Delays are one-way, in seconds.
"""

import fcntl
import functools
import os
import shutil
import struct
import subprocess
import tempfile
from itertools import combinations, product
from pathlib import Path

from tests.wan.hosts import Hosts, call, ip

_TOOLS = ("cc", "ip", "mount", "nsenter", "unshare")
_TUNSETIFF, _TUN_WITHOUT_HEADER = 0x400454CA, 0x1001


@functools.cache
def unavailable():
    """Why this machine cannot run the emulator, or None."""
    if os.geteuid() != 0:
        return "the emulated network needs root"
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        return f"the emulated network needs {', '.join(missing)}"
    try:
        with Wan(["trial"]) as wan:
            call(*wan.inside("trial", "true"))
    except OSError as error:
        return f"the emulated network does not start: {error}"
    return None


class Wan(Hosts):
    def __init__(self, names, *, mtu=1500, buffer=0.05):
        """`buffer` is the seconds of traffic that a queue holds, or its round trip if longer."""
        super().__init__(names)
        self._mtu, self._buffer = mtu, buffer
        self._queues = {}

    def address(self, name):
        return f"10.77.0.{self._number(name) + 1}"

    def ipv6(self, name):
        return f"fd00:77::{self._number(name) + 1:x}"

    def link_local(self, name):
        return f"fe80::{self._number(name) + 1:x}%eth0"

    def host_name(self, name):
        return f"host{self._number(name) + 1}.test"

    def link(self, u, v, rate=0, **options):
        """Join two hosts, or change their link. The options are those of `line`."""
        self.line([u], [v], rate, **options)

    def switch(self, names, **options):
        """Join every pair of these hosts, so that only their own limits hold them back."""
        for u, v in combinations(names, 2):
            self.link(u, v, **options)

    def line(self, left, right, rate=0, *, kind="duplex", delay=0.0, loss=0.0):
        """Join each host of `left` to each of `right`, all through one line.

        A rate of 0 is no limit. A "duplex" line has it in each direction, and a "shared" one in
        both together. A loss of 1 cuts the line.
        """
        key = {"duplex": tuple, "shared": frozenset}[kind]
        for senders, receivers in ((left, right), (right, left)):
            queue = self._queue(key([frozenset(senders), frozenset(receivers)]))
            self._tell("queue", queue, rate, max(self._buffer, 2 * delay))
            for u, v in product(senders, receivers):
                queues = self._queue((u, "up")), queue, self._queue((v, "down"))
                self._tell("path", self._number(u), self._number(v), *queues, delay, loss)

    def limit(self, name, *, up=0, down=0):
        """Limit all that a host sends, and all that it receives. 0 is no limit."""
        for side, rate in (("up", up), ("down", down)):
            self._tell("queue", self._queue((name, side)), rate, self._buffer)

    def carried(self, u, v):
        """The bytes that have arrived at v from u, headers included."""
        return self._tell("bytes", self._number(u), self._number(v))

    def lost(self, u, v):
        """The packets from u to v that the link's `loss` has taken."""
        return self._tell("lost", self._number(u), self._number(v))

    def inside(self, name, *command):
        script = 'mount --bind "$0" /etc/hosts && exec "$@"'
        enter = "unshare", "--mount", "sh", "-c", script, self._etc_hosts
        return super().inside(name, *enter, *command)

    def _build(self):
        folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
        self._etc_hosts = folder / "hosts"
        lines = [f"{self.address(name)} {self.host_name(name)}\n" for name in self.names]
        self._etc_hosts.write_text("127.0.0.1 localhost\n" + "".join(lines))
        call("cc", "-O2", "-o", folder / "wire", Path(__file__).with_name("wire.c"))
        devices = [self._add_host(name) for name in self.names]
        self._wire = subprocess.Popen(
            [folder / "wire", *map(str, devices)],
            pass_fds=devices,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._stack.callback(self._wire.communicate)

    def _queue(self, key):
        return self._queues.setdefault(key, len(self._queues))

    def _add_host(self, name):
        space = self._add_namespace(name)
        device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        self._stack.callback(os.close, device)
        fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", space.encode(), _TUN_WITHOUT_HEADER))
        call("ip", "link", "set", space, "netns", space)
        ip(
            space,
            f"link set {space} addrgenmode none",
            f"link set {space} name eth0 mtu {self._mtu} txqueuelen 5000 up",
            f"address add {self.address(name)}/24 dev eth0",
            f"address add {self.ipv6(name)}/64 dev eth0 nodad",
            f"address add {self.link_local(name).removesuffix('%eth0')}/64 dev eth0 nodad",
        )
        return device

    def _tell(self, *words):
        print(*words, file=self._wire.stdin, flush=True)
        return int(self._wire.stdout.readline())
