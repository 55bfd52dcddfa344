"""A LAN on one machine: a network namespace for each node, and a veth pair for each link.

A node has one IPv4 address, one IPv6 address and one host name, as a machine would. It has routes
to its neighbours and to nothing else, and it forwards nothing. To shape the direction u→v:

    lan.run(u, "tc", "qdisc", "add", "dev", lan.device(u, v), "root", "tbf", ...)
"""

import functools
import ipaddress
import json
import os
import secrets
import shutil
import subprocess
from contextlib import ExitStack

from tests.helpers import COMMAND

_TOOLS = ("ip", "nft", "nsenter", "unshare", "mount")


@functools.cache
def unavailable():
    """Why this machine cannot do it, or None."""
    if os.geteuid() != 0:
        return "network namespaces need root"
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        return f"network namespaces need {', '.join(missing)}"
    script = "ip link add type veth && nft add table inet t && mount --bind /etc/hosts /etc/hosts"
    trial = subprocess.run(
        ["unshare", "--net", "--mount", "sh", "-c", script], capture_output=True, text=True
    )
    return f"cannot make network namespaces: {trial.stderr.strip()}" if trial.returncode else None


class Lan:
    """Use it with `with`, which ends the processes and removes the namespaces."""

    def __init__(self, network, folder):
        self.network, self.folder = network, folder
        self.links = [(network.names[link.u], network.names[link.v]) for link in network.links()]
        self._prefix = f"braidcast-{secrets.token_hex(4)}"
        self._etc_hosts = folder / "etc-hosts"

    def __enter__(self):
        with ExitStack() as self._stack:
            for name in self.network.names:
                _run("ip", "netns", "add", self.namespace(name))
                self._stack.callback(_run, "ip", "netns", "delete", self.namespace(name))
                self._ip(name, "link set lo up")
            for u, v in self.links:
                self._connect(u, v)
            lines = [f"{self.ipv4(name)} {self.host_name(name)}\n" for name in self.network.names]
            self._etc_hosts.write_text("".join(lines))
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def namespace(self, name):
        return f"{self._prefix}-{self._number(name)}"

    def ipv4(self, name):
        return str(ipaddress.ip_address("198.18.0.0") + self._number(name))

    def ipv6(self, name):
        return str(ipaddress.ip_address("fd00:b1::") + self._number(name))

    def host_name(self, name):
        return f"host{self._number(name)}.test"

    def device(self, u, v):
        """The interface on which u sends to v, in u's namespace."""
        return f"v{self._number(u)}-{self._number(v)}"

    def inside(self, name, *command):
        """`command` as it runs on that node's machine, under the same process id."""
        enter = ["nsenter", f"--net=/run/netns/{self.namespace(name)}", "unshare", "--mount"]
        script = 'mount --bind "$0" /etc/hosts && exec "$@"'
        return [*enter, "sh", "-c", script, str(self._etc_hosts), *map(str, command)]

    def run(self, name, *command, **options):
        return _run(*self.inside(name, *command), **options)

    def start(self, name, *arguments):
        """Start `braidcast ARGUMENTS` there. What it logs goes to a file in the folder."""
        with (self.folder / f"{self.host_name(name)}.log").open("a") as log:
            process = subprocess.Popen(self.inside(name, *COMMAND, *arguments), stderr=log)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def drop(self, u, v, one_in=1):
        """Lose every `one_in`th packet of each direction; by default, cut the link.

        They are dropped on arrival. On the way out, the kernel would tell the sender.
        """
        for here, there in ((u, v), (v, u)):
            chosen = f"numgen inc mod {one_in} 0" if one_in > 1 else ""
            rule = f'iifname "{self.device(here, there)}" {chosen} counter drop'
            chain = f"chain input {{ type filter hook input priority 0; {rule}; }}"
            self.run(here, "nft", "-f", "-", input=f"table inet faults {{ {chain}; }}\n")

    def dropped(self, name):
        ruleset = json.loads(self.run(name, "nft", "--json", "list", "ruleset"))["nftables"]
        steps = [step for item in ruleset for step in item.get("rule", {}).get("expr", [])]
        return sum(step["counter"]["packets"] for step in steps if "counter" in step)

    def heal(self):
        for name in self.network.names:
            self.run(name, "nft", "flush", "ruleset")

    def _connect(self, u, v):
        ends = [
            f"name {self.device(a, b)} address {self._mac(a)} netns {self.namespace(a)}"
            for a, b in ((u, v), (v, u))
        ]
        self._ip(u, f"link add {ends[0]} type veth peer {ends[1]}")
        for here, there in ((u, v), (v, u)):
            device = f"dev {self.device(here, there)}"
            commands = [f"link set {device} up"]
            for address, flags in ((self.ipv4, ""), (self.ipv6, "nodad")):
                commands += [
                    f"address add {address(here)} {device} {flags}",
                    f"route add {address(there)} {device}",
                    # Fixed, so that a fault is felt by TCP alone and ends when it is lifted.
                    f"neighbour add {address(there)} lladdr {self._mac(there)} {device}",
                ]
            self._ip(here, *commands)

    def _ip(self, name, *commands):
        _run("ip", "-netns", self.namespace(name), "-batch", "-", input="\n".join(commands))

    def _mac(self, name):
        return "02:00:" + self._number(name).to_bytes(4).hex(":")

    def _number(self, name):
        return self.network.numbers[name] + 1


def _run(*command, timeout=120, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert result.returncode == 0, f"{command}: {result.stderr}"
    return result.stdout
