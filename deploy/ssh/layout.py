"""Which hosts are neighbours, and at which addresses one calls another."""

from collections.abc import Sequence
from statistics import median_low

from braidcast.deploy.ssh.caps import Caps
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.line import Listening
from braidcast.deploy.ssh.reach import MAX_NEIGHBOURS, own_addresses, shortlist
from braidcast.deploy.ssh.tunnel import LOOPBACK
from braidcast.network.switch import behind_switch

MAX_SHARE = 3  # times a typical upload: a host that drew more links could not keep them


def draw(hosts: Sequence[str], caps: Caps) -> dict[str, list[str]]:
    """Each host's neighbours, besides the source."""
    uploads = {number: caps.uploads[n] for number, n in enumerate(hosts) if n in caps.uploads}
    most = MAX_SHARE * median_low([rate for rate in uploads.values() if rate] or [0.0])
    network = behind_switch(hosts, {number: min(rate, most) for number, rate in uploads.items()})
    neighbours: dict[str, list[str]] = {host: [] for host in hosts}
    for u, v in zip(network.u, network.v, strict=True):
        if max(len(neighbours[hosts[end]]) for end in (u, v)) + 1 < MAX_NEIGHBOURS:
            neighbours[hosts[u]].append(hosts[v])
            neighbours[hosts[v]].append(hosts[u])
    return neighbours


def here(port: int) -> Listening:
    return Listening(port, own_addresses(), [], [])


def ways(hosts: Hosts, caps: Caps, source: Listening, caller: str, called: str) -> list[str]:
    """The addresses that one node tries for another. The source is the one without a session."""
    ends = [
        hosts.sessions[n].listening if n in hosts.sessions else source for n in (caller, called)
    ]
    assert ends[0] and ends[1]
    named, only = hosts.addresses.get(called, []), called in caps.addresses
    return addresses(ends[0], ends[1], named, only=only)


def addresses(caller: Listening, called: Listening, named: list[str], *, only: bool) -> list[str]:
    """As IP:PORT, the likeliest first. `named` are those of its name, which may be the `only` ones.

    A name may be an alias that only ssh knows, and a private address may be another machine's where
    it is dialled. The handshake tells which is right.
    """
    found = named
    if not only:
        found = [*(called.ssh_server or caller.ssh_client), *named, *called.interfaces]
        if called.interfaces == caller.interfaces:  # probably the same machine
            found.insert(0, LOOPBACK)
    return [
        f"[{ip}]:{called.port}" if ":" in ip else f"{ip}:{called.port}" for ip in shortlist(found)
    ]
