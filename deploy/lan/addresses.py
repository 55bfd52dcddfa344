"""Hosts and ports as people write them, in any file of hosts. No name is looked up."""

import ipaddress
import re

from braidcast.network.errors import InputError
from braidcast.network.spelling import quote

MAX_PORT = 65535

_BRACKETED = re.compile(r"\[([^\]]*:[^\]]*)\](?::(.*))?")
_LABEL = re.compile(r"(?!-)[a-z0-9_-]{1,63}(?<!-)")
_NUMBER = re.compile(r"\d+|0x[0-9a-f]*")
_HEADINGS = {
    **dict.fromkeys(("node", "nodes", "nodelist", "name", "nodename", "id"), "node"),
    **dict.fromkeys(("host", "hosts", "hostname", "hostnames", "machine"), "host"),
    **dict.fromkeys(("address", "ip", "ipaddress"), "host"),
    "port": "port",
}


def heading_of(cell: str) -> str | None:
    """The column that this word would head in a file of hosts: "node", "host" or "port"."""
    return _HEADINGS.get(re.sub(r"[\W_]", "", cell.casefold()))


def is_ip_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True


def parse_address(text: str) -> tuple[str, int | None]:
    """Read HOST, HOST:PORT, IPv6, [IPv6] or [IPv6]:PORT. The host comes in its canonical form."""
    if "/" in text:
        raise InputError(f"{quote(text)} is not HOST or HOST:PORT; leave out any scheme or mask")
    if bracketed := _BRACKETED.fullmatch(text):
        host, port = bracketed.groups()
    elif text.count(":") == 1:
        host, port = text.split(":")
    else:
        host, port = text, None
    return _parse_host(host), None if port is None else parse_port(port)


def parse_port(text: str) -> int:
    # A table with gaps in a column of integers is often saved with "7650.0".
    number = re.fullmatch(r"([0-9]{1,5})(\.0)?", text)
    if not number or not 0 < int(number[1]) <= MAX_PORT:
        raise InputError(f"port {quote(text)} is not a number from 1 to {MAX_PORT}")
    return int(number[1])


def loopback_address(host: str) -> str | None:
    """The address that `host` stands for, if only its own machine can reach it."""
    try:
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)
    except ValueError:
        return None
    return str(address) if address.is_loopback else None


def _parse_host(host: str) -> str:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return _parse_name(host)
    if address.is_unspecified or address.is_multicast:
        raise InputError(f"{host} is no machine's address; give the one that its neighbours reach")
    return str(address)


def _parse_name(host: str) -> str:
    if ":" in host:
        raise InputError(f"{quote(host)} is not an IPv6 address; with a port, write [ADDRESS]:PORT")
    try:
        name = host.encode("idna").decode().lower()
    except UnicodeError:
        name = ""
    labels = name.removesuffix(".").split(".")
    if len(name) > 254 or not all(map(_LABEL.fullmatch, labels)) or _NUMBER.fullmatch(labels[-1]):
        raise InputError(f"{quote(host)} is neither a host name nor an IP address")
    return name
