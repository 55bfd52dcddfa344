"""HOST:PORT: reading it, listening at it, and finding where it leads."""

import errno
import ipaddress
import socket
import threading

from braidcast.network.errors import InputError


def split_address(address: str) -> tuple[str, int]:
    """`host:port` or `[IPv6]:port`, as a host and a port."""
    host, _, port = address.rpartition(":")
    bracketed = host.startswith("[") and host.endswith("]")
    host = host[1:-1] if bracketed else host
    if not host or (":" in host and not bracketed) or not (port.isascii() and port.isdigit()):
        raise ValueError(f"{address!r} is not HOST:PORT or [IPv6]:PORT")
    if not 0 < int(port) < 65536:
        raise ValueError(f"port {port} is not between 1 and 65535")
    return host, int(port)


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def listen(address: str) -> socket.socket:
    """Open a listening port. The host `*` means every address, IPv4 and IPv6."""
    host, port = split_address(address)
    try:
        if host != "*":
            family, *_, sockaddr = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
            return socket.create_server(sockaddr, family=family, backlog=1024)
        both = socket.has_dualstack_ipv6()
        family = socket.AF_INET6 if both else socket.AF_INET
        return socket.create_server(("", port), family=family, backlog=1024, dualstack_ipv6=both)
    except (OSError, UnicodeError) as error:
        in_use = getattr(error, "errno", None) == errno.EADDRINUSE
        reason = f"port {port} is in use" if in_use else str(error)
        raise InputError(f"cannot listen on {address}: {reason}") from None


def resolve(host: str) -> list[str]:
    """A host's addresses, IPv4 first. A link-local one keeps its zone, which it needs."""
    found = set()
    for *_, sockaddr in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM):
        address, zone = str(sockaddr[0]), sockaddr[3] if len(sockaddr) == 4 else 0
        found.add(f"{address}%{zone}" if zone and "%" not in address else address)
    return sorted(found, key=lambda address: (":" in address, address))


class Destination:
    """A HOST:PORT to dial, with the IP addresses that it last resolved to.

    ZeroMQ is never given a name: it would resolve that on the thread that serves every socket.
    """

    def __init__(self, address: str) -> None:
        self._host, self._port = split_address(address)
        self.problem = f"looking up {self._host} takes too long"  # while it has no address
        try:
            ipaddress.ip_address(self._host)
            self._known, self._may_resolve = [address], False
        except ValueError:
            self._known, self._may_resolve = [], True

    def addresses(self) -> list[str]:
        """The addresses as last found. A name is resolved again meanwhile, on a daemon thread."""
        if self._may_resolve:
            self._may_resolve = False
            threading.Thread(target=self._resolve, daemon=True).start()
        return self._known

    def _resolve(self) -> None:
        try:
            self._known = [join_address(found, self._port) for found in resolve(self._host)]
        except (OSError, UnicodeError) as error:
            self.problem = f"cannot resolve {self._host}: {getattr(error, 'strerror', error)}"
        self._may_resolve = True
