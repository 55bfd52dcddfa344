"""The route of a plain `copy`: each host is linked to the source and to a few others, and pulls."""

import secrets
from random import Random
from statistics import median_low

from braidcast.client.copy import addresses
from braidcast.client.copy.caps import Caps
from braidcast.client.copy.route import FIREWALL, SshRoute, describe_pairs
from braidcast.client.copy.source_node import LocalNode, SourceNode
from braidcast.client.receipts import Delivery
from braidcast.client.transfer import Transfer
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.ranges import fold
from braidcast.deploy.ssh.request import SOURCE, Request
from braidcast.node.agent import ports
from braidcast.node.links.handshake import KEY_BYTES
from braidcast.node.worker import Worker
from braidcast.protocol.transfer.session import NO_DATA

ALL_PAIRS_UP_TO = 16  # hosts
NEW_LINKS = 5  # of each further host, to those that are there already
MAX_SHARE = 3  # times a typical upload: a host that drew more links could not keep them busy
# A host gets nothing for so long, and so many of its channel's round trips, before ssh stands in.
DIRECT_SECONDS, DIRECT_TRIPS = 1.4, 8


class Neighbours:
    """Which hosts are linked. Links are drawn among the hosts that take part, as each joins."""

    def __init__(self, listed: int, uploads: dict[str, float], random: Random) -> None:
        self.of: dict[str, set[str]] = {}
        self._wanted = listed if listed <= ALL_PAIRS_UP_TO else NEW_LINKS
        self._random = random
        typical = median_low([rate for rate in uploads.values() if rate] or [1.0])
        self._shares = {name: min(rate / typical, MAX_SHARE) for name, rate in uploads.items()}

    def top_up(self, name: str) -> list[str]:
        """Give this host the links that it lacks, and return their other ends.

        Of twice as many hosts as are needed, those are taken that have the most upload to spare.
        """
        linked = self.of.setdefault(name, set())
        free = [
            other
            for other, theirs in self.of.items()
            if other != name and other not in linked and len(theirs) + 1 < ports.MAX_NEIGHBOURS
        ]
        needed = max(0, self._wanted - len(linked))
        drawn = self._random.sample(free, min(len(free), 2 * needed))
        drawn.sort(key=lambda other: -self._shares.get(other, 1.0) / (1 + len(self.of[other])))
        for other in drawn[:needed]:
            linked.add(other)
            self.of[other].add(name)
        return drawn[:needed]

    def remove(self, name: str) -> set[str]:
        """Returns its former neighbours."""
        former = self.of.pop(name)
        for other in former:
            self.of[other].remove(name)
        return former


class MeshRoute(SshRoute):
    def __init__(
        self,
        request: Request,
        caps: Caps,
        hosts: Hosts,
        transfer: Transfer,
        worker: Worker,
        source: SourceNode | None = None,
    ) -> None:
        """Without a `source` on another host, its node runs in this process."""
        super().__init__(request, hosts, transfer)
        self._source = source or LocalNode(
            transfer.outbox, worker, request.ports, len(hosts), caps.limits_of(SOURCE)
        )
        self._caps = caps
        uploads = {name: rate for name, rate in caps.uploads.items() if name in hosts}
        self._neighbours = Neighbours(len(hosts), uploads, Random())
        self._secrets: dict[str, bytes] = {}  # of the source's link to each host that takes part
        self._tunnelled: set[str] = set()

    @property
    def problem(self) -> str | None:
        return self._source.problem

    def poll(self, now: float) -> None:
        super().poll(now)
        self._elect()

    def review(self) -> None:
        super().review()
        if self._source.is_lost and self.problem:
            self._session.fail_the_starved(self.problem)
        for name in [name for name in self._secrets if self._hosts[name].failure]:
            self._unlink(name)  # also one that had finished
        if not self.problem and (
            barred := [name for name in self._secrets if self._needs_tunnel(name)]
        ):
            for name in barred:
                self._tunnelled.add(name)
                self._source.link_through_ssh(self._hosts[name], self._secrets[name])
            self._transfer.warn(
                f"cannot connect to {fold(barred)} directly, so data goes through ssh, which may "
                f"be slower; {FIREWALL}"
            )

    def dismiss(self, name: str) -> None:
        self._hosts[name].fail(self._session.members[name].error)
        if name in self._secrets:
            self._unlink(name)
        super().dismiss(name)

    async def conclude(self, delivery: Delivery, *, in_haste: bool) -> Delivery:
        delivery = await self._source.conclude(delivery, in_haste=in_haste)
        delivery = self._with_link_bytes(delivery, SOURCE, self._source.received_bytes)
        stated = {name: self._caps.limits_of(name) for name in (SOURCE, *self._hosts)}
        return self._transfer.with_bottleneck(delivery, SOURCE, stated)

    def close(self) -> None:
        self._source.close()

    def _admit(self, name: str) -> None:
        """The source dials a newcomer first, and the newcomer dials the other hosts."""
        secret = self._secrets[name] = secrets.token_bytes(KEY_BYTES)
        self._source.link(name, secret, *self._ways(SOURCE, name))
        self._hosts[name].send("link", SOURCE, secret, *self._ways(name, SOURCE), False, True)
        self._link_to_others(name)

    def _link_to_others(self, name: str) -> None:
        for other in self._neighbours.top_up(name):
            secret = secrets.token_bytes(KEY_BYTES)
            for end, peer in ((other, name), (name, other)):
                ways = self._ways(end, peer)
                self._hosts[end].send("link", peer, secret, *ways, end == name, False)

    def _ways(self, caller: str, called: str) -> tuple[list[str], list[str]]:
        """The addresses for a link, and those for its further connections."""
        ends = self._hosts, self._source.listening, caller, called
        return addresses.to_dial(*ends), addresses.networks_to_try(*ends)

    def _unlink(self, name: str) -> None:
        del self._secrets[name]
        self._source.unlink(name)
        for other in self._neighbours.remove(name):
            self._hosts[other].send("unlink", name)
            self._link_to_others(other)

    def _needs_tunnel(self, name: str) -> bool:
        """Whether nobody supplies this host, and it has no connection to the source."""
        session, member = self._session, self._session.members[name]
        if name in self._tunnelled or not member.is_active or self._source.is_connected(name):
            return False
        wait = min(DIRECT_SECONDS + DIRECT_TRIPS * self._hosts[name].rtt, session.timeout / 2)
        is_starved = session.cause(member, wait * 0.75) == NO_DATA
        return is_starved and session.stalled_seconds(member) > wait

    def _describe_unconnected(self, pairs: list[tuple[str, str]]) -> str:
        return f"cannot connect {describe_pairs(pairs)}, so these hosts do not share the work"
