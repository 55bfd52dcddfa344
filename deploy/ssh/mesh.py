"""Linking the nodes of a `copy`: each host, as it logs in, to the source and to a few others."""

import secrets
from collections.abc import Callable
from functools import partial

from braidcast.deploy.ssh import layout
from braidcast.deploy.ssh.caps import Caps
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.request import SOURCE
from braidcast.deploy.ssh.session import Session
from braidcast.network.spelling import some
from braidcast.node.exchange import Exchange
from braidcast.node.links.handshake import KEY_BYTES


class Mesh:
    def __init__(self, hosts: Hosts, caps: Caps, source: Exchange, port: int) -> None:
        self._hosts, self._source = hosts, source
        self._neighbours = layout.draw(list(hosts.sessions), caps)
        self._addresses = partial(layout.ways, hosts, caps, layout.here(port))
        self._secrets: dict[str, bytes] = {}  # of the source's link to each host that takes part
        self._tunnelled: set[str] = set()

    def join(self, session: Session) -> None:
        """The source dials first, and else the newcomer."""
        name, sessions = session.name, self._hosts.sessions
        secret = self._secrets[name] = secrets.token_bytes(KEY_BYTES)
        self._source.link(name, secret, self._addresses(SOURCE, name), True, False)
        session.send("link", SOURCE, secret, self._addresses(name, SOURCE), False, True)
        for other in filter(self._secrets.__contains__, self._neighbours[name]):
            secret = secrets.token_bytes(KEY_BYTES)
            sessions[other].send("link", name, secret, self._addresses(other, name), False, False)
            session.send("link", other, secret, self._addresses(name, other), True, False)

    def leave(self, name: str) -> None:
        if self._secrets.pop(name, None):
            self._source.unlink(name)
            for other in filter(self._secrets.__contains__, self._neighbours[name]):
                self._hosts.sessions[other].send("unlink", name)

    def is_connected(self, name: str) -> bool:
        return self._source.links.is_connected(name)

    def mend(self, starved: list[Session], warn: Callable[[str], None]) -> list[Session]:
        """Of the hosts that nobody supplies, reach those that are cut off through their ssh."""
        direct = self._secrets.keys() - self._tunnelled if starved else set()
        barred = [s for s in starved if s.name in direct and not self.is_connected(s.name)]
        for session in barred:
            self._tunnelled.add(session.name)
            way = [session.tunnel.entrance()]
            self._source.links.add(session.name, self._secrets[session.name], way, first=True)
        if barred:
            warn(
                f"cannot connect to {some([session.name for session in barred])} directly, so data "
                "goes through ssh, which may be slower; if a firewall is the cause, open a TCP "
                "port on all hosts and give it as --port"
            )
        return barred
