"""The commands of `--pipe` and `--then`, as the last step of a session.

A member whose command runs may take any time over it, and the session gives it up only for silence.
"""

from collections.abc import Callable, Set

from braidcast.client.transfer import Transfer
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.request import Request
from braidcast.network.spelling import count
from braidcast.protocol.transfer.session import Member, Outcome


class LastStep:
    def __init__(
        self, request: Request, hosts: Hosts, transfer: Transfer, sharers: Callable[[str], Set[str]]
    ) -> None:
        """`sharers` gives the other hosts that have the same folder as one."""
        self._hosts, self._transfer, self._session = hosts, transfer, transfer.session
        self._sharers = sharers
        self._pipes = bool(request.actions.pipe) and not request.dry_run
        self._then = b"" if request.dry_run else request.actions.then  # until it is decided on
        self._waiting: list[Member] = []  # for their turn to run it
        self._early: dict[str, Outcome] = {}  # of those whose --pipe ended before their result came
        if self._pipes:
            self._session.stuck_store = "--pipe does not read its input"
            transfer.bottlenecks.writes_disk = False

    def hear_result(self, name: str) -> None:
        """A member has everything, so its --pipe has seen the end, and is waited for."""
        if self._pipes and not self._session.members[name].error:
            self._session.start_command(name)
            if name in self._early:
                self._session.end_command(name, self._early.pop(name))

    def hear_outcome(self, name: str, outcome: Outcome) -> None:
        if self._session.members[name].runs_command:
            self._session.end_command(name, outcome)
        else:
            self._early[name] = outcome

    def advance(self, now: float) -> None:
        """Start --then where it is due."""
        if self._then and self._session.is_over:
            self._text, self._then = self._then, b""
            if obstacle := self._obstacle(now):
                self._transfer.warn(f"--then runs nowhere, since {obstacle}")
            else:
                self._waiting = self._session.receivers
                self._transfer.note(f"running --then on {count(len(self._waiting), 'host')}")
                for member in self._waiting:
                    member.outcome = Outcome("--then has not run")
        # Hosts that share a folder take turns, or they would switch one link at the same time.
        waiting, self._waiting = self._waiting, []
        for member in waiting:
            if any(self._session.members[n].runs_command for n in self._sharers(member.name)):
                self._waiting.append(member)
            elif failure := self._hosts[member.name].failure:
                member.outcome = Outcome(f"--then has not run: {failure}")
            else:
                self._session.start_command(member.name)
                self._hosts[member.name].send("then", self._text)

    def _obstacle(self, now: float) -> str | None:
        delivery = self._transfer.delivery(now)
        if delivery.unreadable:
            return "the source could not be read completely"
        if not all(receipt.delivered for receipt in delivery.receivers.values()):
            return "not every host has everything"
        if delivery.failed:
            return "--pipe has failed"
        lost = [member for member in self._session.receivers if self._hosts[member.name].failure]
        for member in lost:
            member.outcome = Outcome(f"--then has not run: {self._hosts[member.name].failure}")
        return "a host was lost" if lost else None
