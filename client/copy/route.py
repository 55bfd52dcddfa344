"""What both routes of `copy` share: each host's control channel tells the session how it stands."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace

from braidcast.client.copy.election import WriterElection, marker_for
from braidcast.client.copy.last_step import LastStep
from braidcast.client.receipts import Delivery
from braidcast.client.transfer import Transfer
from braidcast.deploy.ssh.host import Host
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.ranges import fold
from braidcast.deploy.ssh.request import Request
from braidcast.network.spelling import some
from braidcast.protocol.transfer.session import Outcome, Status

FIREWALL = "if a firewall is the cause, open a TCP port on all hosts and give it as --port"


class SshRoute(ABC):
    _others_while_logins_last = "the others go first"

    def __init__(
        self, request: Request, hosts: Hosts, transfer: Transfer, relays: Container[str] = ()
    ) -> None:
        self._hosts, self._transfer, self._session = hosts, transfer, transfer.session
        self._election = WriterElection({marker_for(request.run, name): name for name in hosts})
        self._markers: dict[str, list[str]] = {}  # that each has seen, until it joins the election
        self._told: set[object] = set()  # the warnings that are given only once
        for name in hosts:
            self._session.add(name, is_relay=name in relays)
        self._last_step = LastStep(request, hosts, transfer, self._election.sharers_of)
        transfer.last_step = self._last_step.advance
        hosts.on_change = lambda: transfer.wake()

    @property
    def problem(self) -> str | None:
        return None

    def poll(self, now: float) -> None:
        for host in self._hosts.take_changed():
            self._follow(host, now)

    def review(self) -> None:
        if self._hosts.logins_have_ceased:
            self._warn_of_late_logins()
        if "firewall" not in self._told and (pairs := self._unconnected_pairs()):
            self._told.add("firewall")
            self._transfer.warn(f"{self._describe_unconnected(pairs)}; {FIREWALL}")

    def dismiss(self, name: str) -> None:
        self._start(self._election.leave(name, finished=False))

    @abstractmethod
    def _admit(self, name: str) -> None:
        """Let this host start to receive."""

    @abstractmethod
    def _describe_unconnected(self, pairs: list[tuple[str, str]]) -> str: ...

    def _follow(self, host: Host, now: float) -> None:
        name, session = host.name, self._session
        if self._hosts.is_ready(name):
            if not session.members[name].has_joined:
                session.join(name)
            while host.messages:
                kind, content = host.messages.popleft()
                if kind == "status":
                    session.hear(name, Status(*content))
                elif kind == "markers":
                    [self._markers[name]] = content
                elif kind == "result":
                    session.finish(name, content[0], now)
                    self._start(self._election.leave(name, finished=True))
                    self._last_step.hear_result(name)
                elif kind == "ran":
                    self._last_step.hear_outcome(name, Outcome(*content))
        if host.failure:
            session.fail(name, host.failure)
            session.end_command(name, Outcome(f"while its command ran, {host.failure}"))

    def _elect(self) -> None:
        """Let in the hosts that have looked at their folders, but one of those that share one."""
        if not self._markers:
            return
        for name in filter(self._markers.__contains__, self._hosts):
            seen, member = self._markers.pop(name), self._session.members[name]
            if member.is_active:
                member.is_held_back = True
                self._start(self._election.arrive(name, seen))
                if (writer := self._election.awaited_by(name)) and writer not in self._told:
                    self._told.add(writer)
                    writer = self._transfer.label(writer)
                    self._transfer.warn(f"{writer} writes for all that share its folder")

    def _start(self, names: Iterable[str]) -> None:
        for name in names:
            self._session.members[name].is_held_back = False
            self._admit(name)
            self._hosts[name].send("receive")

    def _with_link_bytes(
        self, delivery: Delivery, source: str, at_source: Mapping[str, int]
    ) -> Delivery:
        """Add what has come over each link, as the node at its head has counted it."""
        counts = {n: m.status.link_bytes for n, m in self._session.members.items() if m.status}
        counts[source] = at_source
        links = {
            (tail, head): size
            for head, by_tail in counts.items()
            for tail, size in (by_tail or {}).items()
            if tail in counts or tail in self._hosts
        }
        return replace(delivery, link_bytes=links)

    def _unconnected_pairs(self) -> list[tuple[str, str]]:
        """The neighbours of which neither can dial the other."""
        failing = self._unconnected()
        return [
            (name, peer)
            for name, peers in sorted(failing.items())
            for peer in sorted(peers)
            if name < peer and name in failing.get(peer, ())
        ]

    def _unconnected(self) -> dict[str, Iterable[str]]:
        members = self._session.members.values()
        return {m.name: m.status.unconnected for m in members if m.status and not m.error}

    def _warn_of_late_logins(self) -> None:
        """Warn once while the others are at work, and once when they are done."""
        members = self._session.members.values()
        late = [m.name for m in members if m.is_active and not m.has_joined]
        joined = [m for m in members if m.has_joined]
        are_done = not any(m.is_active for m in joined)
        if not (late and joined) or ("logins", are_done) in self._told:
            return
        self._told.add(("logins", are_done))
        others = self._others_while_logins_last
        if are_done:
            others = f"waiting {max(0.0, self._hosts.seconds_left):.0f} s more"
            if done := list(self._transfer.delivery(0.0).finished):
                others += f"; done already: {fold(done)}"
        have_answered = all(self._hosts[name].has_answered for name in late)
        doing = "starting a node on" if have_answered else "logging in to"
        self._transfer.warn(f"still {doing} {fold(late)}; {others}")


def describe_pairs(pairs: list[tuple[str, str]]) -> str:
    return some([f"{u} with {v}" for u, v in pairs])
