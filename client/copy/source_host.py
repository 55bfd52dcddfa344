"""A source on another host: this end of the conversation that `node/agent/offer.py` describes."""

import asyncio
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from braidcast.client.copy.remote_files import FoundPaths, RemoteFiles
from braidcast.client.receipts import Delivery
from braidcast.deploy.ssh.host import Host
from braidcast.deploy.ssh.hosts import Hosts
from braidcast.deploy.ssh.request import SOURCE
from braidcast.files.choices import Choices
from braidcast.files.send.sender import checked_choices
from braidcast.files.send.summary import Summary
from braidcast.network.errors import InputError, RunError
from braidcast.node.agent.channel import HEARTBEAT_SECONDS, Listening
from braidcast.node.agent.offer import Found, Offering
from braidcast.protocol.transfer.session import STUCK_SECONDS, Status
from braidcast.protocol.transfer.spans import Span
from braidcast.protocol.transfer.usage import Usage

SUMMARY_SECONDS, HASTY_SECONDS = 5.0, 1.0  # that the result waits for the source's last word


class SourceHost:
    """The driver's `Source` and the mesh's `SourceNode`, both as the host's agent reports them."""

    def __init__(self, files: RemoteFiles, login: Hosts, timeout: float) -> None:
        """`login` has the one host, whose agent is being started."""
        self.stall_cause = f"the disk of the source, {files.host}, does not answer"
        self.received_bytes: Mapping[str, int] = {}
        self._files, self._login, self._host, self._timeout = files, login, login[SOURCE], timeout
        self._choices = checked_choices(Choices(**files.choices))
        self._answers: dict[str, tuple[Any, ...]] = {}  # the latest of each kind
        self._heard, self._heard_at = asyncio.Event(), time.monotonic()
        self._needed_from: int | None = None
        self._fetched: list[Span] = []
        login.on_change = self._hear

    async def find(self) -> FoundPaths:
        """Wait for the login, and have the host look for the paths."""
        while not (self._login.is_ready(SOURCE) or self._host.failure):
            await self._next_news()
        if failure := self._host.failure:
            raise RunError(
                f"{self._files.host}:{self._files.paths[0]} is not a file here, and its host "
                f"cannot be the source: {failure}"
            )
        self._host.send("offer", list(map(os.fsencode, self._files.paths)))
        found = Found(*await self._answer("found", self._timeout, may_be_long=False))
        folders = {os.fsdecode(path): os.fsdecode(real) for path, real in found.folders.items()}
        return FoundPaths(self._files.host, list(map(os.fsdecode, found.paths)), folders)

    async def list_files(
        self, hosts: Hosts, limits: tuple[float, float], warn: Callable[[str], None]
    ) -> None:
        """Have the host list the files, and start the node that serves them to `hosts`."""
        choices = self._choices
        name = None if choices.name is None else os.fsencode(choices.name)
        self._host.send("list", choices._asdict() | {"name": name}, SOURCE, limits, len(hosts))
        self._host.tunnel.allow(len(hosts))
        hosts.addresses[SOURCE] = self._login.addresses[SOURCE]
        self._listed = _summary_of(await self._answer("listed", self._timeout, may_be_long=True))
        self.files = self._listed.files
        for note in self._listed.skipped:
            if note not in self._listed.unreadable:  # those are told at the end, as failures
                warn(f"skipped {self._files.host}:{note}")

    @property
    def size(self) -> int | None:
        return self._offering.size

    @property
    def pipe_end(self) -> int | None:
        """A receiver may wait without limit for a pipe, but not for a source that is silent."""
        return None if self.problem else self._offering.pipe_end

    @property
    def steps(self) -> int:
        return self._offering.steps

    @property
    def busy_seconds(self) -> float:
        return self._offering.busy_seconds

    @property
    def usage(self) -> Usage | None:
        return (usage := self._offering.usage) and Usage(*usage)

    @property
    def listening(self) -> Listening:
        assert self._host.listening
        return self._host.listening

    @property
    def problem(self) -> str | None:
        if self._host.failure:
            return f"the source, {self._files.host}, is lost: {self._host.failure}"
        if time.monotonic() - self._heard_at > min(STUCK_SECONDS, 0.75 * self._timeout):
            return f"the source, {self._files.host}, does not answer"
        return None

    @property
    def is_lost(self) -> bool:
        return bool(self._host.failure)

    def advance(self, needed_from: int) -> None:
        if needed_from != self._needed_from:
            self._needed_from = needed_from
            self._host.send("advance", needed_from)

    def summary(self, fetched: Iterable[Span]) -> Summary:
        """The summary as of the listing. `conclude` brings it up to date, for these pieces."""
        self._fetched = list(fetched)
        return self._listed

    def link(self, name: str, secret: bytes, ways: Sequence[str], networks: Sequence[str]) -> None:
        self._host.send("link", name, secret, ways, networks, True, False)

    def link_through_ssh(self, host: Host, secret: bytes) -> None:
        """The host dials into its own tunnel, which this machine joins to the source's."""
        host.tunnel.node_port = self._host.tunnel.entrance_port()
        host.send("link_through_ssh", SOURCE, secret)

    def unlink(self, name: str) -> None:
        self._host.send("unlink", name)

    def is_connected(self, name: str) -> bool:
        return name in self._offering.connected

    async def conclude(self, delivery: Delivery, *, in_haste: bool) -> Delivery:
        # Without the source's word, it is known only whether anything was sent.
        summary = self._listed._replace(size=self.size or self._listed.size)
        summary = summary._replace(sent=summary.size if self._fetched else 0)
        if not self.problem:
            self._host.send("summarize", self._fetched)
            with suppress(RunError):
                seconds = HASTY_SECONDS if in_haste else SUMMARY_SECONDS
                summary = _summary_of(await self._answer("summary", seconds, may_be_long=False))
        warnings = (*summary.warnings, *delivery.warnings[len(self._listed.warnings) :])
        summary = summary._replace(warnings=warnings)
        return replace(delivery, **summary._asdict(), source_host=self._files.host)

    def close(self) -> None:
        """The login is left to whoever made it."""

    @property
    def _offering(self) -> Offering:
        return Offering(*self._answers["offering"])

    def _hear(self) -> None:
        self._heard_at = time.monotonic()
        self._heard.set()
        while self._host.messages:
            kind, content = self._host.messages.popleft()
            self._answers[kind] = content
            if kind == "status":
                self.received_bytes = Status(*content).link_bytes or {}

    async def _next_news(self) -> None:
        self._heard.clear()
        await self._heard.wait()

    async def _answer(self, kind: str, seconds: float, *, may_be_long: bool) -> tuple[Any, ...]:
        """Wait so long for a message. If the work `may_be_long`, only silence counts.

        The seconds are counted, so that a pause of this process is not held against the host.
        """
        waited, heard_at = 0.0, self._heard_at
        while kind not in self._answers:
            if refusal := self._answers.get("refused"):
                raise InputError(f"on {self._files.host}: {refusal[0]}")
            if may_be_long and heard_at != self._heard_at:
                waited, heard_at = 0.0, self._heard_at
            if self.is_lost or waited > seconds:
                raise RunError(self.problem or self.stall_cause)
            started_at = time.monotonic()
            with suppress(TimeoutError):
                async with asyncio.timeout(HEARTBEAT_SECONDS):
                    await self._next_news()
            waited += min(time.monotonic() - started_at, HEARTBEAT_SECONDS)
        return self._answers[kind]


def _summary_of(fields: tuple[Any, ...]) -> Summary:
    return Summary._make(tuple(field) if isinstance(field, list) else field for field in fields)
