"""Switches emulated inside the kernel, for gigabit rates.

    with Lan({"east": ["a", "b"], "west": ["c"]}) as lan:  # or Lan(["a", "b", "c"]): one switch
        lan.limit("a", up=1e9, down=1e9)
        lan.trunk("west", 200e6)  # the one line from that switch to the first
        lan.link("a", "b", 10e9)  # a line of their own
        lan.second_network(600e6)  # one more switch, to which every host has an `eth1`
        lan.run("a", "iperf3", "-c", lan.address("c"))

It costs the processors almost nothing, where `Wan` copies every packet twice; but it has no delay
or loss. Packets have 1,500 bytes, and travel in bundles as through a card that offloads TCP. Rates
are in bit/s. They and the counters include each packet's Ethernet, IP and TCP headers, so TCP
carries 95.6% of a rate. Set the limits first: the first one on a line restarts its counter.
"""

import functools
import json
import os
import shutil

from tests.wan.hosts import Hosts, call, ip

BURST_BYTES, BURST_SECONDS = 128 * 1024, 0.004  # the larger may pass at once; a bundle must fit
QUEUE_SECONDS = 0.02
_TOOLS = ("ip", "tc", "nsenter")


@functools.cache
def unavailable():
    """Why this machine cannot emulate switches, or None."""
    if os.geteuid() != 0:
        return "the emulated switches need root"
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        return f"the emulated switches need {', '.join(missing)}"
    try:
        with Lan(["trial"]) as lan:
            lan.limit("trial", up=1e6)
    except OSError as error:
        return f"the emulated switches do not start: {error}"
    return None


class Lan(Hosts):
    """The switches have a namespace of their own, whose name is the hosts' prefix."""

    def __init__(self, switches):
        self._switches = switches if isinstance(switches, dict) else {"switch": list(switches)}
        super().__init__(name for hosts in self._switches.values() for name in hosts)

    def address(self, name):
        return f"10.78.0.{self._number(name) + 1}"

    def limit(self, name, *, up=0, down=0):
        """Limit all that a host sends, and all that it receives. 0 leaves that side as it is."""
        _shape(self._namespace(name), "eth0", up)
        _shape(self._prefix, self._port(name), down)

    def trunk(self, switch, rate):
        """Limit each direction of the line between this switch and the first."""
        for device in self._trunk(switch):
            _shape(self._prefix, device, rate)

    def link(self, u, v, rate):
        """Join two hosts by a line of their own, with this rate each way, past the switches."""
        tail, head = self._namespace(u), self._namespace(v)
        ip(tail, f"link add {self._line(v)} type veth peer name {self._line(u)} netns {head}")
        for near, far in ((u, v), (v, u)):
            space, device = self._namespace(near), self._line(far)
            ip(
                space,
                f"link set {device} address {self._mac(near)} up",
                f"route add {self.address(far)} dev {device} src {self.address(near)}",
                f"neighbour add {self.address(far)} lladdr {self._mac(far)} dev {device}",
            )
            _queue(space, device, "pfifo")
            _shape(space, device, rate)

    def second_network(self, rate):
        """Join all hosts by another switch, each with this rate each way."""
        ip(self._prefix, "link add second up type bridge")
        for name in self.names:
            space, port = self._namespace(name), f"second{self._number(name)}"
            ip(
                self._prefix,
                f"link add {port} type veth peer name eth1 netns {space}",
                f"link set {port} master second up",
            )
            ip(space, "link set eth1 up", f"address add {self.second_address(name)}/24 dev eth1")
            _shape(space, "eth1", rate)
            _shape(self._prefix, port, rate)

    def second_address(self, name):
        return f"10.79.0.{self._number(name) + 1}"

    def cut_second_network(self):
        """Its packets vanish, and no host is told."""
        ip(self._prefix, "link set second down")

    def carried(self, u, v):
        """The bytes that u has sent on its line to v."""
        return _count(self._namespace(u), self._line(v))

    def sent(self, name, device="eth0"):
        """The bytes that a host has sent to its switch, or by `eth1` to the second network."""
        return _count(self._namespace(name), device)

    def received(self, name):
        """The bytes that a host's switch has sent to it, once its download is limited."""
        return _count(self._prefix, self._port(name))

    def crossed(self, switch):
        """The bytes that have crossed a switch's trunk: towards its hosts, and away from them."""
        return tuple(_count(self._prefix, device) for device in self._trunk(switch))

    def _build(self):
        call("ip", "netns", "add", self._prefix)
        self._stack.callback(call, "ip", "netns", "delete", self._prefix)
        for number, hosts in enumerate(self._switches.values()):
            self._add_switch(number)
            for name in hosts:
                self._add_host(name, f"sw{number}")

    def _port(self, name):
        return f"port{self._number(name)}"

    def _line(self, far):
        return f"to{self._number(far)}"

    def _mac(self, name):
        return f"02:00:00:00:00:{self._number(name) + 1:02x}"

    def _trunk(self, switch):
        number = list(self._switches).index(switch)
        return f"down{number}", f"up{number}"

    def _add_switch(self, number):
        ip(self._prefix, f"link add sw{number} up type bridge")
        if number:
            ip(
                self._prefix,
                f"link add up{number} type veth peer name down{number}",
                f"link set up{number} master sw{number} up",
                f"link set down{number} master sw0 up",
            )
            for device in (f"up{number}", f"down{number}"):
                _queue(self._prefix, device, "pfifo")

    def _add_host(self, name, switch):
        space, port = self._add_namespace(name), self._port(name)
        ip(
            self._prefix,
            f"link add {port} type veth peer name eth0 netns {space}",
            f"link set {port} master {switch} up",
        )
        ip(
            space,
            f"link set eth0 address {self._mac(name)} up",
            f"address add {self.address(name)}/24 dev eth0",
            # All namespaces share one ARP table, whose usual 1,024 entries 33 hosts overflow.
            *(
                f"neighbour add {self.address(n)} lladdr {self._mac(n)} dev eth0"
                for n in self.names
            ),
        )
        _queue(space, "eth0", "pfifo")


def _queue(space, device, discipline):
    call("tc", "-netns", space, "qdisc", "replace", "dev", device, "root", *discipline.split())


def _shape(space, device, rate):
    if rate:
        burst = max(BURST_BYTES, int(rate / 8 * BURST_SECONDS))
        _queue(space, device, f"tbf rate {rate:.0f}bit burst {burst} latency {QUEUE_SECONDS}s")


def _count(space, device):
    """Asks the queue, since the device's own counter has one set of headers for a whole bundle."""
    shown = call("tc", "-netns", space, "-json", "-statistics", "qdisc", "show", "dev", device)
    return json.loads(shown)[0]["bytes"]
