"""Following the hosts through their sessions: who is ready, and who has failed or is stuck."""

import time
from collections.abc import Callable

from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.planned.roles import Roles
from braidcast.deploy.ssh.session import Session
from braidcast.network.spelling import some
from braidcast.protocol.transfer.members import Member


class Watch:
    def __init__(self, roles: Roles, hosts: Hosts, warn: Callable[[str], None]) -> None:
        self.failures: dict[str, str] = {}
        self._roles, self._hosts, self._warn = roles, hosts, warn
        self._members: dict[str, Member] = {}  # those that have logged in

    async def gather(self) -> None:
        """Wait until each host is ready or has failed. A plan is for all of them."""
        sessions, has_told = self._hosts.sessions, False
        while not all(map(self._is_settled, sessions.values())):
            if self.failures.keys() >= set(self._roles.receivers):
                return
            await self.review()
            if self._members and not has_told and self._hosts.logins_have_ceased:
                late = [n for n, s in sessions.items() if not (s.listening or s.failure)]
                if has_told := bool(late):
                    self._warn(f"still logging in to {some(late)}; the plan waits for that")

    async def review(self) -> None:
        """Wait a moment for news, and give up the hosts that have been stuck for too long."""
        changed, now = await self._hosts.changes(), time.monotonic()
        for session in changed:
            self._follow(session, now)
        if not self._hosts.is_review_due(self._members.values(), now):
            return
        for name, member in self._members.items():
            session = self._hosts.sessions[name]
            is_disk = session.report and not session.report.is_idle
            cause = "its disk does not answer" if is_disk else "it does not answer"
            if warning := member.check(cause, self._roles.request.timeout, now):
                self._warn(warning)
            if member.error:
                session.fail(member.error)

    def _is_settled(self, session: Session) -> bool:
        has_moved_in = session.marks is not None or session.name not in self._roles.receivers
        return session.name in self.failures or (session.name in self._members and has_moved_in)

    def _follow(self, session: Session, now: float) -> None:
        name, member = session.name, self._members.get(session.name)
        is_receiver = name in self._roles.receivers
        if session.failure and name not in self.failures:
            self.failures[name] = session.failure
            if member:
                member.fail(session.failure)
            if not is_receiver:
                self._warn(f"going on without the relay {name}: {session.failure}")
            elif not member and set(self._roles.receivers) - self.failures.keys():
                self._warn(f"going on without {name}: {session.failure}")
        elif member and (report := session.report):
            member.hear(0, report.steps, now, is_excused=report.is_idle)
        elif not (member or session.failure) and name in self._hosts.addresses:
            self._members[name] = Member(name, now)
            if is_receiver:
                session.send("move in")
