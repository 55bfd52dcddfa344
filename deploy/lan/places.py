"""Giving each node a port, on this machine or on the hosts that a file names."""

import random
import socket
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path

from braidcast.deploy.configs import Place
from braidcast.deploy.lan.addresses import MAX_PORT, loopback_address, parse_address
from braidcast.deploy.lan.hosts import Host, read_hosts
from braidcast.network.errors import InputError
from braidcast.network.model import Network
from braidcast.network.spelling import listing, quote
from braidcast.network.textfile import read_text
from braidcast.node.links.addresses import join_address, split_address

DEFAULT_PORT = 7650
LOOPBACK = "127.0.0.1"
# Below the ports that systems give to outgoing connections: one node's connection could otherwise
# take the port of another that has yet to start.
LOOPBACK_PORTS = range(10000, 32768)


def on_hosts(path: Path, names: Collection[str], base_port: int | None) -> dict[str, Place]:
    """Each node's place, on the host that a hosts file gives it."""
    file = read_text(path)
    return _with_ports(read_hosts(file, names), base_port, file.error)


def at_addresses(network: Network, base_port: int | None) -> dict[str, Place]:
    """Each node's place, at the address that the network's own file gives it."""
    if missing := [name for n, name in enumerate(network.names) if n not in network.addresses]:
        raise InputError(f"no address for {listing(missing)}; give every node one, or use --hosts")
    hosts = {}
    for node, name in enumerate(network.names):
        try:
            hosts[name] = Host(*parse_address(network.addresses[node]), line=0)
        except InputError as error:
            raise InputError(f"the address of {quote(name)}: {error}") from None
    return _with_ports(hosts, base_port, lambda problem, _: InputError(problem))


def _with_ports(
    hosts: Mapping[str, Host], base_port: int | None, error: Callable[[str, int], InputError]
) -> dict[str, Place]:
    """A node without a port gets the first that is left on its host."""
    owners: dict[tuple[str, int], str] = {}
    places = {}
    for name in sorted(hosts, key=lambda name: hosts[name].port is None):
        host, wanted, line = hosts[name]
        local = loopback_address(host)
        machine = local or host.removesuffix(".")
        ports = [wanted] if wanted else range(base_port or DEFAULT_PORT, MAX_PORT + 1)
        port = next((port for port in ports if (machine, port) not in owners), None)
        if port is None and wanted:
            owner = owners[machine, wanted]
            where = (
                f", on line {hosts[owner].line}" if line else f", so {quote(name)} needs another"
            )
            clash = f"is already the address of {quote(owner)}{where}"
            raise error(f"{join_address(host, wanted)} {clash}", line)
        if port is None:
            raise error(f"no port is left on {host}; lower --base-port", line)
        owners[machine, port] = name
        # Every address, since the one that others use may be a NAT's, or come up late in the boot.
        places[name] = Place(join_address(host, port), join_address(local or "*", port))
    return {name: places[name] for name in hosts}


def on_loopback(
    names: Collection[str], base_port: int | None, listening: Mapping[str, str]
) -> dict[str, Place]:
    """Each node's place on this machine. A node keeps the port that it has in `listening`."""
    if base_port is not None:
        if base_port + len(names) - 1 > MAX_PORT:
            raise InputError(f"--base-port {base_port} leaves too few ports for {len(names)} nodes")
        ports = {name: base_port + number for number, name in enumerate(names)}
    else:
        old = {name: split_address(address) for name, address in listening.items()}
        kept = {name: port for name, (host, port) in old.items() if host == LOOPBACK}
        free = _free_ports(set(kept.values()))
        ports = {name: kept.get(name) or next(free) for name in names}
    addresses = {name: join_address(LOOPBACK, port) for name, port in ports.items()}
    return {name: Place(address, address) for name, address in addresses.items()}


def _free_ports(taken: set[int]) -> Iterator[int]:
    # From a random start, so that two deployments that have not been started yet differ.
    start = random.SystemRandom().randrange(len(LOOPBACK_PORTS))
    for port in (*LOOPBACK_PORTS[start:], *LOOPBACK_PORTS[:start]):
        if port not in taken and _is_free(port):
            yield port
    raise InputError(f"{LOOPBACK} has too few free ports for this network; use --hosts")


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True
